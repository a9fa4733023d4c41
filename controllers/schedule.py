"""A PID's gains as a table over one signal."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise

from plantloop.errors import InputError, unknown

_GAINS = ("k", "ti", "td")


class Schedule:
    """`table` has the signal's values under "at". A gain that it leaves out keeps the value that is given beside it.

    >>> Schedule({"at": [0, 10], "k": [1, 3]}, k=1, ti=20, td=0).at(5)
    (2.0, 20.0, 0.0)
    """

    def __init__(self, table: Mapping[str, Sequence[float]], k: float, ti: float | None, td: float) -> None:
        if strangers := [key for key in table if key not in ("at", *_GAINS)]:
            raise InputError("a schedule has " + unknown("key", strangers[0], ("at", *_GAINS)))
        self.points = [float(value) for value in table.get("at", ())]
        if len(self.points) < 2 or not all(
            low < high for low, high in pairwise([-math.inf, *self.points, math.inf])
        ):
            raise InputError("a schedule needs two or more values under at, in rising order")
        if len(table) == 1:
            raise InputError("a schedule needs values for k, ti or td")
        count = len(self.points)
        # A ti of 0 stands for no integral.
        columns = [table.get(key, [own or 0.0] * count) for key, own in zip(_GAINS, (k, ti, td), strict=True)]
        for key, column in zip(_GAINS, columns, strict=True):
            if len(column) != count or not all(map(math.isfinite, column)):
                raise InputError(
                    f"the schedule's {key} needs a number for each of the {count} values under at"
                )
        if ("ti" in table and min(columns[1]) <= 0) or min(columns[2]) < 0:
            raise InputError("in a schedule, ti must be positive, and td cannot be negative")
        self.rows = [[float(value) for value in row] for row in zip(*columns, strict=True)]

    def at(self, value: float) -> tuple[float, float, float]:
        """k, ti and td, by straight lines between the points, with the ends held."""
        i = min(max(bisect_right(self.points, value), 1), len(self.points) - 1)
        share = min(max((value - self.points[i - 1]) / (self.points[i] - self.points[i - 1]), 0.0), 1.0)
        k, ti, td = (
            low + share * (high - low) for low, high in zip(self.rows[i - 1], self.rows[i], strict=True)
        )
        return k, ti, td
