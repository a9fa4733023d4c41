"""Weights and limits as users give them, one for all signals or one for each, as checked arrays."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from plantloop.errors import InputError
from plantloop.linear import Floats

Each: TypeAlias = float | Sequence[float]
Limits: TypeAlias = Sequence[float] | Sequence[Sequence[float]]


def each(name: str, value: Each, count: int, what: str) -> Floats:
    array = np.array(value, dtype=float)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} needs one number, or one for each {what} ({count}), not {array.size}")
    return np.full(count, array)


def checked_weights(name: str, value: Each, count: int, what: str) -> Floats:
    weights = each(name, value, count, what)
    if not ((weights >= 0) & np.isfinite(weights)).all():
        raise InputError(f"{name} must be finite and not negative")
    return weights


def checked_limits(name: str, value: Limits, count: int, what: str) -> Floats:
    pairs = np.array(value, dtype=float)
    if pairs.shape not in ((2,), (1, 2), (count, 2)):
        raise InputError(f"{name} needs one pair [lowest, highest], or one for each {what} ({count})")
    limits = np.full((count, 2), pairs).T
    if not (limits[0] <= limits[1]).all():
        raise InputError(f"{name} has a lowest value above its highest")
    return limits
