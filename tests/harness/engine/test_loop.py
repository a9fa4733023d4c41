import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from plantloop import ControllerError, InputError, PlantError, Variable
from plantloop.controllers import Pid
from plantloop.fmus import FmuPlant
from plantloop.harness import Wiring, simulate
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.metrics import iae_shares, ise_shares
from support import HEATER, build


class Integrator:
    inputs = (Variable("u"), Variable("leak", start=0.25))
    outputs = (Variable("y", unit="m"),)

    def reset(self, time, inputs):
        self.y = 0.0

    def read(self):
        return [self.y]

    def advance(self, inputs, duration):
        self.y += (inputs[0] - inputs[1]) * duration

    def close(self):
        pass


class Law:
    def __init__(self, step):
        self.step = step

    def reset(self):
        pass


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_a_row_holds_outputs_at_its_time_and_the_commands_computed_from_them(interface):
    with FmuPlant(build(HEATER), interface=interface, tolerance=1e-10) as plant:
        law = Wiring(Pid(sample=5, k=10), measure=["temperature", 30], drive=["power"])
        trace = simulate(plant, [law], sample=5, duration=100)
    decay = np.exp(-0.1)
    exact = 20 + 20 / 3 * (1 - (decay - 2 * (1 - decay)) ** np.arange(21))
    assert list(trace) == ["time", "temperature", "power", "ambient"]
    assert_allclose(trace["temperature"], exact, rtol=1e-8)
    assert (trace["power"] == 10 * (30 - trace["temperature"])).all()


def test_an_input_that_nothing_drives_keeps_its_start_value():
    trace = simulate(Integrator(), sample=1, duration=4, signals={"u": lambda t: t})
    assert_allclose(trace["y"], [0, -0.25, 0.5, 2.25, 5])


def test_controllers_run_in_order_and_see_a_later_ones_previous_command():
    first = Wiring(Law(lambda t, m: [m[0] + 1]), ["b"], ["a"])
    second = Wiring(Law(lambda t, m: [10 * m[0]]), ["a"], ["b"])
    trace = simulate(Integrator(), [first, second], sample=1, duration=2)
    assert (trace["a"].tolist(), trace["b"].tolist()) == ([1, 11, 111], [10, 110, 1110])


@given(st.integers(1, 999), st.integers(1, 3000), st.integers(-1000, 1000))
def test_times_are_the_decimals_that_one_would_type(sample, steps, start):
    times = Clock(sample / 1000, sample * steps / 1000, start / 10).times
    assert times.tolist() == [float(f"{start * 100 + k * sample}e-3") for k in range(steps + 1)]


def test_the_last_row_is_at_the_end_even_between_samples():
    trace = simulate(Integrator(), sample=0.4, duration=1)
    assert trace.time.tolist() == [0, 0.4, 0.8, 1]
    assert trace["y"][-1] == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda t, m: [1 / (2 - t)], r"test_loop.py:\d+: ZeroDivisionError"),
        (lambda t, m: [np.nan], "u is nan"),
        (lambda t, m: ["1"], "u is '1'"),
        (lambda t, m: [None], "u is None"),
        (lambda t, m: [[1.0]], r"u is \[1.0\]"),
        (lambda t, m: 1.0, "must return a sequence.*not 1.0"),
        (lambda t, m: None, "must return a sequence.*not None"),
        (lambda t, m: [1, 2], r"a number for each of \[u\], not \[1, 2\]"),
        (lambda t, m: {0: 1}, "must return a sequence"),
        (lambda t, m: [], "a number for each"),
        (lambda m: [1], r"must take \(time, measured\)"),
    ],
)
def test_a_controller_that_misbehaves_is_named(step, message):
    with pytest.raises(ControllerError, match=f"the controller mine .*{message}"):
        simulate(Integrator(), [Wiring(Law(step), ["y"], ["u"], "mine")], sample=1, duration=3)


def test_a_nan_from_the_plant_is_blamed_on_the_plant():
    plant = Integrator()
    plant.read = lambda: [np.nan]
    with pytest.raises(PlantError, match="the plant's y is nan"):
        simulate(plant, [Wiring(Pid(sample=1, k=1), ["y", 0], ["u"])], sample=1, duration=3)


@pytest.mark.parametrize(
    ("measure", "drive", "message"), [("yy", "u", 'Did you mean "y"'), ("y", "y", "two things set")]
)
def test_wrong_wiring_is_refused(measure, drive, message):
    with pytest.raises(InputError, match=message):
        simulate(Integrator(), [Wiring(Law(print), [measure], [drive])], sample=1, duration=1)


@pytest.mark.parametrize("samples", [3, 8, 1001])
def test_the_iae_of_a_line_through_zero_does_not_depend_on_the_sampling(samples):
    times = np.linspace(0, 3, samples)
    assert iae_shares(times, times, np.ones(samples)).sum() == pytest.approx(2.5)
    assert ise_shares(times, times, np.ones(samples)).sum() == pytest.approx(3)


def constant(*drive, measure=("y",)):
    return Wiring(Law(lambda t, m: [1.0] * len(drive)), measure, drive)


@pytest.mark.parametrize(
    ("controllers", "signals", "message"),
    [
        ([Wiring(Pid(sample=0.1, k=1), ["y", 1], ["u"])], {}, "built for a sample time of 0.1"),
        ([constant("U")], {}, 'Did you mean "u"'),
        ([constant("valve")], {"leak": 0}, "leaves the loop open.*Choose from: u"),
        ([constant("u", "leek")], {}, 'Did you mean "leak"'),
        ([constant("u"), Wiring(Pid(sample=1, k=1), ["y", 1], ["drain"])], {}, "leaves the loop open"),
        ([constant("target"), constant("uu", measure=["target"])], {}, 'Did you mean "u"'),
        ([constant("uu")], {"u": 1, "leak": 0}, 'Did you mean "u"'),
        ([Wiring(Pid(sample=1, k=1), ["y", 1], ["valve"])], {"u": 1, "leak": 0}, "leaves the loop open"),
        ([Wiring(Pid(sample=1, k=1), ["y", 1], "inflow")], {}, r'must be a list.*drive=\["inflow"\]'),
        ([constant("u")], {"leek": 1}, 'signals: .*Did you mean "leak"'),
    ],
)
def test_simulate_refuses_a_loop_that_is_not_the_one_meant(controllers, signals, message):
    with pytest.raises(InputError, match=message):
        simulate(Integrator(), controllers, sample=1, duration=2, signals=signals)


@pytest.mark.parametrize(
    ("controllers", "signals"),
    [
        ([constant("u", "error", "leak_hat")], {"setpoint": 3}),
        ([constant("target"), constant("u", measure=["target"])], {}),
        ([constant("u"), constant("estimate")], {}),
        ([constant("estimate", measure=["y", "u"])], {"u": 1}),
    ],
)
def test_simulate_records_names_that_are_plainly_no_inputs(controllers, signals):
    trace = simulate(Integrator(), controllers, sample=1, duration=2, signals=signals)
    assert trace["y"][-1] == 1.5
    assert all(trace[name][-1] == 1 for wiring in controllers for name in wiring.drive)
