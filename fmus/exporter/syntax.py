"""Expressions and statements, and the flat model: the only form of a model that the back end sees."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from plantloop.errors import InputError

LOCAL = "@"  # begins the name of a function's variable or of an iterator, which no variable of a model can


class UnsupportedError(InputError):
    """The model may well be valid, and another route may build it."""


@dataclass(frozen=True)
class Place:
    """`form` tells unlike equations apart where a front end knows no line for each."""

    file: str
    line: int
    form: str = ""

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")

    def unsupported(self, what: str, instead: str = "") -> UnsupportedError:
        return UnsupportedError(f"{self}: {what} is not supported. {instead}".rstrip())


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
    subscripts: "Subscripts"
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
    function: "Expression"
    arguments: tuple["Expression", ...]
    named: "Named"
    place: Place


@dataclass(frozen=True)
class Closure:
    """A function as a value, with some of its inputs given."""

    function: "Function | Reference"
    named: "Named"
    place: Place


@dataclass(frozen=True)
class Choice:
    condition: "Expression"
    then: "Expression"
    otherwise: "Expression"
    place: Place


@dataclass(frozen=True)
class Comprehension:
    element: "Expression"
    iterators: "Named"
    place: Place


@dataclass(frozen=True)
class Record:
    fields: "Named"
    place: Place


@dataclass(frozen=True)
class Part:
    """What one variable gets of a value that was given to a whole record, or to an array of components.

    `positions` has a subscript and the size for each array of components. `rank` is that of the part.
    """

    whole: "Expression"
    fields: tuple[str, ...]
    positions: tuple[tuple[int, int], ...]
    rank: int
    place: Place


@dataclass(frozen=True)
class Invalid:
    """A fault that matters only if the branch that holds it is taken."""

    error: InputError
    place: Place


@dataclass(frozen=True)
class Reference:
    """A dotted name as it is written. A flat model has none left."""

    parts: tuple[tuple[str, "Subscripts"], ...]
    is_global: bool
    place: Place

    def __str__(self) -> str:
        return ".".join(name for name, _ in self.parts)


Expression: TypeAlias = (
    Constant | Name | Index | Field | Builtin | Call | Closure | Choice | Comprehension | Record | Part
) | (Invalid | Reference)
Subscripts: TypeAlias = tuple[Expression | None, ...]
Named: TypeAlias = tuple[tuple[str, Expression], ...]


@dataclass(frozen=True)
class Equality:
    """An equation, or in an algorithm an assignment. The built-in `(,)` on the left takes several outputs."""

    left: Expression
    right: Expression
    place: Place


@dataclass(frozen=True)
class For:
    iterator: str
    values: Expression
    body: "Body"
    place: Place


@dataclass(frozen=True)
class While:
    condition: Expression
    body: "Body"
    place: Place


@dataclass(frozen=True)
class If:
    condition: Expression
    then: "Body"
    otherwise: "Body"
    place: Place


@dataclass(frozen=True)
class When:
    """The first branch is the `when`, and the others are its `elsewhen`s."""

    branches: tuple[tuple[Expression, "Body"], ...]
    place: Place


@dataclass(frozen=True)
class Leave:
    keyword: str  # return or break
    place: Place


@dataclass(frozen=True)
class Effect:
    """A call that stands alone, such as `assert`, `reinit` or `terminate`."""

    call: Expression
    place: Place


Statement: TypeAlias = Equality | For | While | If | When | Leave | Effect
Body: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True)
class Local:
    """A variable of a function, or a field of one. Callers know it as `label`. A record has `fields`."""

    name: str
    label: str
    shape: Subscripts
    default: Expression | None
    is_integer: bool
    fields: tuple["Local", ...] | None


@dataclass(eq=False)
class Function:
    """It is filled in after it is made, since it may call itself.

    A record's constructor has no outputs, and gives all its variables. `external` is the name in C.
    `rate` is the function that its author gives for its derivative, which ignores the first `ignored` inputs.
    """

    name: str
    inputs: tuple[Local, ...] = ()
    outputs: tuple[Local, ...] = ()
    locals: tuple[Local, ...] = ()
    body: Body = ()
    is_constructor: bool = False
    external: str | None = None
    rate: Expression | None = None
    ignored: int = 0


Type: TypeAlias = Literal["Real", "Integer", "Boolean", "String", "Enumeration", "Object"]
Variability: TypeAlias = Literal["constant", "parameter", "discrete", "continuous"]


@dataclass(frozen=True)
class Enumeration:
    name: str
    items: tuple[str, ...]


@dataclass(frozen=True)
class Declaration:
    """`causality` is set only on the model's own interface, not on that of its components.

    `attributes` may have start, fixed, min, max, nominal, unit and stateSelect.
    `is_evaluated` stands for the annotation Evaluate=true.
    """

    name: str
    type: Type
    variability: Variability
    place: Place
    shape: tuple[int, ...] = ()
    enumeration: Enumeration | None = None
    causality: str | None = None
    is_final: bool = False
    is_evaluated: bool = False
    binding: Expression | None = None
    attributes: Mapping[str, Expression] = field(default_factory=dict)
    description: str = ""

    @property
    def varies(self) -> bool:
        return self.variability in ("discrete", "continuous")


@dataclass
class Sections:
    equations: list[Statement] = field(default_factory=list)
    algorithms: list[Body] = field(default_factory=list)


@dataclass(frozen=True)
class FlatModel:
    """`declarations` has the constants of packages too, and `variables` names the model's own, in order.

    `structural` names the parameters that shaped the flattening, and so cannot change.
    `streams` has, for each stream variable, the value that flows in and the flow that carries it.
    """

    name: str
    description: str
    place: Place
    declarations: Mapping[str, Declaration]
    variables: tuple[str, ...]
    running: Sections
    initial: Sections
    streams: Mapping[str, tuple[Expression, Expression]]
    structural: frozenset[str]
    experiment: Mapping[str, float]


def element_name(name: str, index: tuple[int, ...]) -> str:
    """From NumPy's index."""
    return name + (f"[{','.join(str(i + 1) for i in index)}]" if index else "")


def walk(node: object) -> Iterator[object]:
    """The node and all below it, but not the functions that it calls."""
    pending = [node]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, tuple):
            pending.extend(current)
        elif not isinstance(current, Function | Place | Invalid):
            pending.extend(getattr(current, "__dict__", {}).values())


def names_in(node: object) -> set[str]:
    return {found.name for found in walk(node) if isinstance(found, Name)}
