"""delay(), against exact solutions."""

from math import factorial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, PlantError
from plantloop.fmus import FmuModel, FmuPlant
from plantloop.fmus.archive import Fmu
from support import build, response

pytestmark = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])

FEEDBACK = (
    "model M parameter Real T = 1; output Real x(start=1, fixed=true); equation der(x) = -delay(x, T); end M;"
)


@pytest.mark.parametrize("sample", [0.05, 6])
@pytest.mark.parametrize("delay", [1, 0.07])
def test_a_delay_in_a_loop_follows_the_method_of_steps(interface, sample, delay):
    trace = response(build(FEEDBACK), sample=sample, duration=6, interface=interface, parameters={"T": delay})
    exact = 1 + sum(
        (-1) ** k * np.maximum(trace.time - (k - 1) * delay, 0) ** k / factorial(k) for k in range(1, 40)
    )
    assert_allclose(trace["x"], exact, atol=2e-5)


@pytest.mark.parametrize("sample", [0.01, 1, 50])
def test_a_fast_signal_that_no_state_follows_is_delayed_whole(interface, sample):
    text = """model M output Real y = delay(sin(6.283185307179586*time), 1.3);
        output Real z = delay(sin(time), 1 + 0.5*sin(3*time), 2); end M;"""
    trace = response(build(text), sample=sample, duration=50, interface=interface)
    t = trace.time
    assert_allclose(trace["y"], np.sin(2 * np.pi * np.maximum(t - 1.3, 0)), atol=1e-4)
    assert_allclose(trace["z"], np.sin(np.maximum(t - 1 - 0.5 * np.sin(3 * t), 0)), atol=1e-4)


@pytest.mark.parametrize("delay", [0.3, 0.25, 0.04])
def test_each_move_of_an_input_arrives_on_time_and_as_a_jump(interface, delay):
    text = "model M parameter Real T = 1; input Real u; output Real y = delay(u, T), x; equation der(x) = y; end M;"
    moves = np.random.default_rng(0).normal(size=400)
    with FmuPlant(build(text), interface=interface, parameters={"T": delay}) as plant:
        for _ in range(2):  # a new run has no past
            plant.reset(0, [0])
            rows = []
            for k, move in enumerate(moves):
                plant.advance([move], (k + 1) / 10 - k / 10)
                rows.append(list(plant.read()))
            then, edges = np.arange(1, 401) / 10 - delay, np.arange(401) / 10
            held = np.where(then < -1e-9, 0, moves[np.floor(10 * then + 1e-9).astype(int)])
            assert_allclose(
                rows, np.transpose([held, np.interp(then, edges, [0, *np.cumsum(moves) / 10])]), atol=1e-7
            )


def test_a_narrow_pulse_comes_out_again(interface):
    text = """model M output Real x;
        Real bump = if time > 1 and time < 1.001 then 1e3*sin(3141.592653589793*(time - 1)) else 0;
        equation der(x) = delay(bump, 7); end M;"""
    assert response(build(text), sample=10, duration=10, interface=interface)["x"][-1] == pytest.approx(
        2 / np.pi, rel=1e-4
    )


def test_a_delay_beyond_its_bounds_is_an_error(interface):
    with pytest.raises(PlantError, match=r"t = 2[.\d]* s: .*the delay is 2[.\d]*, outside 0 to 2"):
        response(
            build("model M output Real y = delay(time, time, 2); end M;"), duration=3, interface=interface
        )


def test_the_fmu_says_what_a_delay_rules_out(interface):
    abilities = Fmu(build(FEEDBACK)).interfaces[interface]
    assert (abilities.canGetAndSetFMUstate, abilities.providesDirectionalDerivative) == (False, False)
    with pytest.raises(InputError, match=r"has a delay.*cannot be linearised"):
        FmuModel(build(FEEDBACK))
    with FmuPlant(build(FEEDBACK), interface=interface) as plant:
        plant.reset(0, [])
        with (
            pytest.raises(PlantError, match=r"the delay at M\.mo:1 rules out saved states"),
            plant._instance.doing("it"),
        ):
            plant._instance.api.getFMUstate()
