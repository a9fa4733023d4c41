"""A flat model's variables as CasADi symbols, and the numbers that its parameters have by default."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto

import casadi as ca
import numpy as np

from plantloop.fmus.exporter import functions, syntax, values
from plantloop.fmus.exporter.conditions import Check
from plantloop.fmus.exporter.expressions import Evaluator, Scope, blaming
from plantloop.fmus.exporter.syntax import Declaration, Expression, Place
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.tables import Tables
from plantloop.fmus.exporter.values import Value, is_symbolic


class Role(Enum):
    TIME = auto()
    STRUCTURAL = auto()  # a parameter that only a new export can change
    PARAMETER = auto()
    CALCULATED = auto()  # a parameter that is found at initialisation
    INPUT = auto()
    STATE = auto()
    DERIVATIVE = auto()
    ALGEBRAIC = auto()
    PRE = auto()  # a variable's value before the event
    MEMORY = auto()  # what the runtime sets: a flag, a held condition, a delayed value, a choice of state


class Preference(Enum):  # the items of StateSelect
    NEVER = 1
    AVOID = 2
    DEFAULT = 3
    PREFER = 4
    ALWAYS = 5


@dataclass(eq=False)
class Scalar:
    """`start` may be an expression of parameters; `default` is its number, or a parameter's value.

    One that `is_discrete` changes only at events. One that `is_hidden` is not listed in the FMU.
    `given_rate` is a derivative that the model's author has stated.
    """

    name: str
    declaration: Declaration
    role: Role
    symbol: Value
    binding: Value = None
    start: Value = None
    is_fixed: bool = False
    default: Value = None
    limits: dict[str, float] = field(default_factory=dict)
    unit: str = ""
    preference: Preference = Preference.DEFAULT
    is_discrete: bool = False
    is_hidden: bool = False
    derivative: "Scalar | None" = None
    primitive: "Scalar | None" = None  # that of which it is the derivative
    pre: "Scalar | None" = None
    given_rate: Value = None

    @property
    def is_real(self) -> bool:
        return self.declaration.type == "Real"

    @property
    def is_parameter(self) -> bool:
        return self.role in (Role.STRUCTURAL, Role.PARAMETER, Role.CALCULATED)

    @property
    def is_continuous(self) -> bool:
        return self.is_real and not (
            self.is_discrete or self.is_parameter or self.role in (Role.PRE, Role.MEMORY)
        )

    @property
    def nominal(self) -> float:
        return abs(self.limits.get("nominal", 1.0)) or 1.0


class Variables(Evaluator):
    """A variable is declared when it is first named. `structural` names the parameters that have been frozen."""

    def __init__(self, declarations: Mapping[str, Declaration], place: Place, files: TableFiles) -> None:
        super().__init__()
        self.declarations, self.place = declarations, place
        self.structural: set[str] = set()
        self.parameter_checks: list[Check] = []
        self.by_symbol: dict[int, Scalar] = {}
        self._elements: dict[str, list[Scalar]] = {}
        self._values: dict[str, Value] = {}
        self._bound: set[str] = set()
        self.time = self.new(
            "time", Declaration("time", "Real", "continuous", place, description="Simulation time"), Role.TIME
        )
        self.time.unit, self.time.default = "s", 0.0
        self._values["time"] = self.time.symbol
        self.tables = Tables(files, self.hidden("the tables", "Real", Role.MEMORY, place).symbol)

    def new(self, name: str, declaration: Declaration, role: Role) -> Scalar:
        # A keyword needs quotes in Modelica, but not as the name of a signal.
        plain = re.sub(r"^'(flow|stream|input|output)'$", r"\1", name)
        scalar = Scalar(plain, declaration, role, ca.SX.sym(name))
        scalar.is_discrete = declaration.type != "Real" or declaration.variability == "discrete"
        self.by_symbol[scalar.symbol.element_hash()] = scalar
        return scalar

    def hidden(self, name: str, kind: syntax.Type, role: Role, place: Place) -> Scalar:
        scalar = self.new(name, Declaration(name, kind, "continuous", place), role)
        scalar.is_hidden, scalar.default = True, 0.0
        return scalar

    def elements(self, name: str) -> list[Scalar]:
        if name not in self._elements:
            declaration = self.declarations[name]
            role = Role.INPUT if declaration.causality == "input" else Role.ALGEBRAIC
            names = [syntax.element_name(name, index) for index in np.ndindex(declaration.shape)]
            self._elements[name] = found = [self.new(own, declaration, role) for own in names]
            if not declaration.varies:
                for scalar, is_fixed in zip(found, self.fixed(declaration), strict=True):
                    scalar.is_fixed, scalar.role = is_fixed, Role.PARAMETER if is_fixed else Role.CALCULATED
        return self._elements[name]

    def fixed(self, declaration: Declaration) -> list[bool]:
        given = [self.frozen(item) for item in self.each(declaration, declaration.attributes.get("fixed"))]
        return [not declaration.varies if item is None else bool(item) for item in given]

    def lookup(self, name: str, place: Place) -> Value:
        if name not in self._values:
            declaration = self.declarations[name]
            if declaration.type == "String" and declaration.varies:
                raise declaration.place.unsupported(f"the String variable {name}", "Make it a parameter.")
            if declaration.variability == "constant" or declaration.type in ("String", "Object"):
                self._values[name] = self._of_parameters(declaration, _given(declaration))
            else:
                self._values[name] = values.shaped(map(self._meaning, self.elements(name)), declaration.shape)
        return self._values[name]

    def _meaning(self, scalar: Scalar) -> Value:
        """A parameter that nobody can set is its number, so that what it switches off is gone."""
        if scalar.role is Role.PARAMETER and scalar.declaration.is_final:
            self._bind(scalar.declaration)
            return scalar.symbol if is_symbolic(scalar.binding) else _typed(scalar, scalar.binding)
        return _typed(scalar, scalar.default) if scalar.role is Role.STRUCTURAL else scalar.symbol

    def temporal(self, node: syntax.Builtin, scope: Scope) -> Value:
        """Only its size can matter outside the equations."""
        if node.name == "semiLinear":
            return values.elementwise(values.semi_linear)(
                *(self.value(part, scope) for part in node.arguments)
            )
        stand_in = self.value(node.arguments[0], scope) if node.arguments and node.name != "sample" else 0
        return stand_in if node.name == "homotopy" else values.add(stand_in, self.time.symbol)

    def outputs(self, call: syntax.Call, scope: Scope) -> list[Value]:
        arguments = [self.value(argument, scope) for argument in call.arguments]
        named = {label: self.value(argument, scope) for label, argument in call.named}
        return functions.call(self, self.value(call.function, scope), arguments, named, call.place)

    def scalar_of(self, value: Value) -> Scalar | None:
        """The variable that it is, if it is nothing more."""
        return (
            self.by_symbol.get(value.element_hash()) if is_symbolic(value) and value.is_symbolic() else None
        )

    def scalars_in(self, value: Value) -> list[Scalar]:
        return (
            [self.by_symbol[symbol.element_hash()] for symbol in ca.symvar(value)]
            if is_symbolic(value)
            else []
        )

    def frozen(self, value: Value) -> Value:
        if values.shape(value):
            items = [self.frozen(item) for item in value.flat]
            return None if any(item is None for item in items) else values.shaped(items, value.shape)
        if isinstance(value, tuple):  # a text with numbers in it
            pieces = [None if piece is values.UNKNOWN_TEXT else self.frozen(piece) for piece in value]
            return None if None in pieces else "".join(p if isinstance(p, str) else f"{p:g}" for p in pieces)
        known = self.number(value)
        if known is not None:
            self.freeze(self.scalars_in(value))
        return known

    def is_evaluated(self, condition: Value) -> bool:
        return all(map(self._is_evaluated, self.scalars_in(condition)))

    def _is_evaluated(self, scalar: Scalar) -> bool:
        if not scalar.is_parameter or self.default(scalar) is None:
            return False
        is_asked = scalar.role is Role.STRUCTURAL or scalar.declaration.is_evaluated
        return is_asked or (is_symbolic(scalar.binding) and self.is_evaluated(scalar.binding))

    def freeze(self, parameters: Iterable[Scalar]) -> None:
        for parameter in parameters:
            if parameter.role is not Role.STRUCTURAL and self.default(parameter) is not None:
                parameter.role = Role.STRUCTURAL
                self.structural.add(parameter.name)
                self._values.pop(parameter.declaration.name, None)
                self.freeze(self.scalars_in(parameter.binding))

    def number(self, value: Value) -> Value:
        """The value with every parameter at its default, or None if more than parameters decide it."""
        if not is_symbolic(value):
            return value
        parameters = self.scalars_in(value)
        if not all(parameter.is_parameter for parameter in parameters):
            return None
        defaults = [self.default(parameter) for parameter in parameters]
        if None in defaults or value.is_symbolic():
            return None if None in defaults else defaults[0]
        symbols = ca.vertcat(ca.SX(0, 1), *(parameter.symbol for parameter in parameters))
        return float(ca.Function("number", [symbols], [value])(defaults))

    def default(self, scalar: Scalar) -> Value:
        if not scalar.is_parameter or not scalar.is_fixed:
            return None
        if scalar.default is None:
            self._bind(scalar.declaration)
            scalar.default = self.number(scalar.binding)
        return scalar.default

    def _bind(self, declaration: Declaration) -> None:
        if declaration.name not in self._bound:
            bindings = self.each(declaration, _given(declaration))
            for element, binding in zip(self.elements(declaration.name), bindings, strict=True):
                element.binding = binding
            self._bound.add(declaration.name)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For an attribute or a parameter's value, whatever the branch or function that first asks for it."""
        outer = self.reached, self.checks
        self.reached, self.checks = True, self.parameter_checks
        try:
            with self.events("smooth"):
                yield
        finally:
            self.reached, self.checks = outer

    def each(
        self, declaration: Declaration, node: Expression | None, *, is_text: bool = False
    ) -> list[Value]:
        """The value for each of its elements."""
        if node is None:
            return [None] * math.prod(declaration.shape)
        found = values.scalars(self._of_parameters(declaration, node))
        if not is_text and not all(isinstance(item, int | float | ca.SX) for item in found):
            raise declaration.place.error(
                f"{declaration.name} is given something else where a number is needed"
            )
        return found

    def _of_parameters(self, declaration: Declaration, node: Expression) -> Value:
        with self.aside(), blaming(declaration.place):
            sizes = declaration.shape
            if not math.prod(sizes):
                return values.shaped((), sizes)
            value = self.value(node, {})
            if values.shape(value) != sizes[len(sizes) - len(values.shape(value)) :]:
                given = list(values.shape(value))
                raise ValueError(f"{declaration.name} has size {list(sizes)}, but is given size {given}")
            items = values.scalars(value)
            return values.shaped(items * (math.prod(sizes) // len(items)), sizes)


def _typed(scalar: Scalar, number: Value) -> Value:
    if scalar.declaration.type == "Boolean":
        return bool(number)
    return number if scalar.is_real or not math.isfinite(number) else round(number)


def _given(declaration: Declaration) -> Expression:
    given = declaration.binding or declaration.attributes.get("start")
    if given is None and 0 not in declaration.shape and declaration.type != "String":
        raise declaration.place.error(
            f"the {declaration.variability} {declaration.name.split(' (')[0]} has no value"
        )
    return given or syntax.Constant("")
