"""Matched equations turned into assignments, with what cannot be assigned left to Newton's method."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import casadi as ca

from plantloop.fmus.exporter.dae import Row
from plantloop.fmus.exporter.structure import Incidence, blocks, column, incidences, members
from plantloop.fmus.exporter.syntax import Place, UnsupportedError
from plantloop.fmus.exporter.values import Value, is_symbolic
from plantloop.fmus.exporter.variables import Scalar

# Assigning along a ladder of like equations is shooting, whose errors grow with every rung.
_MOST_RUNGS = 3


class DiscreteLoopError(UnsupportedError):
    """Newton's method has no Real variable to iterate on."""


@dataclass(frozen=True, eq=False)
class Analysed:
    """An equation over the variables by number. `defines` are those that stand alone on one side only."""

    row: Row
    incidence: Incidence
    defines: Mapping[int, Value]
    candidates: int

    @property
    def residual(self) -> Value:
        return ca.SX(self.row.left) - self.row.right


def analyse(rows: Sequence[Row], scalars: Sequence[Scalar]) -> list[Analysed]:
    sides = [side for row in rows for side in (row.left, row.right)]
    found = incidences(sides, column([scalar.symbol for scalar in scalars]))
    real = sum(1 << i for i, scalar in enumerate(scalars) if scalar.is_real)
    analysed = []
    for row, left, right in zip(rows, found[::2], found[1::2], strict=True):
        defines = {
            alone.uses.bit_length() - 1: value
            for side, alone, value, other in (
                (row.left, left, row.right, right),
                (row.right, right, row.left, left),
            )
            if is_symbolic(side) and side.is_symbolic() and not alone.uses & other.uses
        }
        whole = left.plus(right)
        analysed.append(Analysed(row, whole, defines, whole.slope & real | sum(1 << i for i in defines)))
    return analysed


@dataclass
class System:
    """Given the `torn` variables, the `assigned` ones follow; `residuals` are zero at a solution.

    Loops of one level need only those of lower levels. `needs` has the known variables behind each unknown.
    """

    assigned: dict[int, Value] = field(default_factory=dict)
    torn: list[int] = field(default_factory=list)
    residuals: list[Value] = field(default_factory=list)
    levels: list[int] = field(default_factory=list)
    needs: dict[int, int] = field(default_factory=dict)

    def put_in(self, expressions: list[Value], scalars: Sequence[Scalar]) -> list[Value]:
        """The expressions, with the assigned variables replaced by what they are assigned."""
        if not self.assigned or not expressions:
            return expressions
        symbols, definitions = (
            [scalars[i].symbol for i in self.assigned],
            list(map(ca.SX, self.assigned.values())),
        )
        return list(ca.substitute_inplace(symbols, definitions, expressions, False)[1])


def solve(matched: Mapping[int, Analysed], scalars: Sequence[Scalar]) -> System:
    """`matched` has the equation that determines each unknown."""
    system = System()
    level_of: dict[int, int] = {}
    for block in blocks({variable: equation.incidence.uses for variable, equation in matched.items()}):
        equations = [matched[variable] for variable in block]
        used = set(members(reduce(or_, (equation.incidence.uses for equation in equations)))) - set(block)
        level = max((level_of.get(variable, 0) for variable in used), default=0)
        needs = reduce(or_, (system.needs.get(variable, 1 << variable) for variable in used), 0)
        if len(block) == 1 and not equations[0].incidence.nonlinear >> block[0] & 1:
            system.assigned[block[0]] = _solved_for(block[0], equations[0], scalars)
        else:
            level += 1
            _Tearing(block, equations, scalars).add_to(system)
            system.levels += [level] * (len(system.torn) - len(system.levels))
        for variable in block:
            level_of[variable], system.needs[variable] = level, needs
    return system


def _solved_for(variable: int, equation: Analysed, scalars: Sequence[Scalar]) -> Value:
    if variable in equation.defines:
        return equation.defines[variable]
    symbol, residual = scalars[variable].symbol, equation.residual
    return -ca.substitute(residual, symbol, ca.SX(0)) / ca.jtimes(residual, symbol, ca.SX(1))


class _Tearing:
    """Inside a loop, only equations that need no division are turned round: any factor might be zero."""

    def __init__(
        self, block: Sequence[int], equations: Sequence[Analysed], scalars: Sequence[Scalar]
    ) -> None:
        self._scalars = scalars
        self._block = self._open = sum(1 << variable for variable in block)
        self._assignable = {equation: self._safely_assigned_by(equation) for equation in equations}
        self._rungs: dict[int, Counter[Place]] = {}

    def _safely_assigned_by(self, equation: Analysed) -> int:
        inside = equation.incidence.uses & self._block
        if not equation.incidence.nonlinear & inside:
            symbols = column([self._scalars[variable].symbol for variable in members(inside)])
            slopes = ca.densify(ca.jacobian(equation.residual, symbols))
            if slopes.is_constant() and all(abs(float(slope)) == 1 for slope in slopes.nonzeros()):
                return inside & equation.candidates
        return inside & sum(1 << variable for variable in equation.defines)

    def add_to(self, system: System) -> None:
        while self._assignable:
            progress = False
            for equation in list(self._assignable):
                left = equation.incidence.uses & self._open
                if not left:
                    system.residuals.append(equation.residual)
                elif left.bit_count() > 1 or not left & self._assignable[equation]:
                    continue
                else:
                    self._assign(left.bit_length() - 1, equation, system)
                del self._assignable[equation]
                progress = True
            if not progress:
                self._tear(self._best_to_tear(), system)

    def _assign(self, variable: int, equation: Analysed, system: System) -> None:
        inside = members(equation.incidence.uses & self._block)
        rungs: Counter[Place] = reduce(
            or_, (self._rungs.get(other, Counter()) for other in inside), Counter()
        )
        rungs[equation.row.place] += 1
        if rungs[equation.row.place] > _MOST_RUNGS and self._scalars[variable].is_real:
            self._tear(variable, system)
            system.residuals.append(equation.residual)
            return
        self._rungs[variable] = rungs
        self._open ^= 1 << variable
        system.assigned[variable] = _solved_for(variable, equation, self._scalars)

    def _tear(self, variable: int, system: System) -> None:
        self._open ^= 1 << variable
        system.torn.append(variable)

    def _best_to_tear(self) -> int:
        """First one that nothing assigns; then one whose start the author gave; then the most used."""
        assignable = reduce(or_, self._assignable.values())
        uses = Counter(
            v for equation in self._assignable for v in members(equation.incidence.uses & self._open)
        )
        real = [variable for variable in uses if self._scalars[variable].is_real]
        if not real:
            stuck = self._scalars[next(members(self._open))]
            what = f"an algebraic loop through {stuck.name}, which is not Real,"
            raise DiscreteLoopError(stuck.declaration.place.unsupported(what))
        return max(
            real, key=lambda v: (not assignable >> v & 1, self._scalars[v].start is not None, uses[v], -v)
        )
