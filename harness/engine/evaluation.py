"""The values of expressions, at one sample or at all. What has no value, such as 1/0, is NaN.

A condition is 1 or 0. It is NaN if it rests on such a value, so `x > 0 and log(x) < 1` never is.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from plantloop.harness.formats.expressions import FUNCTIONS, RELATIONS, Node
from plantloop.linear import Floats

Values = Mapping[str, Any]  # of signals by name: numbers, or arrays of one length
_SWITCHES = ("==", "!=")


def _defined(values: Any) -> Any:
    return values + (values - values)  # which turns an infinity into NaN


def _compared(relation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: relation(left, right) + (left - left) + (right - right)


def _truth(values: Any) -> Any:
    return np.sign(np.abs(values))


def _all(*parts: Any) -> Any:
    truths = [_truth(part) for part in parts]
    return np.where(reduce(np.fmin, truths) == 0, 0.0, reduce(np.minimum, truths))


def _if(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(condition, then, otherwise) + (condition - condition)


_RELATIONS = (operator.le, operator.ge, operator.eq, operator.ne, operator.lt, operator.gt)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: _compared(relation) for name, relation in zip(RELATIONS, _RELATIONS, strict=True)},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda left, right: _defined(np.divide(left, right)),
    "^": lambda left, right: _defined(np.power(left, right)) + (left - left) + (right - right),
    "log": lambda values: _defined(np.log(values)),
    "log10": lambda values: _defined(np.log10(values)),
    "negative": operator.neg,
    "and": _all,
    "or": lambda *parts: 1 - _all(*(1 - _truth(part) for part in parts)),
    "not": lambda part: 1 - _truth(part),
    "if": _if,
    "min": lambda *parts: reduce(np.minimum, parts),
    "max": lambda *parts: reduce(np.maximum, parts),
    "round": lambda values: np.trunc(values + np.copysign(0.5, values)),  # halves go away from 0, as in C
}
_OPERATIONS |= {name: getattr(np, name) for name in FUNCTIONS if name not in _OPERATIONS}


def function_of(node: Node) -> Callable[[Values], Any]:
    """Call it under `np.errstate(all="ignore")`."""
    if node.kind == "signal":
        return operator.itemgetter(node.value)
    if node.kind == "number":
        return lambda values: node.value
    operation, parts = _OPERATIONS[node.kind], [function_of(part) for part in node.parts]
    return lambda values: operation(*[part(values) for part in parts])


def series(node: Node, values: Values, count: int) -> Floats:
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.asarray(_defined(function_of(node)(values)), dtype=float), count)


def room(node: Node, values: Values, count: int) -> Floats:
    """How far a condition is from turning: positive where it holds, in the unit of the comparison that decides.

    A switch, such as `mode == 2`, is never near to turning, so its room is infinite. This is the robustness of
    signal temporal logic.
    """
    if node.kind in ("and", "or"):
        return reduce(
            np.fmin if node.kind == "and" else np.fmax, (room(part, values, count) for part in node.parts)
        )
    if node.kind == "not":
        return -room(node.parts[0], values, count)
    if node.kind in RELATIONS and node.kind not in _SWITCHES:
        left, right = (series(part, values, count) for part in node.parts)
        return right - left if "<" in node.kind else left - right
    truth = series(node, values, count)
    return np.where(truth == 0, -np.inf, np.inf) + (truth - truth)


def deciding(node: Node, values: Values) -> Node:
    """The comparison or switch that gives a condition its room, at one sample."""
    if node.kind not in ("and", "or", "not"):
        return node
    whole = room(node, values, 1)[0] * (-1 if node.kind == "not" else 1)
    return deciding(
        next((part for part in node.parts if room(part, values, 1)[0] == whole), node.parts[0]), values
    )
