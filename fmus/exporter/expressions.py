"""Expressions evaluated to CasADi, noting on the way where they switch and what they assert."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from plantloop.errors import InputError
from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.syntax import Expression, Place
from plantloop.fmus.exporter.values import Value, elementwise, is_symbolic

Scope = Mapping[str, Value]
MOST_ELEMENTS = 1_000_000

_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "<>": operator.ne,
}
_WARNING = 1  # AssertionLevel.warning


@dataclass(frozen=True)
class Switch:
    """The equations change form when `mode` changes, and `indicator` changes sign there."""

    indicator: Value
    mode: Value
    is_event: bool
    place: Place


@dataclass(frozen=True)
class Check:
    """An assert. Its message is a run of texts and numbers."""

    violated: Value
    message: tuple[Value, ...]
    is_warning: bool
    place: Place


class Evaluator:
    """A subclass says what the model's names mean, and how its functions run."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self.checks: list[Check] = []
        self.reached: Value = True  # the condition under which the current branch is taken
        self._events = "events"

    def lookup(self, name: str, place: Place) -> Value:
        raise NotImplementedError

    def derivative(self, scalar: Value) -> Value:
        raise NotImplementedError

    def frozen(self, scalar: Value) -> Value:
        """The number that `scalar` is if its parameters never change, or None if it depends on more."""
        raise NotImplementedError

    def outputs(self, call: syntax.Call, scope: Scope) -> list[Value]:
        raise NotImplementedError

    @contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        outer, self.reached = self.reached, values.both(self.reached, condition)
        try:
            yield
        finally:
            self.reached = outer

    @contextmanager
    def events(self, kind: str) -> Iterator[None]:
        """Inside `noEvent`, switches are no FMI events. Inside `smooth`, they need not even be located."""
        outer = self._events
        self._events = outer if outer == "smooth" else kind
        try:
            yield
        finally:
            self._events = outer

    def value(self, node: Expression, scope: Scope) -> Value:
        if isinstance(node, syntax.Constant):
            return node.value
        with blaming(node.place):
            match node:
                case syntax.Name():
                    local = values.member(scope, node.name)
                    return self.lookup(node.name, node.place) if local is None else local
                case syntax.Index():
                    return self._indexed(self.value(node.base, scope), node, scope)
                case syntax.Field():
                    return _field(self.value(node.base, scope), node.field)
                case syntax.Call():
                    return self.outputs(node, scope)[0]
                case syntax.Choice():
                    return self.choose(node, scope, self.value)
                case syntax.Comprehension():
                    return self._comprehension(node.element, node.iterators, scope)
                case syntax.Builtin():
                    return self._builtin(node, scope)

    def choose(
        self, node: syntax.Choice, scope: Scope, branch: Callable[[Expression, Scope], Value]
    ) -> Value:
        (test, then), *rest = node.branches
        otherwise = syntax.Choice(tuple(rest), node.otherwise, node.place) if rest else node.otherwise
        condition = self.value(test, scope)
        if not is_symbolic(condition):
            return branch(then if condition else otherwise, scope)
        with self.only_if(condition):
            taken = branch(then, scope)
        with self.only_if(values.negation(condition)):
            other = branch(otherwise, scope)
        try:
            return values.select(condition, taken, other)
        except ValueError:  # branches of different sizes, or strings: the condition must be structural
            if (known := self.frozen(condition)) is None:
                raise
            return taken if known else other

    def check(self, node: syntax.Assert, scope: Scope) -> None:
        with self.events("smooth"):
            violated = values.both(self.reached, values.negation(self.value(node.condition, scope)))
            message = self.value(node.message, scope)
        is_warning = node.level is not None and self.whole(self.value(node.level, scope)) == _WARNING
        if is_symbolic(violated) or violated:
            pieces = message if isinstance(message, tuple) else (message,)
            self.checks.append(Check(violated, pieces, is_warning, node.place))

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

    def _indexed(self, array: Value, node: syntax.Index, scope: Scope) -> Value:
        return self._element(array, self.subscripts(node.subscripts, scope), node.place)

    def _element(self, array: Value, subscripts: list[Value], place: Place) -> Value:
        for axis, subscript in enumerate(subscripts):
            if is_symbolic(subscript) and self.frozen(subscript) is None:
                size = array.shape[axis]
                outside = values.both(self.reached, values.either(subscript < 1, subscript > size))
                message = ("subscript ", subscript, f" is outside 1:{size}")
                self.checks.append(Check(outside, message, is_warning=False, place=place))
                others = ([*subscripts[:axis], i, *subscripts[axis + 1 :]] for i in range(1, size + 1))
                found, *rest = (self._element(array, other, place) for other in others)
                for i, element in enumerate(rest, start=2):
                    found = values.select(subscript >= i, element, found)
                return found
        try:
            index, sizes = self.positions(array, subscripts)
        except IndexError as error:
            if not is_symbolic(self.reached) or any(
                item is None or values.shape(item) for item in subscripts
            ):
                raise
            self.checks.append(Check(self.reached, (str(error),), is_warning=False, place=place))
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
        known = name in values.FUNCTIONS or name in _RELATIONS or name in _ROUNDING or name in _SIZED
        if not known and name != "der":
            raise node.place.unsupported(f"{name}()")
        arguments = [self.value(argument, scope) for argument in node.arguments]
        if name == "der":
            return elementwise(self.derivative)(*arguments)
        if name in _RELATIONS:
            return elementwise(lambda left, right: self._relation(name, left, right, node.place))(*arguments)
        if name in _ROUNDING:
            return elementwise(lambda *items: _ROUNDING[name](self._floor(node.place), *items))(*arguments)
        if name in _SIZED:
            return _SIZED[name](self, *arguments)
        if name == "sign":
            elementwise(lambda item: self._relation(">", item, 0, node.place, is_event=False))(*arguments)
        return values.FUNCTIONS[name](*arguments)

    def _relation(
        self, name: str, left: Value, right: Value, place: Place, *, is_event: bool = True
    ) -> Value:
        mode = _RELATIONS[name](left, right)
        if is_symbolic(mode) and name not in ("==", "<>"):
            self._switch(
                left - right if name in (">", "<=") else right - left, mode, place, is_event=is_event
            )
        return mode

    def _floor(self, place: Place) -> Callable[[Value], Value]:
        def floor(scalar: Value) -> Value:
            if is_symbolic(scalar):
                self._switch(ca.sin(math.pi * scalar), ca.floor(scalar), place, is_event=True)
            return ca.floor(scalar)

        return floor

    def _switch(self, indicator: Value, mode: Value, place: Place, *, is_event: bool) -> None:
        if self._events != "smooth":
            mode = values.select(self.reached, mode, 0)
            self.switches.append(Switch(indicator, mode, is_event and self._events == "events", place))


@contextmanager
def blaming(place: Place) -> Iterator[None]:
    """Turn what goes wrong with values into a message with a place."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise place.error(str(error)) from None
    except (TypeError, AttributeError, KeyError, NotImplementedError):
        raise place.error("the types or sizes in this expression do not fit together") from None


def _field(value: Value, name: str) -> Value:
    if values.shape(value):
        return values.stack(_field(item, name) for item in value)
    if (found := values.member(value, name)) is None:
        raise ValueError(f'there is no field "{name}"')
    return found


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


def _counted(count: int) -> int:
    if count > MOST_ELEMENTS:
        raise ValueError(f"an array of {count} elements is beyond the limit of {MOST_ELEMENTS}")
    return max(count, 0)


def _range(evaluator: Evaluator, first: Value, *rest: Value) -> Value:
    step, last = rest if len(rest) == 2 else (1, *rest)
    steps = values.divide(values.subtract(last, first), step)
    count = evaluator.whole(elementwise(ca.floor)(steps + 1e-10)) + 1
    return values.stack(first + i * step for i in range(_counted(count)))


def _fill(evaluator: Evaluator, value: Value, *counts: Value) -> Value:
    sizes = tuple(max(evaluator.whole(count), 0) for count in counts)
    return values.shaped(values.scalars(value) * _counted(math.prod(sizes)), sizes + values.shape(value))


def _filled_with(value: int) -> Callable[..., Value]:
    return lambda evaluator, *counts: _fill(evaluator, value, *counts)


def _identity(evaluator: Evaluator, count: Value) -> Value:
    return values.diagonal(_fill(evaluator, 1, count))


def _size(evaluator: Evaluator, array: Value, axis: Value = None) -> Value:
    sizes = values.shape(array)
    return values.stack(sizes) if axis is None else sizes[evaluator.whole(axis) - 1]


def _linspace(evaluator: Evaluator, first: Value, last: Value, count: Value) -> Value:
    n = _counted(evaluator.whole(count))
    return values.stack(first + values.divide((last - first) * i, n - 1) for i in range(n))


def _cat(evaluator: Evaluator, axis: Value, *arrays: Value) -> Value:
    return np.concatenate(arrays, axis=evaluator.whole(axis) - 1)


_SIZED: dict[str, Callable[..., Value]] = {
    ":": _range,
    "fill": _fill,
    "size": _size,
    "linspace": _linspace,
    "zeros": _filled_with(0),
    "ones": _filled_with(1),
    "identity": _identity,
    "cat": _cat,
}
