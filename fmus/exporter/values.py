"""Modelica values while a model is lowered, and the built-in functions that need nothing but values.

A scalar is a Python number, Boolean or string where it is known, and a CasADi expression where it is not.
An array is a NumPy array of such objects. A record is a dictionary of its fields.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

Value: TypeAlias = Any
MOST_ELEMENTS = 1_000_000
UNKNOWN_TEXT = "…"


def is_symbolic(value: Value) -> bool:
    return isinstance(value, ca.SX)


def shape(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def scalars(value: Value) -> list[Value]:
    return list(value.flat) if isinstance(value, np.ndarray) else [value]


def shaped(items: Iterable[Value], sizes: tuple[int, ...]) -> Value:
    """NumPy must never see a CasADi expression as a sequence, so arrays are filled item by item."""
    array = np.empty(math.prod(sizes), dtype=object)
    for i, item in enumerate(items):
        array[i] = item
    return array.reshape(sizes) if sizes else array[0]


def stack(items: Iterable[Value]) -> Value:
    rows = list(items)
    sizes = common_shape(rows, with_scalars=False)
    return shaped((item for row in rows for item in scalars(row)), (len(rows), *sizes))


def common_shape(values: Iterable[Value], *, with_scalars: bool = True) -> tuple[int, ...]:
    shapes = list(dict.fromkeys(shape(value) for value in values if shape(value) or not with_scalars))
    if len(shapes) > 1:
        raise ValueError(f"the sizes {list(shapes[0])} and {list(shapes[1])} do not match")
    return shapes[0] if shapes else ()


def elementwise(function: Callable[..., Value]) -> Callable[..., Value]:
    """`function` of scalars, spread over arrays of one size. Constants stay Python numbers."""

    def of_scalars(*items: Value) -> Value:
        try:
            result = function(*items)
        except (ZeroDivisionError, OverflowError):  # perhaps in a branch that is never taken
            return math.nan
        return float(result) if is_symbolic(result) and result.is_constant() else result

    def spread(*values: Value) -> Value:
        if not any(isinstance(value, np.ndarray) for value in values):
            return of_scalars(*values)
        sizes = common_shape(values)
        columns = [scalars(value) if shape(value) else [value] * math.prod(sizes) for value in values]
        return shaped(map(of_scalars, *columns), sizes)

    return spread


def counted(count: int) -> int:
    if count > MOST_ELEMENTS:
        raise ValueError(f"an array of {count} elements is beyond the limit of {MOST_ELEMENTS}")
    return max(count, 0)


def field(value: Value, name: str) -> Value:
    """Of a record, or of each in an array."""
    if shape(value):
        return stack(field(item, name) for item in value)
    if not isinstance(value, dict) or name not in value:
        raise ValueError(f'there is no field "{name}"')
    return value[name]


def is_same(one: Value, other: Value) -> bool:
    if is_symbolic(one) or is_symbolic(other):
        return is_symbolic(one) and is_symbolic(other) and bool(ca.is_equal(one, other))
    return bool(one == other)


def gated(flag: Value, value: Value) -> Value:
    """`flag and value`, in a form that vanishes when 0 is put in for the flag."""
    return ca.if_else(flag, value, 0)


def select(condition: Value, then: Value, otherwise: Value) -> Value:
    if not is_symbolic(condition):
        return then if condition else otherwise
    if then is otherwise:
        return then
    if isinstance(then, dict):
        return {key: select(condition, then[key], otherwise[key]) for key in then}
    if common_shape((then, otherwise), with_scalars=False):
        pairs = zip(then.flat, otherwise.flat, strict=True)
        return shaped((select(condition, *pair) for pair in pairs), then.shape)
    if not isinstance(then, tuple) and is_same(then, otherwise):
        return then
    if not all(isinstance(side, int | float | ca.SX) for side in (then, otherwise)):
        raise ValueError("a string cannot depend on a variable or parameter here")
    return ca.if_else(condition, then, otherwise)


def _plus(left: Value, right: Value) -> Value:
    """Text that holds numbers is a tuple of pieces."""
    if isinstance(left, tuple) or isinstance(right, tuple):
        return tuple(
            piece for side in (left, right) for piece in (side if isinstance(side, tuple) else [side])
        )
    return left + right


def _and(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_and(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return other if known else False


def _or(left: Value, right: Value) -> Value:
    if is_symbolic(left) and is_symbolic(right):
        return ca.logic_or(left, right)
    known, other = (right, left) if is_symbolic(left) else (left, right)
    return True if known else other


add, subtract = elementwise(_plus), elementwise(operator.sub)
multiply, divide = elementwise(operator.mul), elementwise(operator.truediv)
both, either = elementwise(_and), elementwise(_or)
negation = elementwise(lambda value: ca.logic_not(value) if is_symbolic(value) else not value)
_power, least, greatest = elementwise(ca.power), elementwise(ca.fmin), elementwise(ca.fmax)


def _total(value: Value) -> Value:
    return reduce(add, scalars(value), 0)


def _product(left: Value, right: Value) -> Value:
    if not shape(left) or not shape(right):
        return multiply(left, right)
    if left.ndim == 2:
        rows = (item for row in left for item in scalars(_product(row, right)))
        return shaped(rows, (len(left), *right.shape[1:]))
    if right.ndim == 2:
        return stack(_product(left, column) for column in right.T)
    return _total(multiply(left, right))


def _raised(base: Value, exponent: Value) -> Value:
    if not shape(base):
        return _power(base, exponent)
    if is_symbolic(exponent) or exponent != int(exponent) or exponent < 0:
        raise ValueError("a matrix can be raised only to a constant whole number")
    return reduce(_product, [base] * int(exponent), diagonal(shaped([1] * len(base), (len(base),))))


def diagonal(entries: Value) -> Value:
    sizes = len(entries), len(entries)
    return shaped((entries[i] if i == j else 0 for i, j in np.ndindex(sizes)), sizes)


def _matrix(value: Value) -> Value:
    return shaped(scalars(value), (*shape(value), 1, 1)[: max(2, len(shape(value)))])


def _skew(x: Value) -> Value:
    return shaped([0, -x[2], x[1], x[2], 0, -x[0], -x[1], x[0], 0], (3, 3))


def _symmetric(a: Value) -> Value:
    return shaped((a[min(i, j), max(i, j)] for i, j in np.ndindex(a.shape)), a.shape)


def _text(value: Value) -> Value:
    if is_symbolic(value):
        return (value,)
    return str(value).lower() if isinstance(value, bool) else f"{value:g}"


def semi_linear(x: Value, above: Value, below: Value) -> Value:
    return select(x >= 0, x * above, x * below)


def _of_each(operation: Callable[[Value, Value], Value], empty: float) -> Callable[[Value], Value]:
    """A reduction, whose items may be arrays."""
    return lambda items: reduce(operation, items) if len(items) else empty


def _extreme(operation: Callable[[Value, Value], Value], empty: float) -> Callable[..., Value]:
    return lambda *values: _of_each(operation, empty)(scalars(values[0]) if len(values) == 1 else values)


MATHS = (
    "sqrt",
    "exp",
    "log",
    "log10",
    "atan2",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
)

FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: elementwise(getattr(ca, name)) for name in (*MATHS, "sign")},
    "+": add,
    ".+": add,
    "-": subtract,
    ".-": subtract,
    "*": _product,
    ".*": multiply,
    "/": divide,
    "./": divide,
    "^": _raised,
    ".^": _power,
    "and": both,
    "or": either,
    "not": negation,
    "negate": elementwise(operator.neg),
    "abs": elementwise(ca.fabs),
    "min": _extreme(least, math.inf),
    "max": _extreme(greatest, -math.inf),
    "min for": _of_each(least, math.inf),
    "max for": _of_each(greatest, -math.inf),
    "sum for": _of_each(add, 0),
    "product for": _of_each(multiply, 1),
    "array for": lambda items: items,
    "sum": _total,
    "product": lambda value: reduce(multiply, scalars(value), 1),
    "pure": lambda value: value,
    "ndims": lambda value: len(shape(value)),
    "promote": lambda value, rank: shaped(scalars(value), (*shape(value), *[1] * round(rank))[: round(rank)]),
    "array": lambda *values: stack(values),
    "{}": lambda *values: stack(values),
    "[,]": lambda *values: np.concatenate([_matrix(value) for value in values], axis=1),
    "[;]": lambda *values: np.concatenate([_matrix(value) for value in values], axis=0),
    "scalar": lambda value: value.item(),
    "vector": lambda value: stack(scalars(value)),
    "matrix": lambda value: _matrix(value).reshape(_matrix(value).shape[:2]),
    "transpose": lambda value: value.swapaxes(0, 1),
    "diagonal": diagonal,
    "outerProduct": lambda left, right: stack(multiply(item, right) for item in left),
    "symmetric": _symmetric,
    "skew": _skew,
    "cross": lambda left, right: _product(_skew(left), right),
    "String": lambda value, *form: _text(value),
    "Integer": lambda value: value,
}
