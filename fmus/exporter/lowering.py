"""A flat model's equations and algorithms, lowered to scalar equations."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import casadi as ca

from plantloop.fmus.exporter import functions, syntax, values
from plantloop.fmus.exporter.algorithms import Algorithm
from plantloop.fmus.exporter.dae import Dae, Equations, Row, expressions_in, substituted
from plantloop.fmus.exporter.expressions import blaming
from plantloop.fmus.exporter.holding import with_held_switches
from plantloop.fmus.exporter.stillness import traces
from plantloop.fmus.exporter.structure import column
from plantloop.fmus.exporter.syntax import Declaration, FlatModel, Statement
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.temporal import Temporal
from plantloop.fmus.exporter.values import Value, is_symbolic
from plantloop.fmus.exporter.vanishing import without_vanished
from plantloop.fmus.exporter.variables import Preference, Role, Scalar

_VARYING = (
    Role.TIME,
    Role.ALGEBRAIC,
    Role.DERIVATIVE,
)  # a parameter may take the value that an input starts with


def lower(flat: FlatModel, files: TableFiles, *, is_strict: bool = False, holds_all: bool = False) -> Dae:
    """With `holds_all`, conditions keep their value between events even in a model that has no discrete state.

    If it `is_strict`, a parameter is frozen if its value takes a variable out of an equation. Otherwise it can be set.
    """
    try:
        return _Lowering(flat, files, is_strict=is_strict).dae(holds_all)
    except RecursionError:
        what = "a recursion whose end depends on a variable, or a parameter defined by itself,"
        raise flat.place.unsupported(what, "Use a loop with a fixed greatest count.") from None


class _Lowering(Temporal):
    def __init__(self, flat: FlatModel, files: TableFiles, *, is_strict: bool) -> None:
        super().__init__(flat, files)
        self._is_strict = is_strict

    def dae(self, holds_all: bool) -> Dae:
        flat = self.flat
        declarations = [flat.declarations[name] for name in flat.variables]
        numeric = [
            d for d in declarations if d.variability != "constant" and d.type not in ("String", "Object")
        ]
        declared = [scalar for declaration in numeric for scalar in self.elements(declaration.name)]
        self.freeze(scalar for scalar in declared if scalar.name in flat.structural)
        bindings = [
            syntax.Equality(syntax.Name(found.name, found.place), found.binding, found.place)
            for found in declarations
            if found.varies
            and found.binding is not None
            and found.causality != "input"
            and 0 not in found.shape
        ]
        rows = self._rows([*flat.running.equations, *bindings])
        rows += [
            row for body in flat.running.algorithms for row in Algorithm(self).rows(body, is_initial=False)
        ]
        checks, self.checks = self.checks, []
        with self.events("smooth"):
            initial_rows = self._rows(flat.initial.equations)
            initial_rows += [
                row for body in flat.initial.algorithms for row in Algorithm(self).rows(body, is_initial=True)
            ]
        for declaration in numeric:
            self._read_attributes(declaration)
        strings = [scalar for declaration in declarations for scalar in self._string(declaration)]
        self._check_pres()
        equations = Equations(
            rows=rows + self.own_rows,
            initial_rows=initial_rows + self.own_initial_rows,
            switches=self.switches,
            checks=checks,
            initial_checks=self.parameter_checks + self.checks,
            jumps=self.jumps,
            delays=self.delays,
        )
        equations = substituted(equations, self._constants() | traces(self.traces, rows, self))
        equations = with_held_switches(equations, self, holds_all=holds_all)
        if self._is_strict:
            equations = without_vanished(equations, self)
        for scalar in declared:
            if scalar.role is Role.PARAMETER and (is_symbolic(scalar.binding) or scalar.declaration.is_final):
                scalar.role = Role.CALCULATED
        scalars = [self.time, *declared, *self._derivatives(declared, equations), *strings]
        return Dae(flat, scalars + self._hidden(scalars, equations), equations, self.flags, self.tables.data)

    def _constants(self) -> dict[Scalar, Value]:
        """What was used as a symbol before it turned out to be a number."""
        every = self.by_symbol.values()
        found = {scalar: scalar.default for scalar in every if scalar.role is Role.STRUCTURAL}
        return found | {s.derivative: 0 for s in every if s.derivative and s.is_discrete}

    def _used(self, tree: object) -> set[Scalar]:
        return set(self.scalars_in(column(list(expressions_in(tree)))))

    def _derivatives(self, declared: Sequence[Scalar], equations: Equations) -> list[Scalar]:
        """Those that are used, in the order of their variables."""
        used, found = self._used(equations), []
        for scalar in [*declared, *(s for s in self.by_symbol.values() if s.is_hidden)]:
            chain = [scalar]
            while chain[-1].derivative:
                chain.append(chain[-1].derivative)
            while len(chain) > 1 and chain[-1] not in used:
                chain.pop()
                chain[-1].derivative = None
            found += chain[1:]
        return found

    def _hidden(self, listed: Sequence[Scalar], equations: Equations) -> list[Scalar]:
        used = self._used(
            [equations, [scalar.binding for scalar in listed], [scalar.start for scalar in listed]]
        )
        used |= {scalar for delay in equations.delays for scalar in delay.memory}
        for scalar in self.by_symbol.values():
            scalar.pre = scalar.pre if scalar.pre in used else None
        if strange := [s for s in used - set(listed) if not s.is_hidden]:
            raise strange[0].declaration.place.error(f"{strange[0].name} is not a variable of this model")
        return [scalar for scalar in self.by_symbol.values() if scalar.is_hidden and scalar in used]

    def _check_pres(self) -> None:
        for scalar, place in self.early_pres:
            scalar.is_discrete |= scalar.role is Role.INPUT
            if scalar.is_continuous:
                raise place.error(
                    f"{scalar.name} changes all the time, so pre() of it is allowed only inside a when"
                )

    def _string(self, declaration: Declaration) -> Iterator[Scalar]:
        if declaration.type == "String" and declaration.variability != "constant" and not declaration.shape:
            text = self.lookup(declaration.name, declaration.place)
            if isinstance(text, str):
                yield Scalar(
                    declaration.name, declaration, Role.STRUCTURAL, ca.SX.sym(declaration.name), default=text
                )

    def _read_attributes(self, declaration: Declaration) -> None:
        elements, attributes = self.elements(declaration.name), declaration.attributes
        for key in ("min", "max", "nominal"):
            for scalar, limit in zip(elements, self.each(declaration, attributes.get(key)), strict=True):
                if (number := self.number(limit)) is not None and math.isfinite(number):
                    scalar.limits[key] = number
        for scalar, unit in zip(
            elements, self.each(declaration, attributes.get("unit"), is_text=True), strict=True
        ):
            scalar.unit = unit if isinstance(unit, str) else ""
        if declaration.varies:
            wishes = self.each(declaration, attributes.get("stateSelect"))
            for scalar, is_fixed, wish in zip(elements, self.fixed(declaration), wishes, strict=True):
                scalar.is_fixed, scalar.preference = (
                    is_fixed,
                    Preference(self.whole(3 if wish is None else wish)),
                )
        elif all(scalar.is_fixed for scalar in elements):
            for scalar in elements:
                self.default(scalar)
                if varying := [
                    other.name for other in self.scalars_in(scalar.binding) if other.role in _VARYING
                ]:
                    raise declaration.place.error(
                        f"the parameter {scalar.name} cannot depend on the variable {varying[0]}"
                    )
            return
        is_input = declaration.causality == "input"
        starts = self.each(declaration, (is_input and declaration.binding) or attributes.get("start"))
        bindings = self.each(declaration, None if declaration.varies else declaration.binding)
        for scalar, start, binding in zip(elements, starts, bindings, strict=True):
            if scalar.is_parameter and scalar.is_fixed:
                self.default(scalar)
                continue
            scalar.start, scalar.binding = start, binding
            if (
                is_input and is_symbolic(start) and self.frozen(start) is None
            ):  # an FMU's input starts at a number
                what = f"a varying value for the input {scalar.name}"
                raise declaration.place.error(
                    f"{what} is not supported. Remove input, or drive it from the scenario."
                )
            least = 1.0 if declaration.type == "Enumeration" else 0.0
            nearest = min(max(least, scalar.limits.get("min", least)), scalar.limits.get("max", math.inf))
            known = self.number(start)
            scalar.default = nearest if known is None else known

    def _rows(self, equations: Sequence[Statement]) -> list[Row]:
        rows: list[Row] = []
        for equation in equations:
            with blaming(equation.place):
                rows += self._rows_of(equation)
        return rows

    def _rows_of(self, equation: Statement) -> list[Row]:
        match equation:
            case syntax.Equality():
                results = functions.results_of(self, equation, {})
                pairs = (pair for left, right in results for pair in self._pairs(self.value(left, {}), right))
                return [Row(left, right, equation.place) for left, right in pairs]
            case syntax.If():
                then, otherwise = (partial(self._rows, body) for body in (equation.then, equation.otherwise))
                return list(self.branch(self.value(equation.condition, {}), then, otherwise, self._either))
            case syntax.When():
                return self._when(equation)
            case syntax.Effect():
                self.value(equation.call, {})
                return []
        raise ValueError("this is not an equation")

    def _pairs(self, left: Value, right: Value) -> Iterator[tuple[Value, Value]]:
        if isinstance(left, dict):
            for key, item in left.items():
                if self._holds_unknowns(item) or self._holds_unknowns(right[key]):
                    yield from self._pairs(item, right[key])
        elif not values.scalars(left) and not values.scalars(right):
            return
        elif values.common_shape((left, right), with_scalars=False):
            for pair in zip(left.flat, right.flat, strict=True):
                yield from self._pairs(*pair)
        elif all(isinstance(side, int | float | ca.SX) for side in (left, right)):
            yield left, right
        else:
            raise ValueError("both sides of an equation must be numbers, Booleans or items of an enumeration")

    def _holds_unknowns(self, value: Value) -> bool:
        items = values.scalars(value)
        inner = (
            self._holds_unknowns(field) for item in items if isinstance(item, dict) for field in item.values()
        )
        return any(inner) or any(
            not (s.is_parameter and s.is_fixed) for item in items for s in self.scalars_in(item)
        )

    def _either(self, condition: Value, taken: list[Row], other: list[Row]) -> list[Row]:
        """Rows that define one variable are paired, whatever their order."""
        if len(taken) != len(other):
            raise ValueError(f"one branch has {len(taken)} equations, and the other {len(other)}")
        rest = list(other)
        partners = []
        for row in taken:
            alike = (
                found for found in rest if self.scalar_of(row.left) and values.is_same(found.left, row.left)
            )
            partners.append(partner := next(alike, None))
            rest = [found for found in rest if found is not partner]
        pairs = [(row, partner or rest.pop(0)) for row, partner in zip(taken, partners, strict=True)]
        if not all(self._is_alike(*pair) for pair in pairs) and self.number(condition) is not None:
            raise ValueError("these branches differ in form")  # so their parameters decide now
        return [
            Row(values.select(condition, a.left, b.left), values.select(condition, a.right, b.right), a.place)
            for a, b in pairs
        ]

    def _is_alike(self, one: Row, other: Row) -> bool:
        def unknowns(*sides: Value) -> set[Scalar]:
            return {s for side in sides for s in self.scalars_in(side) if not (s.is_parameter and s.is_fixed)}

        differing = unknowns(one.left, one.right) ^ unknowns(other.left, other.right)
        is_same_left = bool(left := unknowns(one.left)) and left == unknowns(other.left)
        is_close = is_same_left and not any(scalar.primitive for scalar in differing)
        return not differing or (is_close and not self._is_strict)

    def _when(self, clause: syntax.When) -> list[Row]:
        found: dict[Scalar, Row] = {}
        for i, (is_active, body) in enumerate(self.activations(clause, {})):
            with self.inside_when(is_active):
                rows = self._rows(body)
            targets = [self._assigned_by(row) for row in rows]
            if len(set(targets)) < len(targets) or (i and set(targets) != set(found)):
                raise ValueError("each branch of a when-equation must define the same variables, once each")
            for scalar, row in zip(targets, rows, strict=True):
                otherwise = found[scalar].right if i else self.pre_of(scalar)
                found[scalar] = Row(scalar.symbol, ca.if_else(is_active, row.right, otherwise), row.place)
        return list(found.values())

    def _assigned_by(self, row: Row) -> Scalar:
        scalar = self.scalar_of(row.left)
        if scalar is None or scalar.role is not Role.ALGEBRAIC:
            raise row.place.error("inside a when, the left side must be one variable of the model")
        scalar.is_discrete = True
        return scalar
