"""The ways to solve the one MPC problem."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, Protocol

from plantloop.controllers.mpc.problem import Condensed, Situation, Sparse
from plantloop.controllers.mpc.qp import Daqp, Osqp, Status
from plantloop.controllers.mpc.settings import Tuning
from plantloop.linear import Floats, LinearModel

_CONDENSED, _SPARSE = (Condensed, Daqp), (Sparse, Osqp)


class Backend(Protocol):
    def set_model(self, model: LinearModel) -> None:
        """Take a discrete model whose inputs are those that the MPC drives."""

    def solve(self, now: Situation) -> tuple[Status, Floats]:
        """The status, and the next moves."""


class _Form:
    """One form of the problem, with its solver."""

    def __init__(self, formulation: Any, solver: Any, tuning: Tuning) -> None:
        self.formulation = formulation(tuning)
        self.solver = solver(tuning.deadline, tuning.tolerance, tuning.iterations)
        self.model: LinearModel | None = None

    def set_model(self, model: LinearModel) -> None:
        if model is not self.model:
            self.formulation.set_model(model)
            self.model = model


class _ByQp:
    """If one form gives no answer that passes its check, the other is tried, since each has its own weakness.

    The condensed one is badly conditioned when limits stay active for long, and so open an unstable loop again. OSQP
    stalls on the sparse one when many limits are nearly active.
    """

    def __init__(self, first: tuple[Any, Any], second: tuple[Any, Any], tuning: Tuning) -> None:
        self.first, self._tuning = _Form(*first, tuning), tuning
        self._second = cache(partial(_Form, *second, tuning))

    def set_model(self, model: LinearModel) -> None:
        self.first.set_model(model)

    def solve(self, now: Situation) -> tuple[Status, Floats]:
        first, tuning = self.first, self._tuning
        status, moves = first.solver.solve(first.formulation.qp(now))
        if status is Status.SOLVED or (status is Status.CAPPED and tuning.iterations):
            return status, moves
        if not (status is Status.INFEASIBLE and tuning.has_hard_outputs and first.formulation.is_plain):
            assert first.model is not None
            second = self._second()
            second.set_model(first.model)
            other, moves = second.solver.solve(second.formulation.qp(now), first.solver.forces)
            status = other if other in (Status.SOLVED, Status.INFEASIBLE) else status
        if status is Status.INFEASIBLE and not tuning.has_hard_outputs:
            return Status.FAILED, moves  # since the other limits can always be met
        return status, moves


def _cdal(tuning: Tuning) -> Backend:
    from plantloop.controllers.mpc.cdal import Cdal

    return Cdal(tuning)


BACKENDS: dict[str, Callable[[Tuning], Backend]] = {
    "daqp": partial(_ByQp, _CONDENSED, _SPARSE),
    "osqp": partial(_ByQp, _SPARSE, _CONDENSED),
    "cdal": _cdal,
}
