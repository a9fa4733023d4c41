"""What the thesis adds to the MPC: a delay, a dead band, an identified filter, and a model for each region."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from plantloop import InputError, LinearModel
from plantloop.controllers import LinearMpc, MpcSettings, MultiModelMpc, Status

SETTINGS = MpcSettings(sample=1, horizon=8, control_horizon=4, move_weights=0.5, offset_free=False)
both_solvers = pytest.mark.parametrize("solver", ["daqp", "osqp"])


def lag(size=1.0, pole=0.8, **more):
    return LinearModel([[pole]], [[size * (1 - pole)]], [[1.0]], sample=1, **more)


def identified(*shape, **more):
    return lag(*shape, gain=[[0.4]], innovations=[[0.01]], **more)


def closed_loop(mpc, targets, delay=0, gain=lambda y: 1.0):
    y, commands, rows = 0.0, [0.0] * delay, []
    for k, target in enumerate(targets):
        commands += mpc.step(k, [y, target])
        rows.append((y, commands[-1], getattr(mpc, "region", 0), mpc.is_resting))
        y = 0.8 * y + 0.2 * gain(y) * commands[k]
    return np.transpose(rows)


def best_plan(first_state, last, target, fixed=()):
    """By a general minimiser, from the state at the next sample if no input acted."""

    def cost(moves):
        plan, x, total = [*fixed, *moves, *[moves[-1]] * 4], first_state, 0
        for k, u in enumerate(plan):
            x = (0.8 * x if k else x) + 0.2 * u
            total += (x - target) ** 2
        return total + 0.5 * (np.diff([last, *moves]) ** 2).sum()

    return minimize(cost, np.zeros(4), method="SLSQP", tol=1e-14).x


@both_solvers
def test_with_a_delay_it_applies_the_second_move_of_a_plan_whose_first_is_under_way(solver):
    y, u, *_ = closed_loop(LinearMpc(lag(delay=1), replace(SETTINGS, solver=solver)), [1.0] * 6, delay=1)
    for k in range(1, 6):
        assert u[k] == pytest.approx(best_plan(0.8 * y[k], u[k - 1], 1, fixed=[u[k - 1]])[0], abs=1e-5)


@pytest.mark.parametrize("delay", [1, 4])
def test_a_delay_that_it_knows_only_shifts_the_response(delay):
    settings = replace(SETTINGS, offset_free=True)
    prompt = closed_loop(LinearMpc(lag(), settings), [1.0] * 30)[0]
    late = closed_loop(LinearMpc(lag(), replace(settings, delay=delay)), [1.0] * 30, delay)[0]
    assert_allclose(late[delay:], prompt[:-delay], atol=1e-9)


def test_a_preview_makes_up_for_the_delay():
    targets = np.repeat([0.0, 1.0], 30)

    def response(delay):
        mpc = LinearMpc(lag(delay=delay), SETTINGS, preview=lambda t: targets[int(t) : int(t) + 9, None])
        return closed_loop(mpc, targets[:45], delay)[0]

    assert_allclose(response(3), response(0), atol=1e-9)


@both_solvers
def test_an_identified_model_is_filtered_with_its_own_kalman_gain(solver):
    mpc, expected, u = LinearMpc(identified(), replace(SETTINGS, solver=solver)), 0.0, 0.0
    for k, y in enumerate(np.random.default_rng(0).normal(size=6)):
        free = 0.8 * expected + 0.4 * (y - expected)
        last, (u,) = u, mpc.step(k, [y, 1.0])
        assert u == pytest.approx(best_plan(free, last, 1)[0], abs=1e-5)
        expected = free + 0.2 * u


def test_an_identified_model_that_is_wrong_leaves_no_offset_and_starts_with_no_bump():
    mpc = LinearMpc(identified(1.5, u0=[5], y0=[2]), replace(SETTINGS, offset_free=True), initial=[0])
    y, u, *_ = closed_loop(mpc, [0.0] * 5 + [1.0] * 95)
    assert_allclose(u[:5], 0, atol=1e-9)
    assert y[-1] == pytest.approx(1, abs=1e-6)


def test_in_the_dead_band_the_command_stays():
    y, u, _, resting = closed_loop(
        LinearMpc(lag(), replace(SETTINGS, dead_band=0.1)), [0.09] * 5 + [1.0] * 40
    )
    assert (resting == (np.abs(y - np.repeat([0.09, 1], [5, 40])) <= 0.1)).all()
    assert 5 < resting.sum() < 45
    assert not np.diff(u, prepend=0)[resting == 1].any()


def test_it_does_not_rest_beyond_a_limit():
    mpc = LinearMpc(lag(), replace(SETTINGS, dead_band=1, limits=(0.2, 0.6)), initial=[1])
    assert 0.2 <= mpc.step(0, [0, 0])[0] <= 0.6
    assert not mpc.is_resting


def test_a_failed_solve_keeps_the_durations_even_with_a_delay():
    mpc = LinearMpc(
        identified(delay=1), replace(SETTINGS, offset_free=True, limits=(0, 1), output_limits=(-1, 2))
    )
    first = mpc.step(0, [0, 0.5])
    assert (mpc.step(1, [np.nan, 0.5]), mpc.status) == (first, Status.FAILED)
    assert (mpc.step(2, [1000, 0.5]), mpc.status) == (first, Status.INFEASIBLE)


def regions(model=identified, **options):
    models = [model(1.0), model(1.6, 0.7, u0=[3], y0=[1]), model(2.5, u0=[-2], y0=[7])]
    return MultiModelMpc(models, [1, 2], replace(SETTINGS, offset_free=True), **options)


def test_a_region_is_left_only_beyond_the_hysteresis():
    mpc, seen = regions(hysteresis=0.2), []
    for k, y in enumerate([1.05, 0.85, 0.75, 1.15, 1.25, np.nan, 2.5, 1.9, 0.0]):
        mpc.step(k, [y, 1])
        seen.append(mpc.region)
    assert seen == [1, 1, 0, 0, 1, 1, 2, 2, 0]


@pytest.mark.parametrize("model", [identified, lag])
def test_a_switch_brings_no_bump(model):
    targets = np.append(np.zeros(100), np.linspace(0, 3, 1500))
    y, u, region, _ = closed_loop(regions(model, hysteresis=0.05), targets, gain=lambda y: 1 + 0.1 * y)
    assert np.count_nonzero(np.diff(region)) == 2
    assert np.abs(np.diff(u[100:])).max() < 3 * 3 / 1500  # the models' operating points lie 3 and 5 apart
    assert_allclose(y, targets, atol=0.03)


def test_one_region_is_the_linear_mpc_and_a_reset_forgets_the_region():
    settings, targets = replace(SETTINGS, offset_free=True), [3.0] * 20
    alone = closed_loop(MultiModelMpc([identified()], [], settings), targets)
    assert (alone == closed_loop(LinearMpc(identified(), settings), targets)).all()
    mpc = regions(hysteresis=0.3)
    first = closed_loop(mpc, targets)
    mpc.reset()
    assert (closed_loop(mpc, targets) == first).all()


@pytest.mark.parametrize(
    ("boundaries", "other", "message"),
    [
        ([], lag(), "one boundary fewer"),
        ([1], lag(delay=1), "one delay"),
        ([1], lag(inputs=["v"]), 'no input "u1"'),
    ],
)
def test_regions_that_do_not_fit_together_are_refused(boundaries, other, message):
    with pytest.raises(InputError, match=message):
        MultiModelMpc([lag(), other], boundaries, SETTINGS)
