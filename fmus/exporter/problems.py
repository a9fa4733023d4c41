"""The two problems in every model: finding the initial state, and finding the derivatives from a state."""

from collections.abc import Sequence
from dataclasses import dataclass

from plantloop.errors import InputError, listed
from plantloop.fmus.exporter.lowering import Dae, Role, Row
from plantloop.fmus.exporter.sorting import Analysed, System, analyse, solve
from plantloop.fmus.exporter.structure import Matching, members
from plantloop.fmus.exporter.values import is_symbolic


@dataclass(frozen=True)
class Problems:
    """Variables go by their position in `dae.scalars`, which is also their FMI value reference.

    `exact` are the states that start at a plain number, which the FMU's user may set.
    """

    dae: Dae
    running: System
    initial: System
    exact: frozenset[int]

    def having(self, *roles: Role) -> list[int]:
        return _having(self.dae, *roles)

    @property
    def derivatives(self) -> list[int]:
        """In the order of the states."""
        return self.having(Role.DERIVATIVE)

    @property
    def outputs(self) -> list[int]:
        solved = self.having(Role.STATE, Role.ALGEBRAIC)
        return [i for i in solved if self.dae.scalars[i].declaration.causality == "output"]


def pose(dae: Dae) -> Problems:
    equations = analyse(dae.rows, dae.scalars)
    running = solve(_match_running(dae, equations), dae.scalars)
    matched, exact = _match_initial(dae, equations)
    return Problems(dae, running, solve(matched, dae.scalars), exact)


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
    if refusal := _higher_index(dae, equations, spare[0]):
        raise refusal
    raise spare[0].row.place.error(
        f"{dae.flat.name} is structurally singular: this equation has no variable left to determine,"
        f" and none is left for {names}."
    )


def _higher_index(dae: Dae, equations: Sequence[Analysed], spare: Analysed) -> InputError | None:
    """The index is what is wrong if the equations match once a state may stand for its derivative."""
    derivative_of = dict(zip(_having(dae, Role.STATE), _having(dae, Role.DERIVATIVE), strict=True))
    bits, matching = _bits(_having(dae, Role.DERIVATIVE, Role.ALGEBRAIC)), Matching()
    for i, equation in enumerate(equations):
        states = [
            derivative_of[variable] for variable in members(equation.candidates) if variable in derivative_of
        ]
        if not matching.add(i, equation.candidates & bits | _bits(states)):
            return None
    tied = listed(dae.scalars[v].name for v in members(spare.incidence.uses) if v in derivative_of)
    what = f"a higher index than 1 (this equation constrains {tied or 'states'}, under der() elsewhere)"
    return spare.row.place.unsupported(what, "Merge the tied states, or put a resistance between them.")


def _match_initial(dae: Dae, running: Sequence[Analysed]) -> tuple[dict[int, Analysed], frozenset[int]]:
    """The start value of a state that is not `fixed` is used only if nothing else determines the state."""
    scalars = dae.scalars
    unknowns = _having(dae, Role.CALCULATED, Role.STATE, Role.DERIVATIVE, Role.ALGEBRAIC)
    bindings = [
        Row(scalar.symbol, scalar.binding, scalar.declaration.place)
        for scalar in dae.having(Role.CALCULATED)
        if scalar.binding is not None
    ]
    fixed = [i for i in _having(dae, Role.STATE, Role.ALGEBRAIC) if scalars[i].is_fixed]
    free = sorted(
        (i for i in _having(dae, Role.STATE) if i not in fixed), key=lambda i: scalars[i].start is None
    )
    starts = {
        Row(scalar.symbol, 0.0 if scalar.start is None else scalar.start, scalar.declaration.place): i
        for i in fixed + free
        for scalar in [scalars[i]]
    }
    equations = [*running, *analyse([*bindings, *dae.initial_rows, *starts], scalars)]

    bits, matching = _bits(unknowns), Matching()
    required = len(equations) - len(free)
    for i, equation in enumerate(equations):
        candidates = equation.candidates & bits
        if equation.row in starts or equation.row in bindings:
            candidates &= 1 << next(iter(equation.defines), len(scalars))
        if not matching.add(i, candidates) and i < required:
            what = "this fixed start value" if equation.row in starts else "this equation"
            raise equation.row.place.error(
                f"there are too many initial conditions: {what} determines nothing."
            )
    for variable in unknowns:
        if variable not in matching.row_of:
            missing = scalars[variable]
            raise missing.declaration.place.error(f"no initial equation is left to determine {missing.name}.")

    matched = {variable: equations[row] for variable, row in matching.row_of.items()}
    exact = frozenset(
        variable
        for variable, equation in matched.items()
        if equation.row in starts
        and scalars[variable].role is Role.STATE
        and not is_symbolic(equation.row.right)
    )
    return {variable: equation for variable, equation in matched.items() if variable not in exact}, exact
