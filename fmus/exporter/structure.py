"""Which equation holds which variable, which one determines it, and in what order.

A set of variables is an integer with a bit for each.
"""

from collections.abc import Iterator, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from plantloop.fmus.exporter.values import Value

_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}
_STEPS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_FLOOR, ca.OP_SIGN}


class Incidence(NamedTuple):
    """The variables that an expression `uses`, those it has a `slope` in, and those it is `nonlinear` in."""

    uses: int = 0
    slope: int = 0
    nonlinear: int = 0

    def plus(self, other: "Incidence") -> "Incidence":
        return Incidence(self.uses | other.uses, self.slope | other.slope, self.nonlinear | other.nonlinear)


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def column(expressions: Sequence[Value]) -> Value:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *map(ca.SX, expressions)))


def incidences(expressions: Sequence[Value], symbols: Value) -> list[Incidence]:
    """One pass over the operations. CasADi's own sparsity cannot tell `x` from `x > 0`."""
    function = ca.Function("incidence", [symbols], [column(expressions)])
    found = [Incidence()] * len(expressions)
    work: dict[int, Incidence] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            found[targets[1]] = work[sources[0]]
        elif operation == ca.OP_INPUT:
            work[targets[0]] = Incidence(1 << sources[1], 1 << sources[1])
        elif operation == ca.OP_CONST:
            work[targets[0]] = Incidence()
        else:
            work[targets[0]] = _combined(operation, work[sources[0]], work[sources[-1]])
    return found


def _combined(operation: int, first: Incidence, last: Incidence) -> Incidence:
    uses, slope, nonlinear = first.plus(last)
    if operation in _SUMS:
        return Incidence(uses, slope, nonlinear)
    if operation == ca.OP_MUL:
        return Incidence(uses, slope, nonlinear | (first.uses & last.uses))
    if operation == ca.OP_DIV:
        return Incidence(uses, slope, nonlinear | last.uses)
    if operation == ca.OP_IF_ELSE_ZERO:
        return Incidence(uses, last.slope, nonlinear | first.uses)
    return Incidence(uses, 0 if operation in _STEPS else slope, uses)


class Matching:
    """Gives each equation a variable of its own, an equation at a time.

    An equation that has one never loses it to a later equation, so the order of `add` is a priority.
    """

    def __init__(self) -> None:
        self.row_of: dict[int, int] = {}
        self._candidates: dict[int, int] = {}
        self._taken = 0

    def add(self, row: int, candidates: int) -> bool:
        """Search, breadth first, for a chain of swaps that frees one of the candidates."""
        self._candidates[row] = candidates
        reached_from: dict[int, int] = {}
        through = {row: -1}
        seen = 0
        queue = [row]
        for current in queue:
            fresh = self._candidates[current] & ~seen
            if free := fresh & ~self._taken:
                variable = next(members(free))
                self._taken |= 1 << variable
                reached_from[variable] = current
                while variable >= 0:
                    self.row_of[variable] = reached_from[variable]
                    variable = through[reached_from[variable]]
                return True
            seen |= fresh
            for variable in members(fresh):
                reached_from[variable], through[self.row_of[variable]] = current, variable
                queue.append(self.row_of[variable])
        return False


def blocks(needs: dict[int, int]) -> list[list[int]]:
    """The smallest groups of variables that must be solved together, each after those that it needs."""
    variables = sorted(needs)
    position = {variable: i for i, variable in enumerate(variables)}
    edges = [(position[v], position[w]) for v in variables for w in members(needs[v]) if w in position]
    if not variables:
        return []
    pairs = np.array(edges, dtype=np.int32).reshape(-1, 2)
    graph = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(variables),) * 2)
    labels = connected_components(graph, connection="strong")[1].tolist()
    groups: dict[int, list[int]] = {}
    order: TopologicalSorter[int] = TopologicalSorter()
    for variable, label in zip(variables, labels, strict=True):
        groups.setdefault(label, []).append(variable)
        order.add(label)
    for needing, needed in edges:
        if labels[needing] != labels[needed]:
            order.add(labels[needing], labels[needed])
    return [groups[label] for label in order.static_order()]
