"""CDAL as a back end of the MPC. It is the C of `cdal.c`, compiled when it is first needed."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from plantloop import toolchain
from plantloop.controllers.mpc.problem import Situation
from plantloop.controllers.mpc.qp import Status
from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.units import growth_of
from plantloop.linear import Floats, LinearModel

SOURCES = Path(__file__).parent
TOLERANCE = 1e-7
MOST_SWEEPS = 20_000


class _Problem(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("states", "inputs", "outputs", "horizon", "control_horizon")),
        *((name, ctypes.c_void_p) for name in ("a", "b", "c", "d", "signals", "nominal")),
        ("growth", ctypes.c_double),
        ("tolerance", ctypes.c_double),
        ("most_sweeps", ctypes.c_long),
    )


class _Situation(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("push", "kick", "offset", "command", "targets")),
        ("target_stride", ctypes.c_int),
    )


@cache
def _library() -> Any:
    sources = {name: (SOURCES / name).read_text(encoding="utf-8") for name in ("cdal.c", "cdal.h")}
    return ctypes.CDLL(str(toolchain.library_of(sources)))


def signals_of(tuning: Tuning) -> Floats:
    """A row of weight, low, high and softness for each output, move and input."""
    weights = np.concatenate((tuning.output_weights, tuning.move_weights, tuning.input_weights))
    softness = np.concatenate((1 / tuning.soft_limits, np.zeros(2 * len(tuning.move_weights))))
    return np.column_stack(
        (weights, *np.hstack((tuning.output_limits, tuning.move_limits, tuning.limits)), softness)
    )


def memory_for(n: int, m: int, p: int, horizon: int) -> int:
    """CDAL_MEMORY of cdal.h."""
    return horizon * (8 * n + 5 * m + 8 * p) + 6 * n + 6 * m + 3 * p


class Cdal:
    """After a solve, `sweeps` says how many it took."""

    def __init__(self, tuning: Tuning) -> None:
        self._library, self._tuning, self._signals = _library(), tuning, signals_of(tuning)
        self._memory, self._move = np.zeros(0), np.zeros(len(tuning.move_weights))
        self._sweeps = ctypes.c_long()

    @property
    def sweeps(self) -> int:
        return self._sweeps.value

    def set_model(self, model: LinearModel) -> None:
        tuning, (p, n), m = self._tuning, model.c.shape, len(self._move)
        if len(self._memory) != (size := memory_for(n, m, p, tuning.horizon)):
            self._memory = np.zeros(size)
            self._values = np.zeros(2 * n + p + m + tuning.horizon * p)
            self._parts = np.split(self._values, np.cumsum([n, n, p, m]))
            self._now = _Situation(*(part.ctypes.data for part in self._parts))
        self._matrices = [np.ascontiguousarray(matrix.T) for matrix in (model.a, model.b, model.c, model.d)]
        tables = (table.ctypes.data for table in (*self._matrices, self._signals, tuning.nominal_inputs))
        caps = tuning.tolerance or TOLERANCE, tuning.iterations or MOST_SWEEPS
        self._problem = _Problem(n, m, p, tuning.horizon, tuning.moves, *tables, growth_of(model), *caps)
        problem, now, sweeps = map(ctypes.byref, (self._problem, self._now, self._sweeps))
        memory, move = (ctypes.c_void_p(array.ctypes.data) for array in (self._memory, self._move))
        self._arguments = problem, now, memory, move, sweeps
        self._library.cdal_prepare(problem, memory)

    def solve(self, now: Situation) -> tuple[Status, Floats]:
        push, kick, offset, command, targets = self._parts
        push[:], kick[:] = now.push, 0 if now.kick is None else now.kick
        offset[:], command[:], targets[: now.targets.size] = now.offset, now.command, now.targets.ravel()
        self._now.target_stride = len(offset) * (len(now.targets) > 1)
        return Status(self._library.cdal_solve(*self._arguments)), self._move.copy()
