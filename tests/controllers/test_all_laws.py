"""What every built-in control law has in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import LinearModel
from plantloop.controllers import (
    Domain,
    ExplicitMpc,
    FuzzyPid,
    LinearMpc,
    Lqr,
    MpcSettings,
    MultiModelMpc,
    Pfc,
    Pid,
    Status,
    Transfer,
)
from plantloop.harness import load, run
from support import heater_scenario

HEATER = LinearModel([[-0.02]], [[0.004]], [[1.0]], x0=[20], y0=[20])


def rated(kind, *arguments, **keys):
    return lambda start: kind(
        *arguments, sample=5, limits=(50, 400), rate_limits=(-2, 2), initial=start, **keys
    )


def mpc(kind, *arguments, solver="daqp", **keys):
    settings = MpcSettings(
        sample=5,
        horizon=20,
        control_horizon=2 if kind is ExplicitMpc else 20,
        move_weights=0.01,
        limits=(50, 400),
        move_limits=(-10, 10),
        solver=solver,
    )
    if kind is MultiModelMpc:
        return lambda start: kind([HEATER, HEATER], [40], settings, initial=[start])
    return lambda start: kind(HEATER, settings, *arguments, initial=[start], states=[20], **keys)


LAWS = {
    "daqp": mpc(LinearMpc),
    "osqp": mpc(LinearMpc, solver="osqp"),
    "cdal": mpc(LinearMpc, solver="cdal"),
    "multi-model": mpc(MultiModelMpc),
    "explicit": mpc(ExplicitMpc, Domain((0, 100))),
    "clipped": mpc(ExplicitMpc, Domain((0, 100), commands=(0, 500)), fallback="clip"),
    "pid": rated(Pid, k=5, ti=50),
    "filtered pid": rated(Pid, k=5, ti=50, output_filter=10),
    "velocity pid": rated(Pid, k=5, ti=50, td=5, form="velocity"),
    "fuzzy pid": rated(FuzzyPid, k=5, ti=50, error_range=30, rate_range=1),
    "pfc": rated(Pfc, Transfer(0.2, (50,))),
    "lqr": lambda start: Lqr([HEATER], sample=5, limits=(50, 400), move_limits=(-10, 10), initial=[start]),
}


@pytest.mark.parametrize("name", LAWS)
def test_it_tells_its_sample_time_which_cannot_be_changed(name):
    law = LAWS[name](100)
    assert law.sample == 5
    with pytest.raises(AttributeError):
        law.sample = 1


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("start", "first"), [(0, [10, 20, 30, 40, 50]), (435, [425, 415, 405])])
def test_a_command_that_starts_outside_its_limits_moves_in_as_fast_as_it_may_and_then_controls(
    name, start, first
):
    law, plant, temperature, powers = LAWS[name](start), HEATER.discretize(5), 20.0, []
    for k in range(200):
        powers += law.step(5 * k, [temperature, 55])
        assert getattr(law, "status", Status.SOLVED) is Status.SOLVED
        temperature = 20 + plant.a[0, 0] * (temperature - 20) + plant.b[0, 0] * powers[-1]
    assert_allclose(powers[: len(first)], first)
    assert np.abs(np.diff(powers)).max() <= 10 + 1e-9
    assert 50 <= min(powers[len(first) :]) <= max(powers[len(first) :]) <= 400
    assert temperature == pytest.approx(55, abs=0.01)


@pytest.mark.parametrize("solver", ["daqp", "osqp", "cdal"])
def test_an_mpc_that_finds_no_solution_says_so_and_still_moves_into_its_limits(solver):
    limits = {"limits": (25, 400), "move_limits": (-10, 10), "output_limits": (50, 60)}
    law = LinearMpc(HEATER, MpcSettings(sample=5, horizon=20, solver=solver, **limits))
    steps = [(*law.step(5 * k, [20, 55]), law.status) for k in range(4)]
    assert steps == [(power, Status.INFEASIBLE) for power in (10, 20, 25, 25)]


@pytest.mark.parametrize(("keys", "first"), [("", [10, 20, 30]), (", initial: 100", [110, 120, 130])])
def test_in_a_scenario_a_pids_rate_limit_counts_from_the_inputs_start_or_from_initial(here, keys, first):
    law = "type: pid, measure: temperature, setpoint: 55, drive: power, k: 20, limits: [50, 400], rate_limits: 10"
    trace = run(load(heater_scenario(f"controllers: [{{{law}{keys}}}]"))).trace
    assert_allclose(trace["power"][:3], first)
