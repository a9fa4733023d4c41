"""A whole MPC step of the thesis's size, against CVXOPT's solve of the same QPs and against do-mpc.

The model has 7 states, 4 inputs and 2 outputs, and the horizons are 50 and 20. Plantloop's time covers the
Kalman filter, building the QP, solving it and checking the answer, with no dead band to rest in.
"""

import warnings
from collections.abc import Iterator
from time import perf_counter

import casadi as ca
import cvxopt
import numpy as np
from mpc_problem import HORIZON, MOVES, OUTPUT_LIMIT, TARGETS, A, B, C, closed_loop, controller, ours
from timing import Row, race

from plantloop.controllers.mpc.problem import Situation

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc
warnings.simplefilter("ignore", FutureWarning)  # about its use of CasADi


class Cvxopt:
    """The QPs that Plantloop met, in the inputs' changes. Each starts warm, and only the solve is timed."""

    def __init__(self) -> None:
        mpc, self.solved = controller(MOVES), []
        backend, solve = mpc._backend, mpc._backend.solve

        def spy(now: Situation):
            status, moves = solve(now)
            self.solved.append((self._posed(backend.first, now), moves))
            return status, moves

        backend.solve = spy
        ours(mpc)

    @staticmethod
    def _posed(form, now: Situation) -> tuple[np.ndarray, ...]:
        formulation, trajectories = form.formulation, form.formulation.trajectories
        table, parameters = trajectories.open_loop(form.model)[0], formulation.parameters(now)
        root, shift = np.hsplit(trajectories.residuals(table, 0, HORIZON), [trajectories.size])
        rows, response = np.hsplit(formulation.limited_rows(table), [trajectories.size])
        lower, upper = formulation.room(now) - response @ parameters
        return root.T @ root, root.T @ shift @ parameters, np.vstack((rows, -rows)), np.append(upper, -lower)

    def __call__(self) -> float:
        seconds, start = [], None
        for data, answer in self.solved:
            matrices = [cvxopt.matrix(part) for part in data]
            began = perf_counter()
            found = cvxopt.solvers.qp(*matrices, initvals=start, options={"show_progress": False})
            seconds.append(perf_counter() - began)
            start = {"x": found["x"]}
            np.testing.assert_allclose(np.ravel(found["x"])[:4], answer[:4], atol=0.02)
        return float(np.median(seconds))


class DoMpc:
    """It has no control horizon, so all 50 moves are free. It is given the true state."""

    def __init__(self) -> None:
        model = do_mpc.model.Model("discrete", "SX")
        x, u, target = (
            model.set_variable(f"_{key}", key, (n, 1)) for key, n in (("x", 7), ("u", 4), ("tvp", 2))
        )
        following = A @ x + B @ u
        model.set_rhs("x", following)
        model.set_expression("y", C @ following)
        model.set_expression("cost", ca.sumsqr(C @ following - target) + 0.01 * ca.sumsqr(u))
        model.setup()
        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=HORIZON, t_step=1.0, store_full_solution=False)
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
        mpc.set_rterm(u=np.full(4, 0.1))
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = -1, 1
        mpc.set_nl_cons("limits", ca.vertcat(model.aux["y"], -model.aux["y"]), ub=OUTPUT_LIMIT)
        self.targets = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda time: self.targets)
        mpc.setup()
        self.expected = ours(controller(HORIZON))[1]

    def __call__(self) -> float:
        mpc = self.mpc
        mpc.reset_history()
        mpc.x0, mpc.u0 = np.zeros(7), np.zeros(4)
        mpc.set_initial_guess()

        def step(k: int, state: np.ndarray) -> tuple[np.ndarray, float]:
            self.targets["_tvp", :, "tvp"] = ca.DM(TARGETS[k])
            began = perf_counter()
            command = mpc.make_step(state).ravel()
            return command, perf_counter() - began

        seconds, commands = closed_loop(step)
        np.testing.assert_allclose(commands, self.expected, atol=5e-3)
        return seconds


def rows(*, is_brief: bool) -> Iterator[Row]:
    contenders = {"ours": lambda: ours(controller(MOVES))[0], "cvxopt": Cvxopt(), "do-mpc": DoMpc()}
    seconds = race(contenders, 1 if is_brief else 5)
    yield Row("One MPC step of the thesis's size", seconds["ours"], "CVXOPT", seconds["cvxopt"], 50, 100)
    yield Row("The same", seconds["ours"], "do-mpc", seconds["do-mpc"], 100, 400)
