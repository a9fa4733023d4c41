"""Expressions evaluated to CasADi, noting on the way where they switch and what they assert."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from plantloop.errors import InputError
from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.conditions import Check, Level, Switch
from plantloop.fmus.exporter.sizes import SIZED
from plantloop.fmus.exporter.syntax import Expression, Place
from plantloop.fmus.exporter.values import Value, elementwise, is_symbolic

if TYPE_CHECKING:
    from plantloop.fmus.exporter.tables import Tables

Scope = Mapping[str, Value]

_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}
_WARNING = 1  # AssertionLevel.warning
_TEMPORAL = (  # these mean something only in a running model
    *("der", "pre", "edge", "change", "initial", "terminal", "sample", "delay", "reinit", "terminate"),
    *("homotopy", "semiLinear", "inStream", "actualStream"),
)
_REFUSED = ("cardinality", "spatialDistribution", "Clock", "previous", "hold", "subSample", "superSample")


@dataclass(frozen=True)
class Bound:
    """A function as a value, with some of its inputs given."""

    function: Any
    given: Mapping[str, Value]


def is_built_in(name: str) -> bool:
    others = ("noEvent", "smooth", "assert", "getInstanceName", *_TEMPORAL, *_REFUSED)
    return name in values.FUNCTIONS or name in _ROUNDING or name in SIZED or name in others


class Evaluator:
    """A subclass says what the model's names mean, and how its functions run.

    `ledgers` are the lists to which an evaluation adds, which are cut back if it has to be done again.
    """

    tables: "Tables"

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self.checks: list[Check] = []
        self.ledgers: list[list[Any]] = []
        self.reached: Value = True  # the condition under which the current branch is taken
        self.mode = "events"
        self._wholes: dict[tuple[int, str], Value] = {}

    def lookup(self, name: str, place: Place) -> Value:
        raise NotImplementedError

    def frozen(self, value: Value) -> Value:
        """The numbers that `value` is if its parameters never change, or None if it depends on more."""
        raise NotImplementedError

    def is_evaluated(self, condition: Value) -> bool:
        """Whether it has only parameters that cannot change, or that ask to be evaluated."""
        raise NotImplementedError

    def outputs(self, call: syntax.Call, scope: Scope) -> list[Value]:
        raise NotImplementedError

    def temporal(self, node: syntax.Builtin, scope: Scope) -> Value:
        raise NotImplementedError

    def switch(self, switch: Switch, margins: Callable[[Value], tuple[Value, ...]]) -> Value:
        """What stands for it in the equations. `margins` are those of a symbol that holds it."""
        if self.mode != "smooth":
            self.switches.append(switch)
        return switch.value

    @contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        outer, self.reached = self.reached, values.both(self.reached, condition)
        try:
            yield
        finally:
            self.reached = outer

    @contextmanager
    def events(self, mode: str) -> Iterator[None]:
        """Inside `noEvent`, switches are no FMI events. Inside `smooth`, they need not even be located."""
        outer = self.mode
        self.mode = outer if outer == "smooth" else mode
        try:
            yield
        finally:
            self.mode = outer

    def value(self, node: Expression, scope: Scope) -> Value:
        if isinstance(node, syntax.Constant):
            return node.value
        try:
            return self._value(node, scope)
        except (ValueError, LookupError, TypeError, AttributeError, NotImplementedError, OverflowError):
            with blaming(node.place):
                raise

    def _value(self, node: Expression, scope: Scope) -> Value:
        match node:
            case syntax.Name():
                return scope[node.name] if node.name in scope else self.lookup(node.name, node.place)
            case syntax.Builtin():
                return self._builtin(node, scope)
            case syntax.Index():
                return self._indexed(node, scope)
            case syntax.Field():
                return self._field(node.base, (node.field,), scope)
            case syntax.Call():
                return self.outputs(node, scope)[0]
            case syntax.Choice():
                then, otherwise = (partial(self.value, side, scope) for side in (node.then, node.otherwise))
                return self.branch(self.value(node.condition, scope), then, otherwise, values.select)
            case syntax.Comprehension():
                return self._comprehension(node.element, node.iterators, scope)
            case syntax.Record():
                return {name: self.value(value, scope) for name, value in node.fields}
            case syntax.Closure():
                return Bound(node.function, {name: self.value(value, scope) for name, value in node.named})
            case syntax.Part():
                return self._part(node, scope)
            case syntax.Invalid():
                raise node.error
        raise NotImplementedError

    def branch(
        self,
        condition: Value,
        then: Callable[[], Value],
        otherwise: Callable[[], Value],
        merge: Callable[..., Value],
    ) -> Value:
        """Both, merged. If they do not fit together, or one is faulty, the condition's parameters must decide now."""
        if values.shape(condition) or isinstance(condition, str):
            raise ValueError("a condition must be a single Boolean")
        if is_symbolic(condition) and (self.mode == "noEvent" or not self.is_evaluated(condition)):
            ledgers: list[list[Any]] = [self.switches, self.checks, *self.ledgers]
            marks = [(ledger, len(ledger)) for ledger in ledgers]
            try:
                with self.only_if(condition):
                    taken = then()
                with self.only_if(values.negation(condition)):
                    other = otherwise()
                return merge(condition, taken, other)
            except ValueError:
                if self.frozen(condition) is None:
                    raise
            for ledger, length in marks:
                del ledger[length:]
        return then() if self.frozen(condition) else otherwise()

    def note(self, violated: Value, message: Value, level: Level, place: Place) -> None:
        violated = values.both(self.reached, violated)
        if is_symbolic(violated) or violated:
            self.checks.append(
                Check(violated, message if isinstance(message, tuple) else (message,), level, place)
            )

    def _assert(self, node: syntax.Builtin, scope: Scope) -> None:
        condition, message, *level = node.arguments
        with self.events("smooth"):
            violated = values.negation(self.value(condition, scope))
            if violated is not False:
                is_warning = bool(level) and self.whole(self.value(level[0], scope)) == _WARNING
                self.note(violated, self._message(message, scope), Level(is_warning), node.place)

    def _message(self, node: Expression, scope: Scope) -> Value:
        """An assert must hold even if we cannot put its message together."""
        try:
            return self.value(node, scope)
        except InputError as error:
            if isinstance(node, syntax.Builtin) and node.name == "+":
                return values.add(*(self._message(side, scope) for side in node.arguments))
            if any(isinstance(inner, syntax.Invalid) and inner.error is error for inner in syntax.walk(node)):
                raise
            return values.UNKNOWN_TEXT

    def whole(self, scalar: Value) -> int:
        """A size or subscript, which has to be known now."""
        known = self.frozen(scalar)
        if known is None:
            raise ValueError("a size, range or subscript here cannot depend on a variable")
        return round(float(known))

    def positions(self, array: Value, subscripts: Sequence[Value]) -> tuple[tuple[Any, ...], tuple[int, ...]]:
        """The NumPy index for Modelica's subscripts, with None for `:`, and the shape that they select."""
        sizes = values.shape(array)
        if len(subscripts) > len(sizes):
            raise ValueError(f"{len(subscripts)} subscripts are too many for the size {list(sizes)}")
        axes, kept = [], []
        for size, subscript in zip(sizes, [*subscripts, *[None] * len(sizes)], strict=False):
            chosen = range(1, size + 1) if subscript is None else map(self.whole, values.scalars(subscript))
            axes.append([i - 1 for i in chosen])
            if outside := [i + 1 for i in axes[-1] if not 0 <= i < size]:
                raise IndexError(f"subscript {outside[0]} is outside 1:{size}")
            if subscript is None or values.shape(subscript):
                kept.append(len(axes[-1]))
        return np.ix_(*axes), tuple(kept)

    def subscripts(self, nodes: Sequence[Expression | None], scope: Scope) -> list[Value]:
        return [None if node is None else self.value(node, scope) for node in nodes]

    def _indexed(self, node: syntax.Index, scope: Scope) -> Value:
        base, subscripts = node.base, self.subscripts(node.subscripts, scope)
        first = subscripts[0]
        is_listed = isinstance(base, syntax.Builtin) and base.name == "{}" and isinstance(first, int | float)
        if is_listed and isinstance(base, syntax.Builtin) and 1 <= first <= len(base.arguments):
            # The other items are left alone: they may be many, of other sizes, or switched off.
            found = self.value(base.arguments[round(first) - 1], scope)
            return self.element(found, subscripts[1:], node.place) if subscripts[1:] else found
        return self.element(self.value(base, scope), subscripts, node.place)

    def _field(self, node: Expression, fields: Sequence[str], scope: Scope) -> Value:
        while fields and isinstance(node, syntax.Record) and fields[0] in dict(node.fields):
            node, fields = dict(node.fields)[fields[0]], fields[1:]
        if scope or self.reached is not True:
            found = self.value(node, scope)
        elif (found := self._wholes.get((id(node), self.mode))) is None:
            found = self._wholes[id(node), self.mode] = self.value(node, scope)
        for name in fields:
            found = values.field(found, name)
        return found

    def _part(self, node: syntax.Part, scope: Scope) -> Value:
        """A value with too few dimensions is for every element, as if it had `each`."""
        found = self._field(node.whole, node.fields, scope)
        spare = min(max(len(values.shape(found)) - node.rank, 0), len(node.positions))
        for position, size in node.positions[len(node.positions) - spare :]:
            if len(found) != size:
                raise ValueError(f"{len(found)} values cannot modify an array of {size} components")
            found = found[position]
        return found

    def element(self, array: Value, subscripts: list[Value], place: Place) -> Value:
        for axis, subscript in enumerate(subscripts):
            if is_symbolic(subscript) and self.frozen(subscript) is None:
                size = array.shape[axis]
                outside = values.either(subscript < 1, subscript > size)
                self.note(outside, ("subscript ", subscript, f" is outside 1:{size}"), Level.ERROR, place)
                others = ([*subscripts[:axis], i, *subscripts[axis + 1 :]] for i in range(1, size + 1))
                found, *rest = (self.element(array, other, place) for other in others)
                for i, element in enumerate(rest, start=2):
                    found = values.select(subscript >= i, element, found)
                return found
        if len(subscripts) == len(values.shape(array)) and all(
            type(i) is int and 0 < i <= size for i, size in zip(subscripts, array.shape, strict=True)
        ):
            return array[tuple(i - 1 for i in subscripts)]
        try:
            index, sizes = self.positions(array, subscripts)
        except IndexError as error:
            if not is_symbolic(self.reached) or any(
                item is None or values.shape(item) for item in subscripts
            ):
                raise
            self.note(True, str(error), Level.ERROR, place)
            rest_sizes = array.shape[len(subscripts) :]
            return values.shaped([math.nan] * math.prod(rest_sizes), rest_sizes)
        return values.shaped(array[index].flat, sizes)

    def _comprehension(
        self, element: Expression, iterators: Sequence[tuple[str, Expression]], scope: Scope
    ) -> Value:
        if not iterators:
            return self.value(element, scope)
        *inner, (name, span) = iterators
        return values.stack(
            self._comprehension(element, inner, {**scope, name: i}) for i in self.value(span, scope)
        )

    def _builtin(self, node: syntax.Builtin, scope: Scope) -> Value:
        name = node.name
        if name in ("noEvent", "smooth"):
            with self.events(name):
                return self.value(node.arguments[-1], scope)
        if name in _TEMPORAL:
            return self.temporal(node, scope)
        if name == "assert":
            return self._assert(node, scope)
        if name in _REFUSED:
            raise node.place.unsupported(f"{name}() here" if name == "cardinality" else f"{name}()")
        if name in ("and", "or") and (first := self.value(node.arguments[0], scope)) is not None:
            if first is (name == "or") and not isinstance(node.arguments[1], syntax.Invalid):
                return first  # the other side may make sense only if this does not decide
            is_guard = self.mode != "events" and not values.shape(first)  # as in i <= n and x[i] > 0
            with self.only_if((first if name == "and" else values.negation(first)) if is_guard else True):
                return values.FUNCTIONS[name](first, self.value(node.arguments[1], scope))
        arguments = [self.value(argument, scope) for argument in node.arguments]
        if name in _RELATIONS:
            return elementwise(lambda left, right: self.relation(name, left, right, node.place))(*arguments)
        if name in _ROUNDING:
            return elementwise(lambda *items: _ROUNDING[name](self._floor(node.place), *items))(*arguments)
        if name in SIZED:
            return SIZED[name](self, *arguments)
        if name == "sign":
            elementwise(lambda item: self.relation(">", item, 0, node.place, is_event=False))(*arguments)
        return values.FUNCTIONS[name](*arguments)

    def relation(self, name: str, left: Value, right: Value, place: Place, *, is_event: bool = True) -> Value:
        if isinstance(left, tuple) or isinstance(right, tuple):  # texts with numbers in them
            left, right = self.frozen(left), self.frozen(right)
            if left is None or right is None:
                raise place.unsupported("comparing texts that depend on a variable")
        holds = _RELATIONS[name](left, right)
        if not is_symbolic(holds) or name in ("==", "<>") or holds.is_constant():
            return holds
        above = left - right if name in (">", ">=") else right - left
        indicator = above if name in (">", "<") else -above  # FMI tells z > 0 from z <= 0
        switch = Switch(indicator, holds, self.reached, is_event and self.mode == "events", place)
        return self.switch(switch, lambda held: ((2 * held - 1) * above,))

    def _floor(self, place: Place) -> Callable[[Value], Value]:
        def floor(scalar: Value) -> Value:
            if not is_symbolic(scalar):
                return ca.floor(scalar)
            switch = Switch(
                ca.sin(math.pi * scalar), ca.floor(scalar), self.reached, self.mode == "events", place
            )
            return self.switch(switch, lambda held: (scalar - held, held + 1 - scalar))

        return floor


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """Turn what goes wrong with values into a message with a place."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise place.error(str(error)) from None
    except (TypeError, AttributeError, KeyError, NotImplementedError, OverflowError):
        raise place.error("the types or sizes in this expression do not fit together") from None


def _truncated(floor: Callable[[Value], Value], x: Value, y: Value) -> Value:
    return ca.sign(x / y) * floor(ca.fabs(x / y))


_ROUNDING: dict[str, Callable[..., Value]] = {
    "floor": lambda floor, x: floor(x),
    "integer": lambda floor, x: floor(x),
    "ceil": lambda floor, x: -floor(-x),
    "div": _truncated,
    "mod": lambda floor, x, y: x - floor(x / y) * y,
    "rem": lambda floor, x, y: x - _truncated(floor, x, y) * y,
}
