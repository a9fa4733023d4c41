"""Transfer functions, the step tests that give them, the PID rules and PFC."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from plantloop import InputError
from plantloop.controllers import Pfc, Transfer, TransferMatrix, fit_steps, pid_gains
from support import run_heater

VSA = Transfer(-9.47368e-4, (40, 95, 295), 100)


def exact_step(found, times):
    """By python-control."""
    system = control.tf(found.gain, 1)
    for i, constant in enumerate(found.time_constants):
        is_pair = found.damping and not i
        system /= control.tf([constant**2, 2 * found.damping * constant, 1] if is_pair else [constant, 1], 1)
    fine = np.linspace(0, times[-1], 8001)
    return np.interp(times - found.delay, fine, control.step_response(system, fine).outputs, left=0)


TRANSFERS = st.builds(
    Transfer,
    st.floats(-3, 3),
    st.lists(st.floats(1, 9), min_size=1, max_size=3),
    st.floats(0, 6),
    st.none() | st.floats(0.2, 2),
)


@given(TRANSFERS, TRANSFERS)
def test_a_matrix_is_discretised_exactly_whatever_its_delays(first, second):
    model = TransferMatrix({"y": {"u": first}, "z": {"u": second}}, {"u": 0}, {"y": 0, "z": 0}).discretize(
        0.7
    )
    x, times, outputs = np.zeros(len(model.a)), 0.7 * np.arange(30), []
    for _ in times:
        outputs.append(model.c @ x)
        x = model.a @ x + model.b[:, 0]
    for found, column in zip((first, second), np.transpose(outputs), strict=True):
        assert_allclose(column, found.step_response(0.7, 30), atol=1e-7)


@pytest.mark.parametrize(
    "found", [Transfer(2, (3,), 1.2), Transfer(-1, (4, 4, 1)), Transfer(1, (2, 5), 0.3, 0.3)], ids=str
)
def test_a_step_response_is_python_controls(found):
    assert_allclose(found.step_response(0.5, 60), exact_step(found, 0.5 * np.arange(60)), atol=1e-4)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_step_tests_give_each_paths_order_and_times_and_leave_out_what_is_not_there(noise):
    truth = {
        "a": {"u": Transfer(2, (20,), 6.5), "v": Transfer(-3, (8,), 3, 0.4)},
        "b": {"v": Transfer(1.5, (30, 15))},
    }
    times = np.arange(900.0)
    steps = {"u": [(20, 1), (560, -2)], "v": [(300, 1), (600, 0.5)]}
    data = {u: 5 + sum(size * (times >= at) for at, size in moves) for u, moves in steps.items()}
    for y, row in truth.items():
        data[y] = 7 + np.random.default_rng(len(row)).normal(0, noise, 900)
        for u, found in row.items():
            data[y] += sum(
                size * np.append(np.zeros(at), exact_step(found, times)[:-at]) for at, size in steps[u]
            )
    matrix = fit_steps(data, ["u", "v"], ["a", "b"]).matrix
    assert (matrix.u0, matrix.y0) == ({"u": 5, "v": 5}, pytest.approx({"a": 7, "b": 7}, abs=0.01))
    assert {y: list(row) for y, row in matrix.entries.items()} == {"a": ["u", "v"], "b": ["v"]}
    for y, row in truth.items():
        for u, found in row.items():
            assert_allclose(
                matrix.entries[y][u].step_response(1, 200),
                exact_step(found, times[:200]),
                atol=0.001 + 2 * noise,
            )
    first, swinging = matrix.entries["a"].values()
    assert (first.time_constants, first.delay) == (
        pytest.approx((20,), rel=0.02),
        pytest.approx(6.5, abs=0.3),
    )
    assert swinging.damping == pytest.approx(0.4, abs=0.01)


TIMES = np.arange(300.0)
ONE_STEP = 1.0 * (TIMES >= 20)
STEPS = ONE_STEP - 1.5 * (TIMES >= 120) + (TIMES >= 210)


def simulated(denominator, u):
    """By SciPy, from rest at 0."""
    return signal.lsim(([1], denominator), u, TIMES, interp=False)[1]


def path_of(u, y, **options):
    matrix = fit_steps({"u": u, "y": y}, ["u"], ["y"], **options).matrix
    return matrix.entries["y"]["u"], matrix.u0["u"]


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize(
    ("u", "y"),
    [
        (ONE_STEP, simulated(np.poly([-1 / 6] * 5) * 6**5, ONE_STEP)),
        (STEPS, np.tanh(1.2 * simulated([250, 35, 1], STEPS))),
        (ONE_STEP, simulated([120, 23, 1], ONE_STEP) - 0.0006 * TIMES),
    ],
    ids=["five lags", "a gain that falls", "drift"],
)
def test_what_does_not_ring_is_fitted_with_lags(u, y, order):
    assert path_of(u, y, order=order)[0].damping is None


@pytest.mark.parametrize(("damping", "noise"), [(0.05, 0.03), (0.3, 0.1), (0.6, 0.03), (0.85, 0)])
def test_what_rings_is_fitted_with_its_damping(damping, noise):
    y = simulated([100, 20 * damping, 1], ONE_STEP) + np.random.default_rng(0).normal(0, noise, 300)
    found, _ = path_of(ONE_STEP, y)
    assert (found.damping, *found.time_constants) == pytest.approx((damping, 10), rel=0.12)


@pytest.mark.parametrize(("damping", "constant", "delay"), [(0.01, 5, 0), (0.03, 3, 20), (0.002, 1, 7)])
def test_ringing_that_hardly_dies_down_is_fitted_exactly(damping, constant, delay):
    y = simulated([constant**2, 2 * damping * constant, 1], 2.0 * (20 + delay <= TIMES))
    found, _ = path_of(ONE_STEP, y)
    assert (found.gain, found.damping, *found.time_constants, found.delay) == pytest.approx(
        (2, damping, constant, delay), rel=0.001
    )


@pytest.mark.parametrize(
    ("u", "rest", "options"),
    [
        (np.full(300, 5.0), 0, {}),
        (np.full(300, 35.0), 30, {"before": {"u": 30}}),
        (5.0 * (TIMES < 150), 0, {}),
        (35 + 3.0 * (TIMES > 150), 31, {}),
        (1 + 5.0 * (TIMES < 5), 6, {}),
        (50 + 30.0 * (TIMES >= 5), 0, {}),
        (np.random.default_rng(1).normal(50, 0.05, 300), 0, {}),
    ],
    ids=[
        "always on",
        "with its value before",
        "on and off",
        "two steps up",
        "at rest while on",
        "soon up",
        "noisy",
    ],
)
def test_an_input_that_is_on_in_the_first_row_gives_the_plant_and_its_point_of_rest(u, rest, options):
    y = 20 + 2 * simulated([30, 1], u - rest) + np.random.default_rng(0).normal(0, 0.02, 300)
    found, u0 = path_of(u, y, **options)
    assert (found.gain, *found.time_constants, u0) == pytest.approx((2, 30, rest), rel=0.01)


@pytest.mark.parametrize(("at", "gain", "rest"), [(40, 2, 0), (5, 2 * 80 / 30, 50)])
def test_a_first_step_behind_a_dead_time_is_found_or_else_warned_of(at, gain, rest, caplog):
    u = 50 + 30.0 * (at <= TIMES)
    found, u0 = path_of(u, np.append(np.zeros(40), 2 * simulated([40, 1], u)[:-40]))
    assert (found.gain, u0) == pytest.approx((gain, rest), rel=0.01)
    assert ("--before u=VALUE" in caplog.text) == bool(rest)


def test_a_fast_and_a_slow_part_are_not_taken_for_a_step_at_the_first_sample():
    u = 1.0 * (TIMES >= 2)
    assert path_of(50 + u, simulated([5, 1], u) + simulated([60, 1], u))[1] == 50


def test_a_slight_drift_is_not_taken_for_a_step_at_the_first_sample():
    u = 1.0 * (TIMES >= 2)
    found, u0 = path_of(u, simulated([30, 1], u) - 0.15 * (1 - np.exp(-TIMES / 90)))
    assert (found.gain, u0) == (pytest.approx(0.87, abs=0.03), 0)


def test_an_input_that_is_always_off_or_misspelt_is_refused():
    with pytest.raises(InputError, match="u never changes"):
        path_of(np.zeros(300), TIMES)
    with pytest.raises(InputError, match='no input "v"'):
        path_of(ONE_STEP, TIMES, before={"v": 0})


def test_inputs_that_step_together_are_refused():
    step = np.arange(50) > 5
    with pytest.raises(InputError, match="v moves in step"):
        fit_steps({"u": step, "v": 2 * step, "y": np.arange(50)}, ["u", "v"], ["y"])


@pytest.mark.parametrize(
    ("rule", "found", "expected"),
    [
        ("simc", Transfer(1, (1, 0.2), 0.95), (0.5 * 1.2, 1.2, 0.2 / 1.2)),  # the series 0.5, 1, 0.2
        ("simc", Transfer(2, (100,), 29.95), (100 / 120, 100, 0)),
        ("amigo", Transfer(1, (10,), 0.95), (4.7, 4.2, 5 / 10.3)),
        (
            "ziegler-nichols",
            Transfer(2, (10, 2), 0.95),
            (3.3, 4, 1),
        ),  # the half rule gives a lag of 11 and a delay of 2
    ],
)
def test_the_rules_give_what_their_formulas_do_by_hand(rule, found, expected):
    assert pid_gains(found, 0.1, rule) == pytest.approx(expected)


def closed_loop(pfc, plant, sample, count, load=0.0):
    model = TransferMatrix({"y": {"u": plant}}, {"u": 0}, {"y": 0}).discretize(sample)
    x, rows = np.zeros(len(model.a)), []
    for k in range(count):
        (u,) = pfc.step(k * sample, [y := (model.c @ x)[0], 1.0])
        rows.append((y, u))
        x = model.a @ x + model.b[:, 0] * (u + load)
    return np.transpose(rows)


def test_the_vsas_tuning_is_that_of_an_independent_derivation():
    pfc = Pfc(VSA, sample=10, horizon=10)
    assert pfc.response_time == pytest.approx(278.85, abs=0.01)
    assert pfc.step(0, [0.9, 0.905])[0] == pytest.approx(925.59969 - 950, abs=1e-3)


@pytest.mark.parametrize("delay", [0, 7])
def test_a_first_order_plant_follows_the_reference_exactly_after_its_delay(delay):
    plant = Transfer(2, (30,), delay)
    y, _ = closed_loop(Pfc(plant, sample=1, ratio=3, reference="first-order", horizon=1), plant, 1, 60)
    assert_allclose(y, 1 - np.exp(-np.maximum(np.arange(60) - delay, 0) / 10), atol=1e-6)


def test_a_wrong_model_a_load_and_limits_leave_no_offset_and_no_windup():
    pfc = Pfc(Transfer(2, (30, 5), 4.5), sample=1, limits=(0, 0.8), rate_limits=(-0.2, 0.1))
    y, u = closed_loop(pfc, Transfer(2.4, (36, 4), 5.5), 1, 500, load=-0.2)
    assert (u.max(), np.diff(u).max()) == pytest.approx((0.8, 0.1))
    assert y.max() < 1.08
    assert y[-1] == pytest.approx(1, abs=1e-4)


def test_pfc_controls_a_users_fmu(here):
    pfc = "{type: pfc, measure: temperature, setpoint: 40, drive: power, ratio: 2,"
    pfc += " transfer: {gain: 0.2, time_constants: 50 s}}"
    trace = run_heater(
        f"controllers: [{pfc}]", **{"controllers[0].reference": "first-order", "controllers[0].horizon": 1}
    ).trace
    assert_allclose(trace["temperature"], 40 - 20 * np.exp(-trace.time / 25), atol=1e-3)
