"""A flattened Modelica model: the only form of it that the later stages see."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from plantloop.errors import InputError


@dataclass(frozen=True)
class Place:
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")

    def unsupported(self, what: str, instead: str = "") -> InputError:
        advice = instead or "Export this model with another Modelica tool, and use its FMU."
        return self.error(f"{what} is not supported. {advice}")


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Name:
    name: str
    place: Place


@dataclass(frozen=True)
class Index:
    """A subscript of None stands for `:`."""

    base: "Expression"
    subscripts: tuple["Expression | None", ...]
    place: Place


@dataclass(frozen=True)
class Field:
    base: "Expression"
    field: str
    place: Place


@dataclass(frozen=True)
class Builtin:
    """An operator or built-in function, under its Modelica spelling: `+`, `.*`, `{}`, `:`, `sin`."""

    name: str
    arguments: tuple["Expression", ...]
    place: Place


@dataclass(frozen=True)
class Call:
    function: int
    arguments: tuple["Expression", ...]
    place: Place


@dataclass(frozen=True)
class Choice:
    branches: tuple[tuple["Expression", "Expression"], ...]
    otherwise: "Expression"
    place: Place


@dataclass(frozen=True)
class Comprehension:
    element: "Expression"
    iterators: tuple[tuple[str, "Expression"], ...]
    place: Place


Expression: TypeAlias = Constant | Name | Index | Field | Builtin | Call | Choice | Comprehension


@dataclass(frozen=True)
class Target:
    name: str
    subscripts: tuple[Expression | None, ...]


@dataclass(frozen=True)
class Assignment:
    """Several targets take the outputs of a call in turn; None skips one."""

    targets: tuple[Target | None, ...]
    value: Expression
    place: Place


@dataclass(frozen=True)
class For:
    iterator: str
    values: Expression
    body: tuple["Statement", ...]
    place: Place


@dataclass(frozen=True)
class While:
    condition: Expression
    body: tuple["Statement", ...]
    place: Place


@dataclass(frozen=True)
class If:
    condition: Expression
    then: tuple["Statement", ...]
    otherwise: tuple["Statement", ...]
    place: Place


@dataclass(frozen=True)
class Return:
    place: Place


@dataclass(frozen=True)
class Assert:
    condition: Expression
    message: Expression
    level: Expression | None
    place: Place


Statement: TypeAlias = Assignment | For | While | If | Return | Assert


@dataclass(frozen=True)
class Local:
    """A variable of a function. `fields` has the shape of each field if it is a record."""

    name: str
    shape: tuple[Expression | None, ...]
    default: Expression | None
    is_integer: bool
    fields: Mapping[str, tuple[int, ...]] | None


@dataclass(frozen=True)
class Function:
    name: str
    inputs: tuple[Local, ...]
    outputs: tuple[Local, ...]
    locals: tuple[Local, ...]
    body: tuple[Statement, ...]
    is_constructor: bool
    is_external: bool


Type: TypeAlias = Literal["Real", "Integer", "Boolean", "String", "Enumeration"]


@dataclass(frozen=True)
class Enumeration:
    name: str
    items: tuple[str, ...]


@dataclass(frozen=True)
class Declaration:
    """`causality` is set only on the model's own interface, not on that of its components."""

    name: str
    type: Type
    enumeration: Enumeration | None
    shape: tuple[int, ...]
    variability: Literal["constant", "parameter", "varying"]
    causality: Literal["input", "output"] | None
    is_final: bool
    binding: Expression | None
    start: Expression | None
    fixed: tuple[bool, ...]
    minimum: Expression | None
    maximum: Expression | None
    nominal: Expression | None
    unit: str
    description: str
    place: Place


@dataclass(frozen=True)
class Equation:
    """0 = residual, with the iterators of its for-loops at these values."""

    residual: Expression
    iterators: Mapping[str, int]
    place: Place


@dataclass(frozen=True)
class FlatModel:
    """`structural` names the parameters that may have shaped the flattening, and so cannot change."""

    name: str
    description: str
    place: Place
    declarations: Mapping[str, Declaration]
    equations: tuple[Equation, ...]
    initial_equations: tuple[Equation, ...]
    asserts: tuple[Assert, ...]
    initial_asserts: tuple[Assert, ...]
    functions: Mapping[int, Function]
    literals: Mapping[str, int]
    structural: frozenset[str]
    outer_names: frozenset[str]
    experiment: Mapping[str, float]
