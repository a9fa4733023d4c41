"""The record of one run."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from plantloop.errors import unknown
from plantloop.files import replacing
from plantloop.linear import Floats

_ROWS_PER_WRITE = 10_000


class Trace(Mapping[str, Floats]):
    """Signals by name, a value per sample. The first is always `time`, in seconds or, for a cyclic plant, in cycles.

    Row k holds the plant outputs read at t_k and the commands computed from them, which are held
    until t_k+1.

    >>> trace = Trace(["time", "level"], [[0.0, 0.5], [1.0, 0.4]])
    >>> trace["level"]
    array([0.5, 0.4])
    """

    def __init__(self, names: Sequence[str], rows: ArrayLike, units: Mapping[str, str] | None = None) -> None:
        self._columns = {name: i for i, name in enumerate(names)}
        self._rows = np.asarray(rows, dtype=float).reshape(-1, len(names))
        self.units: Mapping[str, str] = (
            dict.fromkeys(names, "")
            | {"time": "s"}
            | {name: unit for name, unit in (units or {}).items() if unit and name in names}
        )

    @property
    def time(self) -> Floats:
        return self["time"]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._columns:
            raise KeyError(unknown("recorded signal", str(name), self._columns))
        return self._rows[:, self._columns[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trace)
            and self._columns == other._columns
            and np.array_equal(self._rows, other._rows, equal_nan=True)
        )

    def __repr__(self) -> str:
        return f"<Trace: {len(self._rows)} samples of {', '.join(self)}>"

    def head(self, count: int) -> "Trace":
        """A copy of the first rows."""
        return Trace(list(self), self._rows[:count].copy(), self.units)

    def leading(self, count: int) -> "Trace":
        """The first signals, not copied."""
        return Trace(list(self)[:count], self._rows[:, :count], self.units)

    def write_csv(self, path: str | PathLike[str]) -> None:
        """Write a header of names and a row per sample, in floats that read back exactly."""
        with replacing(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerow(map(inert, self))
            for first in range(0, len(self._rows), _ROWS_PER_WRITE):
                rows = self._rows[first : first + _ROWS_PER_WRITE].tolist()
                file.writelines(",".join(map(repr, row)) + "\n" for row in rows)


def inert(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe marks it as text."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
