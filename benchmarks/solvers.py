"""The MPC's solvers on random stable plants with two inputs and two outputs, over horizons and numbers of states.

Each meets the situations of one closed loop in turn, starting warm, at its default tolerance. The inputs are limited,
and often saturate. So the problem is one of bounded least squares, and SciPy's exact solver of those gives the error.
"""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np
from scipy.optimize import lsq_linear
from timing import shown

from plantloop import LinearModel
from plantloop.controllers import MpcSettings, Status
from plantloop.controllers.embedded import osqp_code
from plantloop.controllers.mpc.backends import BACKENDS, Backend
from plantloop.controllers.mpc.problem import Condensed, Situation
from plantloop.controllers.mpc.settings import Tuning

SAMPLES = 30


class CondensedOsqp:
    """The library on the problem and with the settings of generated code, which is the same C."""

    def __init__(self, tuning: Tuning, model: LinearModel) -> None:
        self._formulation = Condensed(tuning)
        self._formulation.set_model(model)
        self._solver, self._last = osqp_code.set_up(self._formulation, 1e-8, 200_000), None

    def solve(self, now: Situation) -> tuple[Status, np.ndarray]:
        rows, free, bounds, units, _ = self._formulation.qp(now)
        lower, upper = bounds - free
        if (breach := max(lower.max(), -upper.min())) <= 0:
            return Status.SOLVED, free[:2] * units
        self._solver.update(l=lower / breach, u=upper / breach)
        if self._last:
            self._solver.warm_start(*(part / breach for part in self._last))
        found = self._solver.solve(raise_error=True)
        self._last = breach * found.x, breach * found.y
        return Status.SOLVED, (free[:2] + rows[:2] @ self._last[0]) * units


def closed_loop(model: LinearModel, tuning: Tuning) -> Iterator[tuple[Situation, np.ndarray]]:
    formulation, random = Condensed(tuning), np.random.default_rng(0)
    trajectories, size = formulation.trajectories, formulation.trajectories.size
    residuals = trajectories.residuals(trajectories.open_loop(model)[0], 0, tuning.horizon)
    formulation.set_model(model)
    x, u = np.zeros(len(model.a)), np.zeros(2)
    for target in random.uniform(-2, 2, (SAMPLES // 10, 1, 2)).repeat(10, axis=0):
        now = Situation(model.a @ x + model.b @ u - x, model.c @ x, u, target)
        wanted = -residuals[:, size:] @ formulation.parameters(now)
        move = lsq_linear(residuals[:, :size], wanted, tuple(formulation.room(now)), "bvls", 1e-14).x[:2]
        yield now, move
        u = u + move
        x = model.a @ x + model.b @ u + random.normal(0, 0.01, len(x))


def measured(backend: Backend | CondensedOsqp, loop: list[tuple[Situation, np.ndarray]]) -> str:
    seconds, errors = [], []
    for now, best in loop:
        began = perf_counter()
        status, plan = backend.solve(now)
        seconds.append(perf_counter() - began)
        errors.append(np.abs(plan[:2] - best).max())
        assert status is Status.SOLVED
    return f"{shown(float(np.median(seconds)))}, {max(errors):.0e}"


def rows(*, is_brief: bool) -> Iterator[list[str]]:
    for states in (2, 8) if is_brief else (2, 8, 32):
        random = np.random.default_rng(states)
        a, b, c = (random.normal(size=shape) for shape in ((states, states), (states, 2), (2, states)))
        model = LinearModel(0.9 * a / np.abs(np.linalg.eigvals(a)).max(), 0.5 * b / states**0.5, c, sample=1)
        for horizon in (5, 20) if is_brief else (5, 20, 80):
            settings = MpcSettings(sample=1, horizon=horizon, limits=(-1, 1))
            loop, backends = list(closed_loop(model, Tuning(settings, 2, 2))), []
            for solver in ("daqp", "osqp", "cdal"):
                backends.append(BACKENDS[solver](Tuning(replace(settings, solver=solver), 2, 2)))
                backends[-1].set_model(model)
            backends.insert(2, CondensedOsqp(Tuning(settings, 2, 2), model))
            yield [str(states), str(horizon), *(measured(backend, loop) for backend in backends)]
