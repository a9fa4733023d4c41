"""A model as scalar variables and scalar equations in CasADi."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

import casadi as ca

from plantloop.fmus.exporter.conditions import Check, Switch
from plantloop.fmus.exporter.structure import column
from plantloop.fmus.exporter.syntax import FlatModel, Place
from plantloop.fmus.exporter.values import Value, is_symbolic
from plantloop.fmus.exporter.variables import Role, Scalar

Tree = TypeVar("Tree")


@dataclass(frozen=True, eq=False)
class Row:
    """One scalar equation."""

    left: Value
    right: Value
    place: Place


@dataclass(frozen=True)
class Jump:
    """A `reinit`."""

    state: Scalar
    happens: Value
    value: Value
    place: Place


@dataclass(frozen=True)
class Delay:
    """`signal` is looked up at the earlier `time`, which is at most `longest` ago.

    The runtime keeps `memory` up to date: the value and slope there, the time that it looked up, and the times of the
    signal's jumps before and after that.
    """

    signal: Value
    time: Value
    longest: Value
    variable: Scalar | None  # the signal, if it is a plain variable
    memory: tuple[Scalar, ...]
    place: Place


@dataclass(frozen=True)
class StateSet:
    """Each of the `states` stands for the one of the `candidates` whose position its choice holds."""

    states: Sequence[Scalar]
    choices: Sequence[Scalar]
    candidates: Sequence[Scalar]


@dataclass(frozen=True)
class Flags:
    """`event`, `initial` and `terminal` are 1 only at such a moment. `homotopy` goes from 0 to 1 at the start."""

    event: Scalar
    initial: Scalar
    terminal: Scalar
    homotopy: Scalar


@dataclass(frozen=True)
class Equations:
    """`initial_rows` and `initial_checks` hold at the start only, besides the others."""

    rows: list[Row]
    initial_rows: list[Row]
    switches: list[Switch]
    checks: list[Check]
    initial_checks: list[Check]
    jumps: list[Jump]
    delays: list[Delay]


@dataclass(frozen=True)
class Dae:
    """The hidden scalars come last. `table_data` holds the numbers of all its tables."""

    flat: FlatModel
    scalars: list[Scalar]
    equations: Equations
    flags: Flags
    table_data: Sequence[float]
    is_reduced: bool = False
    state_sets: Sequence[StateSet] = field(default_factory=list)

    def having(self, *roles: Role) -> list[Scalar]:
        return [scalar for scalar in self.scalars if scalar.role in roles]

    def during(self, phase: str) -> Equations:
        """The equations as they are while time is `running`, at an `event`, or in the `initial` problem."""
        flags = self.flags
        given = {flags.event: phase != "running", flags.initial: phase == "initial"}
        given |= {} if phase == "initial" else {flags.homotopy: True}
        return substituted(
            self.equations, {flag: float(on) for flag, on in given.items() if flag in self.scalars}
        )


def expressions_in(tree: Any) -> Iterator[Value]:
    if is_symbolic(tree):
        yield tree
    elif isinstance(tree, list | tuple):
        for item in tree:
            yield from expressions_in(item)
    elif is_dataclass(tree) and not isinstance(tree, Scalar | Place):
        yield from expressions_in(list(vars(tree).values()))


def _rebuilt(tree: Any, new: Iterator[Value]) -> Any:
    if is_symbolic(tree):
        return float(found) if (found := next(new)).is_constant() else found
    if isinstance(tree, list | tuple):
        return type(tree)([_rebuilt(item, new) for item in tree])
    if is_dataclass(tree) and not isinstance(tree, type | Scalar | Place):
        return replace(tree, **{own.name: _rebuilt(getattr(tree, own.name), new) for own in fields(tree)})
    return tree


def substituted(tree: Tree, definitions: Mapping[Scalar, Value]) -> Tree:
    """With each of these scalars replaced by its definition, which may use those before it."""
    if not definitions:
        return tree
    symbols, values = (
        [scalar.symbol for scalar in definitions],
        [ca.SX(value) for value in definitions.values()],
    )
    (new,) = ca.substitute_inplace(symbols, values, [column(list(expressions_in(tree)))], False)[1]
    result: Tree = _rebuilt(tree, iter(ca.vertsplit(new)))
    return result
