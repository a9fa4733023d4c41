import time
from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from plantloop import InputError, LinearModel, PlantError, Variable
from plantloop.controllers import LinearMpc, MpcSettings, Status, SuccessiveMpc
from plantloop.controllers.mpc.qp import Daqp

both_solvers = pytest.mark.parametrize("solver", ["daqp", "osqp"])
LAG = LinearModel([[0.8]], [[0.2]], [[1.0]], sample=1)


def random_model(rng, n=3, m=2, p=2):
    a = rng.normal(size=(n, n))
    a *= rng.uniform(0.5, 1.05) / np.abs(np.linalg.eigvals(a)).max()
    parts = {"x0": n, "u0": m, "y0": p, "drift": n}
    point = {name: 0.1 * rng.normal(size=size) for name, size in parts.items()}
    return LinearModel(
        a, rng.normal(size=(n, m)), rng.normal(size=(p, n)), 0.2 * rng.normal(size=(p, m)), sample=1, **point
    )


def advance(model, x, u):
    x = model.x0 + model.a @ (x - model.x0) + model.b @ (u - model.u0) + model.drift
    return x, model.y0 + model.c @ (x - model.x0) + model.d @ (u - model.u0)


def closed_loop(mpc, plant, setpoint, steps, *, reads_state=False, disturbance=lambda k: []):
    x, y, history = plant.x0, plant.y0, []
    for k in range(steps):
        u = mpc.step(k, [*y, *setpoint, *disturbance(k), *(x if reads_state else [])])
        history.append([*y, *u])
        x, y = advance(plant, x, np.array([*u, *disturbance(k)]))
    return np.transpose(history)


RICH = MpcSettings(
    sample=1,
    horizon=6,
    control_horizon=3,
    output_weights=[2, 0.5],
    move_weights=[0.3, 0.1],
    input_weights=[0, 0.2],
    nominal_inputs=[0, 0.4],
    limits=[[-1, 0.7], [-0.6, np.inf]],
    move_limits=[[-0.5, 0.4], [-np.inf, np.inf]],
    output_limits=[[-0.4, 0.3], [-30, 30]],
    soft_limits=[20, np.inf],
    state="plant",
    offset_free=False,
)


@both_solvers
@pytest.mark.parametrize("seed", range(5))
def test_the_first_move_minimises_the_cost_as_the_docs_write_it(solver, seed):
    rng = np.random.default_rng(seed)
    model, start, targets = random_model(rng), rng.normal(size=3), rng.normal(size=(7, 2))

    def cost(plan):
        x, before, total = start, model.u0, 0
        for k in range(6):
            u = plan.reshape(3, 2)[min(k, 2)]
            x, y = advance(model, x, u)
            total += (
                [2, 0.5] @ (y - targets[k + 1]) ** 2
                + [0.3, 0.1] @ (u - before) ** 2
                + 0.2 * (u[1] - 0.4) ** 2
            )
            total, before = total + 20 * max(y[0] - 0.3, -0.4 - y[0], 0) ** 2, u
        return total / 2

    def moves(plan):
        change = np.diff(plan[::2], prepend=model.u0[0])
        return np.concatenate((change + 0.5, 0.4 - change))

    limits = {"bounds": [(-1, 0.7), (-0.6, None)] * 3, "constraints": {"type": "ineq", "fun": moves}}
    peer = minimize(cost, np.tile(model.u0, 3), method="SLSQP", jac="3-point", tol=1e-14, **limits)
    mpc = LinearMpc(model, replace(RICH, solver=solver), preview=lambda time: targets)
    assert_allclose(mpc.step(0, [0, 0, 9, 9, *start]), peer.x[:2], atol=1e-5)


@given(st.integers(0, 10**6))
def test_the_condensed_and_sparse_forms_agree_and_keep_the_limits(seed):
    rng = np.random.default_rng(seed)
    model, setpoint = random_model(rng), rng.normal(size=2)
    dense, sparse = (
        closed_loop(LinearMpc(model, replace(RICH, solver=solver)), model, setpoint, 8, reads_state=True)
        for solver in ("daqp", "osqp")
    )
    assert_allclose(sparse, dense, atol=1e-5)
    assert (np.abs(dense[2] + 0.15) <= 0.85 + 1e-12).all()
    assert (np.abs(np.diff(dense[2]) + 0.05) <= 0.45 + 1e-12).all()


@both_solvers
def test_with_a_long_horizon_it_is_the_lqr(solver):
    model = LinearModel([[1, 0.1], [0, 1.05]], [[0], [0.1]], np.eye(2), sample=1)
    settings = MpcSettings(
        sample=1, horizon=150, move_weights=0, input_weights=0.5, state="plant", solver=solver
    )
    gain, _, _ = control.dlqr(model.a, model.b, np.eye(2), 0.5)
    assert_allclose(LinearMpc(model, settings).step(0, [1, -2, 0, 0, 1, -2]), -gain @ [1, -2], rtol=1e-6)


@both_solvers
def test_a_hard_output_limit_holds_and_a_soft_one_gives(solver):
    hard = MpcSettings(sample=1, horizon=5, output_limits=(-1, 1), solver=solver)
    assert closed_loop(LinearMpc(LAG, hard), LAG, [2], 40)[0].max() == pytest.approx(1, abs=1e-6)
    soft = replace(hard, soft_limits=3)
    assert closed_loop(LinearMpc(LAG, soft), LAG, [2], 40)[0, -1] == pytest.approx(1.25, abs=1e-5)


@pytest.mark.parametrize("state", ["plant", "estimated"])
@pytest.mark.parametrize("pole", [0.8, 1.0, 1.05])
def test_a_wrong_model_leaves_no_offset_only_when_asked(state, pole):
    model = LinearModel([[pole]], [[0.2]], [[1.0]], sample=1)
    plant = LinearModel([[pole - 0.02]], [[0.25]], [[1.0]], sample=1, drift=[0.1])
    for offset_free in (True, False):
        mpc = LinearMpc(model, MpcSettings(sample=1, horizon=10, state=state, offset_free=offset_free))
        error = abs(closed_loop(mpc, plant, [1], 200, reads_state=state == "plant")[0, -1] - 1)
        assert error < 1e-8 if offset_free else error > 0.01


def test_with_more_outputs_than_inputs_the_estimator_still_removes_the_offset():
    model = LinearModel([[0.8, 0], [0.3, 0.7]], [[0.2], [0]], np.eye(2), sample=1)
    plant = model.changed(drift=np.array([0.1, -0.2]))
    mpc = LinearMpc(model, MpcSettings(sample=1, horizon=10, output_weights=[0, 1]))
    assert closed_loop(mpc, plant, [0, 1], 300)[1, -1] == pytest.approx(1, abs=1e-7)


def test_a_measured_disturbance_is_cancelled_before_it_shows():
    model = LinearModel([[0.8]], [[0.2, 0.6]], [[1.0]], sample=1, inputs=["u", "load"])
    mpc = LinearMpc(model, MpcSettings(sample=1, horizon=5, move_weights=0), disturbances=["load"])
    y, u = closed_loop(mpc, model, [0], 10, disturbance=lambda k: [float(k >= 4)])
    assert_allclose([y, u], [np.zeros(10), -3 * (np.arange(10) >= 4)], atol=1e-8)


def test_with_preview_the_output_arrives_exactly_when_the_set_point_does():
    def ahead(time):
        return (time + np.arange(6)[:, None] >= 7).astype(float)

    y, _ = closed_loop(
        LinearMpc(LAG, MpcSettings(sample=1, horizon=5, move_weights=0), preview=ahead), LAG, [0], 12
    )
    assert_allclose(y, np.arange(12) >= 7, atol=1e-8)


@both_solvers
def test_a_failed_solve_repeats_the_last_command_and_the_next_one_recovers(solver):
    settings = MpcSettings(
        sample=1,
        horizon=3,
        limits=(-1, 1),
        output_limits=(-2, 2),
        state="plant",
        offset_free=False,
        solver=solver,
    )
    mpc = LinearMpc(LAG, settings)
    good = mpc.step(0, [0, 0.1, 0])
    for measured, status in (
        ([9, 0, 9], Status.INFEASIBLE),
        ([0, np.nan, 0], Status.FAILED),
        ([0, 0, np.inf], Status.FAILED),
    ):
        assert (mpc.step(1, measured), mpc.status) == (good, status)
    assert mpc.step(2, [0, -1, 0]) != good
    assert mpc.status is Status.SOLVED


def test_a_late_answer_is_not_used(monkeypatch):
    mpc = LinearMpc(LAG, MpcSettings(sample=1, horizon=3, deadline=0.01), initial=[0.3])
    solve = Daqp.solve
    monkeypatch.setattr(Daqp, "solve", lambda *arguments: (time.sleep(0.02), solve(*arguments))[1])
    assert (mpc.step(0, [0, 1]), mpc.status) == ([0.3], Status.LATE)


@both_solvers
def test_a_run_after_reset_equals_the_first_bit_for_bit(solver):
    model = random_model(np.random.default_rng(3))
    mpc = LinearMpc(model, replace(RICH, solver=solver, state="estimated", offset_free=True))
    first = closed_loop(mpc, model, [1, -1], 30)
    mpc.reset()
    assert (closed_loop(mpc, model, [1, -1], 30) == first).all()


class Draining:
    """A tank with a root law, a sensor lag that shows it, and a clock that links nothing."""

    states = (Variable("level", start=1.0), Variable("shown", start=1.0), Variable("clock"))
    inputs = (Variable("inflow", start=1.0),)
    outputs = (Variable("shown"),)

    def __init__(self):
        self.times = []

    def linearize(self, time, states, inputs):
        self.times.append(time)
        level, shown, _ = states
        if level < 0:
            raise PlantError("no root")
        a = [[-0.5 / level**0.5, 0, 0], [2, -2, 0], [0, 0, 0]]
        drift = [inputs[0] - level**0.5, 2 * (level - shown), 1]
        names = {"states": ["level", "shown", "clock"], "inputs": ["inflow"]}
        return LinearModel(
            a, [[1], [0], [0]], [[0, 1, 0]], x0=states, u0=np.array(inputs), y0=[shown], drift=drift, **names
        )


def drained(mpc, steps, *, reads_state, leak=1.0):
    x, shown = np.array([1.0, 1, 0]), []
    for k in range(steps):
        shown.append(x[1])
        (u,) = mpc.step(k / 4, [x[1], 4, *(x if reads_state else [])])
        for _ in range(50):
            x = x + 0.005 * np.array([u - leak * x[0] ** 0.5, 2 * (x[0] - x[1]), 1])
    return np.array(shown)


@pytest.mark.parametrize(
    ("schedule", "times"), [(1, [0, 0.25, 0.5, 0.75, 1]), (2, [0, 0.5, 1]), ([0.6, 0.7, 1], [0, 0.75, 1])]
)
def test_it_linearises_on_its_schedule(schedule, times):
    model = Draining()
    drained(
        SuccessiveMpc(model, MpcSettings(sample=0.25, horizon=8), relinearize=schedule), 5, reads_state=False
    )
    assert model.times == times


@both_solvers
@pytest.mark.parametrize("method", ["exact", "euler"])
def test_relinearising_removes_the_error_that_one_linear_model_leaves(solver, method):
    settings = MpcSettings(
        sample=0.25, horizon=8, state="plant", offset_free=False, solver=solver, discretization=method
    )
    assert drained(SuccessiveMpc(Draining(), settings), 80, reads_state=True)[-1] == pytest.approx(
        4, abs=1e-6
    )
    assert (
        abs(drained(SuccessiveMpc(Draining(), settings, relinearize=[]), 80, reads_state=True)[-1] - 4) > 0.05
    )


def test_the_extended_kalman_filter_needs_no_state_and_survives_a_wrong_model():
    settings = MpcSettings(sample=0.25, horizon=8, limits=(0, 4))
    read = drained(
        SuccessiveMpc(Draining(), replace(settings, state="plant", offset_free=False)), 80, reads_state=True
    )
    assert_allclose(drained(SuccessiveMpc(Draining(), settings), 80, reads_state=False), read, atol=0.01)
    assert drained(SuccessiveMpc(Draining(), settings), 200, reads_state=False, leak=1.3)[
        -1
    ] == pytest.approx(4, abs=1e-6)


def test_a_state_outside_the_model_is_a_failed_solve():
    mpc = SuccessiveMpc(Draining(), MpcSettings(sample=0.25, horizon=8, state="plant"))
    assert (mpc.step(0, [1, 4, -1, 1, 0]), mpc.status) == ([1.0], Status.FAILED)


@pytest.mark.parametrize(
    "wrong",
    [
        {"horizon": 0},
        {"control_horizon": 9},
        {"output_weights": [1, 2]},
        {"move_weights": -1},
        {"limits": (1, 0)},
        {"solver": "x"},
    ],
)
def test_senseless_settings_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        LinearMpc(LAG, MpcSettings(**{"sample": 1, "horizon": 3} | wrong))


@pytest.mark.parametrize("pole", [0.8, 1 - 1e-12, 1.0])
def test_a_plant_at_rest_away_from_the_models_point_is_left_alone(pole):
    model = LinearModel(
        [[pole, 0], [1e6, 0.5]], [[0.2], [0]], [[0, 1e-6]], sample=1, x0=[4, 8e6], u0=[2], y0=[8]
    )
    mpc = LinearMpc(model, MpcSettings(sample=1, horizon=10), initial=[0.7])
    assert_allclose([mpc.step(time, [3.0, 3.0]) for time in range(20)], 0.7, atol=1e-7)
