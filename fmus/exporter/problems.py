"""The problems in every model: finding its initial state, the derivatives from a state, and what an event changes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca

from plantloop.errors import InputError, listed
from plantloop.fmus.exporter.conditions import Check, Level
from plantloop.fmus.exporter.dae import Dae, Equations, Row
from plantloop.fmus.exporter.lowering import lower
from plantloop.fmus.exporter.reduction import reduced
from plantloop.fmus.exporter.sorting import Analysed, DiscreteLoopError, System, analyse, solve
from plantloop.fmus.exporter.structure import Matching
from plantloop.fmus.exporter.syntax import Builtin, FlatModel, When, walk
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.values import is_symbolic
from plantloop.fmus.exporter.variables import Role, Scalar

_CONSISTENT = 1e-6  # by how much a spare initial condition may be off, relative to its size


@dataclass(frozen=True)
class Problems:
    """Variables go by their position in `dae.scalars`, which is also their FMI value reference.

    `phases` has the equations and their solution for running and initial, and for event if that differs from running.
    `exact` are the states that start at a plain number, which the FMU's user may set.
    """

    dae: Dae
    phases: dict[str, tuple[Equations, System]]
    exact: frozenset[int]

    def having(self, *roles: Role) -> list[int]:
        return _having(self.dae, *roles)

    @cached_property
    def position(self) -> dict[Scalar, int]:
        return {scalar: i for i, scalar in enumerate(self.dae.scalars)}

    @property
    def running(self) -> System:
        return self.phases["running"][1]

    @property
    def derivatives(self) -> list[int]:
        """In the order of the states."""
        return [self.position[state.derivative] for state in self.dae.having(Role.STATE) if state.derivative]

    @property
    def outputs(self) -> list[int]:
        solved = self.having(Role.STATE, Role.ALGEBRAIC)
        return [i for i in solved if self.dae.scalars[i].declaration.causality == "output"]


def pose(flat: FlatModel, files: TableFiles) -> Problems:
    """Most models are plain: continuous, and of index 1. Only the others need their exact structure known."""
    if not _has_events(flat):
        dae = lower(flat, files)
        with suppress(InputError):  # which the strict attempt overcomes, or repeats
            if not (dae := reduced(dae)).is_reduced:
                return _posed(dae)
    try:
        return _strictly(flat, files, holds_all=False)
    except DiscreteLoopError:  # which held conditions may cut
        return _strictly(flat, files, holds_all=True)


def _has_events(flat: FlatModel) -> bool:
    sections = (*flat.running.equations, *flat.running.algorithms)
    nodes = walk((*sections, *(flat.declarations[name].binding for name in flat.variables)))
    return any(isinstance(node, When) or (isinstance(node, Builtin) and node.name == "pre") for node in nodes)


def _strictly(flat: FlatModel, files: TableFiles, *, holds_all: bool) -> Problems:
    dae = lower(flat, files, is_strict=True, holds_all=holds_all)
    try:
        return _posed(reduced(dae))
    except InputError:  # a function that states its own derivative may have to be solved for its input
        if all(scalar.given_rate is None for scalar in dae.scalars):
            raise
    dae = lower(flat, files, is_strict=True, holds_all=holds_all)
    for scalar in dae.scalars:
        scalar.given_rate = None
    return _posed(reduced(dae))


def _posed(dae: Dae) -> Problems:
    phases = {}
    for phase in ("running", "event")[
        : 1 + (dae.flags.event in dae.scalars or dae.flags.initial in dae.scalars)
    ]:
        equations = dae.during(phase)
        phases[phase] = (
            equations,
            solve(_match_running(dae, analyse(equations.rows, dae.scalars)), dae.scalars),
        )
    equations = dae.during("initial")
    matched, exact, spare = _match_initial(dae, equations)
    equations = replace(equations, initial_checks=[*equations.initial_checks, *spare])
    return Problems(dae, phases | {"initial": (equations, solve(matched, dae.scalars))}, exact)


def _having(dae: Dae, *roles: Role) -> list[int]:
    return [i for i, scalar in enumerate(dae.scalars) if scalar.role in roles]


def _bits(variables: Sequence[int]) -> int:
    return sum(1 << variable for variable in variables)


def _match_running(dae: Dae, equations: Sequence[Analysed]) -> dict[int, Analysed]:
    unknowns = _having(dae, Role.DERIVATIVE, Role.ALGEBRAIC)
    bits, matching = _bits(unknowns), Matching()
    spare = [
        equation for i, equation in enumerate(equations) if not matching.add(i, equation.candidates & bits)
    ]
    missing = [dae.scalars[variable] for variable in unknowns if variable not in matching.row_of]
    if not spare and not missing:
        return {variable: equations[row] for variable, row in matching.row_of.items()}

    names = listed(scalar.name for scalar in missing)
    counts = f"{dae.flat.name} is unbalanced, with {len(equations)} equations for {len(unknowns)} unknowns"
    if len(equations) < len(unknowns):
        raise missing[0].declaration.place.error(f"{counts}. No equation is left to determine {names}.")
    if len(equations) > len(unknowns):
        raise spare[0].row.place.error(f"{counts}. This one has no variable left to determine.")
    raise spare[0].row.place.error(
        f"{dae.flat.name} is structurally singular: this equation has no variable left to determine,"
        f" and none is left for {names}."
    )


def _start_rows(dae: Dae) -> tuple[dict[Row, Scalar], dict[Row, Scalar]]:
    """Those that must hold, and in order those that hold only if nothing else determines their variable."""

    def rows(scalars: Sequence[Scalar]) -> dict[Row, Scalar]:
        found = {}
        for scalar in scalars:
            own = scalar.pre if scalar.is_discrete and scalar.pre else scalar
            start = float(scalar.declaration.type == "Enumeration") if scalar.start is None else scalar.start
            found[Row(own.symbol, start, scalar.declaration.place)] = own
        return found

    in_sets = {state for found in dae.state_sets for state in found.states}
    chosen = [found.candidates[int(choice.default)] for found in dae.state_sets for choice in found.choices]
    others = [scalar for found in dae.state_sets for scalar in found.candidates if scalar not in chosen]
    states = [*(scalar for scalar in dae.having(Role.STATE) if scalar not in in_sets), *chosen, *others]
    variables = dae.having(Role.STATE, Role.ALGEBRAIC)
    discrete = [scalar for scalar in variables if scalar.is_discrete and scalar.pre]
    fixed = [scalar for scalar in variables if scalar.is_fixed and (scalar.pre or not scalar.is_discrete)]
    free = sorted(
        (scalar for scalar in states if not scalar.is_fixed), key=lambda scalar: scalar.start is None
    )
    unchanged = {
        Row(scalar.pre.symbol, scalar.symbol, scalar.declaration.place): scalar.pre
        for scalar in dae.scalars
        if scalar.pre and scalar not in discrete
    }
    return rows(fixed), unchanged | rows([*(scalar for scalar in discrete if not scalar.is_fixed), *free])


def _match_initial(dae: Dae, given: Equations) -> tuple[dict[int, Analysed], frozenset[int], list[Check]]:
    """Where states are tied, each may well have its initial condition. Those that are spare need only agree."""
    scalars, position = dae.scalars, {scalar: i for i, scalar in enumerate(dae.scalars)}
    unknowns = _having(dae, Role.CALCULATED, Role.STATE, Role.DERIVATIVE, Role.ALGEBRAIC, Role.PRE)
    bindings = {
        Row(scalar.symbol, scalar.binding, scalar.declaration.place): scalar
        for scalar in dae.having(Role.CALCULATED)
        if scalar.binding is not None
    }
    fixed, free = _start_rows(dae)
    equations = analyse([*given.rows, *bindings, *given.initial_rows, *fixed, *free], scalars)

    bits, matching, owners, spare = _bits(unknowns), Matching(), bindings | fixed | free, []
    for i, equation in enumerate(equations):
        row = equation.row
        candidates = equation.candidates & bits & (1 << position[owners[row]] if row in owners else bits)
        if not matching.add(i, candidates) and row not in free:
            what = f"the fixed start value of {fixed[row].name}" if row in fixed else "this equation"
            if not dae.is_reduced or i < len(given.rows) + len(bindings):
                raise row.place.error(f"there are too many initial conditions: {what} determines nothing.")
            gap = ca.fabs(equation.residual) / (1e-3 + ca.fabs(row.left) + ca.fabs(row.right))
            message = f"there are too many initial conditions: {what} contradicts the others"
            spare.append(Check(gap > _CONSISTENT, (message,), Level.ERROR, row.place))
    for variable in unknowns:
        if variable not in matching.row_of:
            missing = scalars[variable]
            raise missing.declaration.place.error(f"no initial equation is left to determine {missing.name}.")

    matched = {variable: equations[row] for variable, row in matching.row_of.items()}
    exact = frozenset(
        variable
        for variable, equation in matched.items()
        if equation.row in owners
        and scalars[variable].role is Role.STATE
        and not is_symbolic(equation.row.right)
    )
    return (
        {variable: equation for variable, equation in matched.items() if variable not in exact},
        exact,
        spare,
    )
