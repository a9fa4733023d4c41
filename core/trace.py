"""The record of one run."""

import csv
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from plantloop.errors import InputError, unknown
from plantloop.files import replacing
from plantloop.linear import Floats

_ROWS_PER_WRITE = 10_000


class Trace(dict[str, Floats]):
    """Signals by name, a value per sample. The first is always `time`, in seconds or, for a cyclic plant, in cycles.

    Row k holds the plant outputs read at t_k and the commands computed from them, which are held
    until t_k+1. It is a dictionary that cannot be changed, so `pandas.DataFrame(trace)` has a column for each signal.

    >>> trace = Trace(["time", "level"], [[0.0, 0.5], [1.0, 0.4]])
    >>> trace["level"]
    array([0.5, 0.4])
    """

    def __init__(self, names: Sequence[str], rows: ArrayLike, units: Mapping[str, str] | None = None) -> None:
        self._columns = {name: i for i, name in enumerate(names)}
        self._rows = np.asarray(rows, dtype=float).reshape(-1, len(names))
        super().__init__({name: self._rows[:, i] for name, i in self._columns.items()})
        self._names = list(names)
        self.units: Mapping[str, str] = (
            dict.fromkeys(names, "")
            | {"time": "s"}
            | {name: unit for name, unit in (units or {}).items() if unit and name in names}
        )

    @property
    def time(self) -> Floats:
        return self["time"]

    def __missing__(self, name: str) -> Floats:
        raise KeyError(unknown("recorded signal", str(name), self._columns))

    def _refuse_change(self, *arguments: object, **keys: object) -> NoReturn:
        raise TypeError("a trace cannot be changed. Make a copy with dict(trace).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse_change

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._names, self._rows, self.units)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trace)
            and self._columns == other._columns
            and np.array_equal(self._rows, other._rows, equal_nan=True)
        )

    def __repr__(self) -> str:
        return f"<Trace: {len(self._rows)} samples of {', '.join(self)}>"

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """Or a notebook would print it as a dictionary."""
        printer.text(repr(self))

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with the time as its index, and the units under `attrs["units"]`.

        >>> float(Trace(["time", "level"], [[0.0, 0.5], [1.0, 0.4]]).to_pandas().loc[1.0, "level"])
        0.4
        """
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas. To get it, run: pip install pandas") from None
        frame = pandas.DataFrame(dict(self)).set_index("time")
        frame.attrs["units"] = dict(self.units)
        return frame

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
