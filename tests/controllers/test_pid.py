import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from plantloop import Controller, InputError
from plantloop.controllers import FuzzyPid, Pid


def commands(pid, measurements, setpoints):
    pairs = zip(*np.broadcast_arrays(measurements, setpoints), strict=True)
    return np.array([pid.step(0.0, pair)[0] for pair in pairs])


def closed_loop(pid, setpoints, gain=1.0):
    y, history = 0.0, []
    for r in setpoints:
        (u,) = pid.step(0.0, [y, r])
        history.append((y, u))
        y += 0.02 * (gain * u - y)
    return np.transpose(history)


def test_it_is_the_two_degree_of_freedom_law_that_python_control_discretises():
    h, k, ti, td, n, b, c = 0.1, 2.0, 3.0, 0.5, 8.0, 0.6, 0.3
    y, r = np.random.default_rng(1).normal(size=(2, 60))
    y[0] = r[0] = 0
    integral = control.c2d(control.tf([1], [ti, 0]), h, "euler")
    derivative = control.c2d(control.tf([td, 0], [td / n, 1]), h, "backward_diff")
    parts = (
        control.forced_response(system, U=error).outputs
        for system, error in ((integral, r - y), (derivative, c * r - y))
    )
    pid = Pid(sample=h, k=k, ti=ti, td=td, n=n, b=b, c=c)
    assert isinstance(pid, Controller)
    assert_allclose(commands(pid, y, r), k * (b * r - y + sum(parts)), atol=1e-10)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=40), st.floats(-20, 20), st.floats(0, 2))
def test_limits_and_rate_limits_always_hold_and_reset_repeats(errors, k, lag):
    pid = Pid(
        sample=0.5, k=k, ti=2, td=1, limits=(-1, 3), rate_limits=(-0.4, 1), initial=2, output_filter=lag
    )
    u = commands(pid, errors, 0)
    moves = np.diff(u, prepend=2)
    assert (u >= -1 - 1e-12).all()
    assert (u <= 3 + 1e-12).all()
    assert (np.abs(moves - 0.15) <= 0.35 + 1e-12).all()
    pid.reset()
    assert (commands(pid, errors, 0) == u).all()


def test_it_leaves_a_limit_as_soon_as_the_error_turns():
    _, u = closed_loop(Pid(sample=0.02, k=1, ti=1, limits=(0, 1)), [5.0] * 2000 + [0.5])
    assert u[-2] == 1
    assert u[-1] == pytest.approx(0.5, abs=1e-6)


def test_an_outer_loop_does_not_wind_up_behind_a_saturated_inner_one():
    tracking, blind = (Pid(sample=0.1, k=1, ti=1) for _ in range(2))
    for _ in range(500):
        (tracked,), (wound,) = tracking.step(0, [0, 1, 2.0]), blind.step(0, [0, 1])
    assert tracked == pytest.approx(3)
    assert wound > 50


def test_a_bumpless_start_continues_the_initial_command():
    u = commands(Pid(sample=1, k=4, ti=10, td=2, b=0.5, initial=7, bumpless=True), [1, 1], 3)
    assert_allclose(u, [7, 7.8])
    assert_allclose(commands(Pid(sample=1, k=4, ti=10, td=2, initial=7), [3, 3], 3), 7)


def test_the_output_filter_is_a_first_order_lag():
    u = commands(Pid(sample=0.5, k=1, output_filter=2), np.zeros(8), 1)
    assert_allclose(u, 1 - np.exp(-0.25 * np.arange(1, 9)))


@pytest.mark.parametrize(
    "wrong", [{"ti": 0}, {"td": -1}, {"limits": (1, 0)}, {"rate_limits": (1, 2)}, {"sample": 0}]
)
def test_senseless_settings_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Pid(**{"sample": 1, "k": 1} | wrong)


def test_the_velocity_form_is_the_papers_equation_with_its_limits():
    pid = Pid(sample=2, k=3, ti=5, limits=(-4, 6), rate_limits=(-1, 1.5), initial=1, form="velocity")
    command, last = 1, 0
    for error in np.random.default_rng(0).normal(0.2, 0.6, 300):
        move = np.clip(3 * (1 + 2 / 5) * error - 3 * last, -2, 3)
        command, last = np.clip(command + move, -4, 6), error
        assert pid.step(0, [-error, 0])[0] == pytest.approx(command, abs=1e-12)


KICKED = {"sample": 1, "k": 2, "ti": 50, "td": 10, "limits": (0, 100), "initial": 50, "form": "velocity"}


@pytest.mark.parametrize("step", [20, -20])
def test_the_velocity_form_does_not_take_back_a_derivative_kick_that_a_limit_cut(step):
    samples = np.arange(1, 11)
    law = 50 + 2 * step * (1 + samples / 50 + 10 * 0.5**samples)  # P, I and D, with a filter of one sample
    assert_allclose(commands(Pid(**KICKED), 0, [0] + [step] * 10)[1:], np.clip(law, 0, 100))


@pytest.mark.parametrize(
    "pid",
    [Pid(**KICKED, rate_limits=(-5, 5)), FuzzyPid(**KICKED, error_range=20, rate_range=5)],
    ids=["rate limits", "fuzzy"],
)
def test_a_rise_of_the_set_point_never_sends_the_velocity_form_below_its_start(pid):
    assert commands(pid, 0, [0] + [20] * 30)[1:].min() >= 55


def test_the_velocity_form_stays_at_its_limit_while_a_large_error_closes():
    u = commands(Pid(**KICKED | {"ti": 5}), 0.5 * np.arange(40), 80)
    assert (u == 100).all()


def test_feedforward_is_added_before_the_limits():
    pid = Pid(sample=1, k=2, feedforward=-3, limits=(-10, 10))
    assert [pid.step(0, [1, 2, load])[0] for load in (1, 5)] == [-1, -10]


def test_a_schedule_interpolates_its_gains_and_holds_the_ends():
    table = {"at": [0, 2, 6], "k": [1, 3, 1], "ti": [10, 20, 40], "td": [0, 2, 4]}
    y = np.random.default_rng(0).normal(size=30)
    for at, (k, ti, td) in {-1: (1, 10, 0), 1: (2, 15, 1), 5: (1.5, 35, 3.5), 9: (1, 40, 4)}.items():
        scheduled = Pid(sample=1, k=0, schedule=table, limits=(-3, 3))
        expected = commands(Pid(sample=1, k=k, ti=ti, td=td, limits=(-3, 3)), y, 1)
        assert_allclose([scheduled.step(0, [value, 1, at])[0] for value in y], expected, atol=1e-12)


@pytest.mark.parametrize("form", ["position", "velocity"])
def test_a_change_of_gain_makes_no_jump(form):
    pid = Pid(sample=1, k=0, ti=1e9, b=0.5, form=form, schedule={"at": [0, 1], "k": [1, 5]})
    assert_allclose([pid.step(0, [3, 4, at])[0] for at in (0, 1, 0.5, 0)], -1, atol=1e-6)


@given(st.sampled_from(["position", "velocity"]), st.floats(-20, 20), st.floats(0, 3), st.integers(0, 99))
def test_the_return_from_manual_is_bumpless(form, by_hand, td, seed):
    pid = Pid(sample=1, k=2, ti=5, td=td, form=form, limits=(-9, 9), feedforward=1, manual="command")
    signals = np.random.default_rng(seed).normal(size=(12, 3))
    u = [pid.step(0, [*row, 4 <= k < 11, by_hand])[0] for k, row in enumerate(signals)]
    assert_allclose(u[4:], np.clip(by_hand, -9, 9), atol=1e-12)


def test_a_held_command_stays_and_the_integral_then_goes_on_from_it():
    pid = Pid(sample=1, k=2, ti=4, manual="hold")
    assert [pid.step(0, [0, 1, mode])[0] for mode in (0, 0, 1, 1, 1, 0, 0)] == [2, 2.5, 2.5, 2.5, 2.5, 2.5, 3]


@pytest.mark.parametrize(
    "table",
    [
        {"at": [1, 1], "k": [1, 2]},
        {"at": [0, 1], "k": [1]},
        {"at": [0, 1]},
        {"at": [0, 1], "ti": [1, 0]},
        {"kp": [1]},
    ],
)
def test_a_schedule_that_is_no_table_is_refused(table):
    with pytest.raises(InputError, match="schedule"):
        Pid(sample=1, k=1, schedule=table)
