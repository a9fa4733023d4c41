"""The built-in functions whose results have a size that their arguments decide, which must be known at export."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from plantloop.fmus.exporter import values
from plantloop.fmus.exporter.values import Value, counted, elementwise

if TYPE_CHECKING:
    from plantloop.fmus.exporter.expressions import Evaluator


def _range(evaluator: "Evaluator", first: Value, *rest: Value) -> Value:
    step, last = rest if len(rest) == 2 else (1, *rest)
    steps = values.divide(values.subtract(last, first), step)
    count = evaluator.whole(elementwise(ca.floor)(steps + 1e-10)) + 1
    first, step = (evaluator.frozen(part) if evaluator.is_evaluated(part) else part for part in (first, step))
    return values.stack(first + i * step for i in range(counted(count)))


def _fill(evaluator: "Evaluator", value: Value, *counts: Value) -> Value:
    sizes = tuple(max(evaluator.whole(count), 0) for count in counts)
    return values.shaped(values.scalars(value) * counted(math.prod(sizes)), sizes + values.shape(value))


def _filled_with(value: int) -> Callable[..., Value]:
    return lambda evaluator, *counts: _fill(evaluator, value, *counts)


def _identity(evaluator: "Evaluator", count: Value) -> Value:
    return values.diagonal(_fill(evaluator, 1, count))


def _size(evaluator: "Evaluator", array: Value, axis: Value = None) -> Value:
    sizes = values.shape(array)
    return values.stack(sizes) if axis is None else sizes[evaluator.whole(axis) - 1]


def _linspace(evaluator: "Evaluator", first: Value, last: Value, count: Value) -> Value:
    n = counted(evaluator.whole(count))
    return values.stack(first + values.divide((last - first) * i, n - 1) for i in range(n))


def _cat(evaluator: "Evaluator", axis: Value, *arrays: Value) -> Value:
    return np.concatenate(arrays, axis=evaluator.whole(axis) - 1)


SIZED: dict[str, Callable[..., Value]] = {
    ":": _range,
    "fill": _fill,
    "size": _size,
    "linspace": _linspace,
    "zeros": _filled_with(0),
    "ones": _filled_with(1),
    "identity": _identity,
    "cat": _cat,
}
