"""Quadratic programs in a scale of their own, and two solvers whose answers are checked there.

Both solvers will call a wrong answer optimal if their data holds a NaN or is badly conditioned, and both can be
poisoned by one failure. So data is checked before, the conditions of optimality after, and a failed workspace is
thrown away. Each solver starts warm from its last solve. Matrices count as unchanged if they are the same objects.
"""

import math
from enum import IntEnum
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plantloop.linear import Floats

if TYPE_CHECKING:
    from plantloop.controllers.mpc.active_sets import ActiveSets

LEAST_BREACH = 1e-3  # relative to the command. A smaller one holds too much round-off to measure by
_TOLERANCE = 1e-11  # how far DAQP may pass a limit, relative to the size of the problem
_ITERATIONS = 4000  # of OSQP, after which other ways are faster
_ACCEPTED = 1e-8  # the error of an answer that passes the check, likewise


class Status(IntEnum):
    """How an MPC's last solve ended. After any but SOLVED its command stays, or moves towards its limits."""

    SOLVED = 0
    INFEASIBLE = 1
    FAILED = 2
    LATE = 3
    CAPPED = 4


class Nearest(NamedTuple):
    """Minimise ½|c|², with free + rows·c between a row of lows and a row of highs. No row is longer than 1.

    The first rows, times their `units`, are the next moves. `level` is the size of the command itself in those.
    """

    rows: Floats
    free: Floats
    bounds: Floats
    units: Floats
    level: float


class SparseQp(NamedTuple):
    """Minimise ½z'·hessian·z + gradient'·z, with rows·z between a row of lows and a row of highs.

    The matrices are sparse by columns. So many `changes` of the inputs lead z.
    `units` and `level` are as for `Nearest`.
    """

    hessian: Any
    gradient: Floats
    rows: Any
    bounds: Floats
    units: Floats
    level: float
    changes: int
    may_be_infeasible: bool


class Daqp:
    """A dual active-set method: exact, and the fastest on small dense problems.

    After a solve that failed, `forces` has its last multipliers.
    """

    def __init__(
        self, time_limit: float | None = None, tolerance: float | None = None, iterations: int | None = None
    ) -> None:
        self._library = import_module("daqp")  # now, so that the first solve is not late
        self._accepted = max(_ACCEPTED, 100 * (tolerance or 0))
        self._settings = {
            "primal_tol": tolerance or _TOLERANCE,
            "iter_limit": iterations or 10_000,
            "time_limit": time_limit or 0,
        }
        self._workspace: Any = None
        self._rows = self.forces = np.zeros(0)

    def solve(self, qp: Nearest, forces: Floats | None = None) -> tuple[Status, Floats]:
        """The status, and the next moves. It needs no guess of the multipliers."""
        m, bounds = len(qp.units), qp.bounds - qp.free
        lower, upper = bounds[0], bounds[1]
        breach = max(lower.item(lower.argmax()), -upper.item(upper.argmin()))
        if not math.isfinite(qp.free.dot(qp.free)) or math.isnan(breach):
            return Status.FAILED, qp.units
        if breach <= 0:
            return Status.SOLVED, qp.free[:m] * qp.units
        size = max(breach, LEAST_BREACH * qp.level)  # in which all is measured
        bounds /= size
        is_warm = self._workspace is not None and self._rows.shape == qp.rows.shape
        status, values = self._attempt(qp.rows, lower, upper, is_warm=is_warm)
        if is_warm and status in (Status.FAILED, Status.INFEASIBLE):
            again, values = self._attempt(qp.rows, lower, upper, is_warm=False)
            status = status if again is Status.FAILED else again
        if status is not Status.SOLVED:
            self._workspace = None
            return status, qp.units
        return status, (qp.free[:m] + size * values[:m]) * qp.units

    def _attempt(self, rows: Floats, lower: Floats, upper: Floats, *, is_warm: bool) -> tuple[Status, Floats]:
        if not is_warm:
            self._workspace, count = self._library.Model(), rows.shape[1]
            self._workspace.settings = self._settings
            flag = self._workspace.setup(np.eye(count), np.zeros(count), rows, upper, lower)[0]
        else:
            flag = self._workspace.update(A=None if rows is self._rows else rows, bupper=upper, blower=lower)
        self._rows = rows
        if flag < 0:
            self.forces = np.zeros(len(rows))
            return Status.INFEASIBLE if flag == -1 else Status.FAILED, lower
        c, _, flag, details = self._workspace.solve()
        self.forces = forces = details["lam"]
        if flag != 1:
            return {-1: Status.INFEASIBLE, -4: Status.CAPPED}.get(flag, Status.FAILED), lower
        # At the optimum the limits' forces balance c, each limit holds, and only one that is touched has a force.
        values, slope = rows.dot(c), c + forces.dot(rows)
        held = np.minimum(np.maximum(values + forces, lower), upper)
        values -= held
        # Forces that are much larger than c nearly cancel. A miss then moves the optimum by as much more.
        condition = max(1.0, math.sqrt(forces.dot(forces) / (c.dot(c) or 1.0)))
        error = math.sqrt(slope.dot(slope)) + condition * math.sqrt(values.dot(values))
        return Status.SOLVED if error <= self._accepted else Status.FAILED, held


class Osqp:
    """An operator-splitting method, whose cost grows only linearly with the horizon.

    Its own answer is only near the optimum. It tells which limits are active, and the exact answer follows from those.
    The limits that were active at the last solve are tried first.
    """

    forces = None

    def __init__(
        self, time_limit: float | None = None, tolerance: float | None = None, iterations: int | None = None
    ) -> None:
        self._library = import_module("osqp")  # now, so that the first solve is not late
        self._new_sets = import_module("plantloop.controllers.mpc.active_sets").ActiveSets
        self._time_limit, self._tolerance, self._iterations = time_limit, tolerance, iterations
        self._workspace: Any = None
        self._sets: ActiveSets | None = None
        self._last: tuple[Floats, Floats] | None = None  # the solution and its multipliers

    def solve(self, qp: SparseQp, forces: Floats | None = None) -> tuple[Status, Floats]:
        """The status, and the next moves. `forces` is a guess of the multipliers of the first rows."""
        last, self._last = self._last, None
        size = float(np.max([np.abs(qp.gradient).max(), qp.bounds[0].max(), -qp.bounds[1].min()]))
        if not math.isfinite(size + qp.rows.data.sum() + qp.hessian.data.sum()):
            return Status.FAILED, qp.units
        if size == 0:
            self._last = last
            return Status.SOLVED, 0 * qp.units
        if self._sets is None or self._sets.rows is not qp.rows:
            if self._sets is None or self._sets.rows.shape != qp.rows.shape:
                last = self._workspace = None
            self._sets = self._new_sets(qp.hessian, qp.rows, qp.changes)
        qp = qp._replace(gradient=qp.gradient / size, bounds=qp.bounds / size)
        self._sets.least_size, found, status = LEAST_BREACH * qp.level / size, None, Status.FAILED
        if last:
            last = last[0] / size, last[1] / size
            found = self._sets.optimum(qp.gradient, qp.bounds, *last, tries=4)
        if forces is not None and not found:
            guess = np.pad(forces, (0, qp.rows.shape[0] - len(forces)))
            found = self._sets.optimum(qp.gradient, qp.bounds, 0 * qp.gradient, guess)
        if not found:
            status, found = self._iterate(qp, self._sets, last)
        is_final = status is Status.CAPPED and self._iterations  # by the user's own cap
        if not (found or is_final or (status is Status.INFEASIBLE and qp.may_be_infeasible)):
            found = self._sets.walk(qp.gradient, qp.bounds, self._time_limit or math.inf)
        if not found:
            self._workspace = None
            return status, qp.units
        self._last = size * found[0], size * found[1]
        return Status.SOLVED, self._last[0][: len(qp.units)] * qp.units

    def _iterate(
        self, qp: SparseQp, sets: "ActiveSets", start: tuple[Floats, Floats] | None
    ) -> tuple[Status, tuple[Floats, Floats] | None]:
        """In rounds, each longer or tighter than the last, until one shows the right limits."""
        workspace = self._loaded(qp)
        if start:
            workspace.warm_start(*start)
        tolerance, most, spent = self._tolerance or 1e-4, self._iterations or _ITERATIONS, 0
        while tolerance > 1e-13:
            allowed = min(500 + spent, most - spent)
            workspace.update_settings(eps_abs=tolerance, eps_rel=tolerance, max_iter=allowed)
            result = workspace.solve(raise_error=False)
            ending, spent = result.info.status_val, spent + result.info.iter
            has_ended = result.info.iter < allowed  # else its status may be that of the round before
            if has_ended and ending != 1:
                return Status.INFEASIBLE if ending == 3 else Status.FAILED, None
            if spent >= most:
                return Status.CAPPED, None
            if found := sets.optimum(qp.gradient, qp.bounds, np.array(result.x), np.array(result.y)):
                return Status.SOLVED, found
            tolerance /= 100 if has_ended else 1
        return Status.FAILED, None

    def _loaded(self, qp: SparseQp) -> Any:
        from scipy import sparse

        if self._workspace is None:
            self._workspace = self._library.OSQP()
            self._workspace.setup(
                *(sparse.triu(qp.hessian, format="csc"), qp.gradient, qp.rows.copy(), *qp.bounds),
                eps_prim_inf=1e-7,
                eps_dual_inf=1e-15,  # the cost is never unbounded
                adaptive_rho_interval=50,  # by default it adapts on timing, and answers do not repeat
                time_limit=self._time_limit or 1e10,
                verbose=False,
            )
        else:
            if self._rows is not qp.rows:
                self._workspace.update(Px=sparse.triu(qp.hessian, format="csc").data, Ax=qp.rows.data)
            self._workspace.update(q=qp.gradient, l=qp.bounds[0], u=qp.bounds[1])
        self._rows: Any = qp.rows
        return self._workspace
