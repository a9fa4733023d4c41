"""Index reduction: equations that tie states to each other are differentiated until every derivative is determined.

C. C. Pantelides, "The consistent initialization of differential-algebraic systems" (1988), finds which those are.
`selection` then chooses the states, and the other derivatives become plain unknowns: the dummy derivatives of
S. E. Mattsson and G. Söderlind, "Index reduction in differential-algebraic equations using dummy derivatives" (1993).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import casadi as ca

from plantloop.errors import InputError
from plantloop.fmus.exporter.dae import Dae, Row
from plantloop.fmus.exporter.selection import Constraint, with_states
from plantloop.fmus.exporter.sorting import analyse
from plantloop.fmus.exporter.structure import Matching, column, incidences, members
from plantloop.fmus.exporter.syntax import Declaration
from plantloop.fmus.exporter.temporal import derivative_of
from plantloop.fmus.exporter.values import Value, is_same
from plantloop.fmus.exporter.variables import Preference, Role, Scalar


def reduced(dae: Dae) -> Dae:
    """With its states chosen. A model that is singular is left as it is, for `problems` to explain."""
    for jump in dae.equations.jumps:
        jump.state.preference = Preference.ALWAYS
    free = [scalar for scalar in dae.having(Role.ALGEBRAIC) if scalar.is_continuous and not scalar.derivative]
    for least in (Preference.PREFER, Preference.ALWAYS):
        if wanted := [scalar for scalar in free if scalar.preference.value >= least.value]:
            attempt = _Pantelides(dae)
            try:
                return attempt.reduced(wanted)
            except InputError:  # a variable that depends on an input, say, cannot be a state
                attempt.undo()
    return _Pantelides(dae).reduced([])


@dataclass(eq=False)
class _Equation:
    row: Row
    variables: list[Scalar]  # those that it can determine
    derivative: "_Equation | None" = None


class _Pantelides:
    def __init__(self, dae: Dae) -> None:
        self._dae = dae
        self._added: list[Scalar] = []
        self._before = [(scalar, scalar.role, scalar.derivative) for scalar in dae.scalars]
        self._by_symbol = {scalar.symbol.element_hash(): scalar for scalar in dae.scalars}
        self._owners: dict[Scalar, _Equation] = {}

    def undo(self) -> None:
        for scalar, role, derivative in self._before:
            scalar.role, scalar.derivative = role, derivative

    def reduced(self, wanted: Sequence[Scalar]) -> Dae:
        dae, equations = self._dae, self._continuous()
        if not self._is_regular(equations):
            return with_states(dae, [], [])
        for scalar in wanted:
            self._derivative(scalar)
        for equation in equations:
            self._match(equation)
        constraints, rows = [], []
        for equation in equations:
            chain = [equation]
            while following := chain[-1].derivative:
                chain.append(following)
            rows += [later.row for later in chain[1:]]
            constraints += [Constraint(own.row, len(chain) - 1 - i) for i, own in enumerate(chain[:-1])]
        if rows:
            dae = replace(
                dae, equations=replace(dae.equations, rows=dae.equations.rows + rows), is_reduced=True
            )
        return with_states(dae, self._added, constraints)

    def _is_unknown(self, scalar: Scalar) -> bool:
        return (
            scalar.is_continuous
            and scalar.role in (Role.ALGEBRAIC, Role.DERIVATIVE)
            and scalar.given_rate is None
        )

    def _continuous(self) -> list[_Equation]:
        """Equations of discrete variables have no part in it, nor have those of signals whose rate is given."""
        scalars = self._dae.scalars
        unknowns = sum(1 << i for i, scalar in enumerate(scalars) if self._is_unknown(scalar))
        given = [scalar.symbol for scalar in scalars if scalar.given_rate is not None]
        self._unknowns = [scalars[i] for i in members(unknowns)]
        equations = analyse(self._dae.during("running").rows, scalars)
        declared = sum(1 << i for i, s in enumerate(scalars) if s.is_discrete and s.role is Role.ALGEBRAIC)
        apart = Matching()  # first those that can determine nothing else
        order = sorted(range(len(equations)), key=lambda i: bool(equations[i].candidates & unknowns))
        own = {i for i in order if apart.add(i, equations[i].candidates & declared)}
        return [
            _Equation(equation.row, [scalars[v] for v in members(equation.candidates & unknowns)])
            for i, equation in enumerate(equations)
            if i not in own and not any(is_same(equation.row.left, symbol) for symbol in given)
        ]

    def _is_regular(self, equations: Sequence[_Equation]) -> bool:
        """Differentiating comes to an end if the equations match once a variable may stand for its derivatives."""
        roots = {scalar: i for i, scalar in enumerate(s for s in self._unknowns if not s.primitive)}
        matching = Matching()
        for i, equation in enumerate(equations):
            if not matching.add(i, sum({1 << roots[_root(scalar)] for scalar in equation.variables})):
                return False
        return len(equations) == len(roots)

    def _match(self, equation: _Equation) -> None:
        """If it finds no variable, it and those in its way are too many for their variables: all move up an order."""
        while True:
            reached_from: dict[Scalar, _Equation] = {}
            through: dict[_Equation, Scalar | None] = {equation: None}
            queue = [equation]
            for current in queue:
                for scalar in current.variables:
                    if scalar.derivative or scalar in reached_from:
                        continue
                    reached_from[scalar] = current
                    if scalar not in self._owners:
                        self._swap(scalar, reached_from, through)
                        return
                    through[self._owners[scalar]] = scalar
                    queue.append(self._owners[scalar])
            for scalar in reached_from:
                self._derivative(scalar)
            derivatives = {own: self._differentiated(own) for own in queue}
            for scalar in reached_from:
                self._owners[self._derivative(scalar)] = derivatives[self._owners[scalar]]
            equation = derivatives[equation]

    def _swap(
        self, last: Scalar, reached_from: dict[Scalar, _Equation], through: dict[_Equation, Scalar | None]
    ) -> None:
        scalar: Scalar | None = last
        while scalar:
            self._owners[scalar] = reached_from[scalar]
            scalar = through[reached_from[scalar]]

    def _derivative(self, scalar: Scalar) -> Scalar:
        def make(name: str, declaration: Declaration, role: Role) -> Scalar:
            made = Scalar(name, declaration, role, ca.SX.sym(name), is_hidden=True)
            self._by_symbol[made.symbol.element_hash()] = made
            self._added.append(made)
            return made

        return derivative_of(scalar, make)

    def _differentiated(self, equation: _Equation) -> _Equation:
        row = equation.row
        sides = column([row.left, row.right])
        scalars = [self._by_symbol[symbol.element_hash()] for symbol in ca.symvar(sides)]
        left, right = incidences([row.left, row.right], column([scalar.symbol for scalar in scalars]))
        moving = [
            s
            for i in members(left.slope | right.slope)
            if (s := scalars[i]).is_continuous or self._is_delayed(s)
        ]
        rates = column([self._rate(scalar, row, equation.variables) for scalar in moving])
        new = ca.jtimes(sides, column([scalar.symbol for scalar in moving]), rates) if moving else ca.SX(2, 1)
        new = ca.densify(new)
        equation.derivative = _Equation(
            Row(new[0], new[1], row.place), list(map(self._derivative, equation.variables))
        )
        return equation.derivative

    def _is_delayed(self, scalar: Scalar) -> bool:
        return any(scalar is delay.memory[0] for delay in self._dae.equations.delays)

    def _rate(self, scalar: Scalar, row: Row, tied: Iterable[Scalar]) -> Value:
        names = ", ".join(dict.fromkeys(_root(own).name for own in tied))
        if scalar.role is Role.INPUT:
            need = (
                f"this equation ties {names} to the input {scalar.name}, so the model needs der() of an input"
            )
            raise row.place.error(f"{need}, which is not known. Filter the input through a state.")
        if scalar.role is Role.MEMORY:
            raise row.place.unsupported(f"the derivative of a delay, which {names} needs,")
        if scalar.given_rate is not None:
            return scalar.given_rate
        return 1 if scalar.role is Role.TIME else self._derivative(scalar).symbol


def _root(scalar: Scalar) -> Scalar:
    return _root(scalar.primitive) if scalar.primitive else scalar
