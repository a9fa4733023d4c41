"""Logs as instruments save them. docs/logs.md describes what is read, what is inferred and what is refused.

Each kind of file is opened as a `Sheet` of named columns. A new kind of text file is a function in `_KINDS`.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from plantloop.errors import InputError
from plantloop.files import read_text
from plantloop.harness.formats.mat_files import is_mat
from plantloop.harness.formats.tables import cells
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.delimited import Text, open_delimited
from plantloop.harness.formats.tables.labview import open_lvm
from plantloop.harness.formats.tables.matlab import open_mat
from plantloop.harness.formats.tables.modelica_tables import open_modelica_table
from plantloop.harness.formats.tables.names import is_counter, may_be_counter, rivals_of, time_column
from plantloop.harness.formats.tables.options import NO_COLUMN, LogFlags, LogOptions, flag
from plantloop.harness.formats.tables.scopes import open_beside_settings, open_keysight, open_rigol
from plantloop.harness.formats.tables.sheet import Sheet
from plantloop.harness.formats.tables.timebase import EPOCH, Timebase, Times, joined, with_date
from plantloop.linear import Floats

MOST_BYTES = 256 * 2**20
_HAIR = 1e-6  # of a sample
# Each gives None for a file of another kind. What none of them takes is CSV.
_KINDS: Sequence[Callable[[Text], Sheet | None]] = (
    open_lvm,
    open_modelica_table,
    open_rigol,
    open_keysight,
    open_beside_settings,
)
_NOT_TEXT = {
    "PK\x03\x04": "a workbook or another zip file",
    "ÐÏ\x11à": "a workbook",
    "TDSm": "a TDMS file",
    "\x1f‹": "compressed",  # noqa: RUF001
}


class Table(NamedTuple):
    """Columns against their times, in seconds or, in a cyclic scenario, in cycles.

    `place` names a row for a message. `assumed` says what was inferred, for the user to see.
    """

    clock: Times
    columns: list[Floats]
    place: Callable[[int], str]
    assumed: list[str]

    @property
    def times(self) -> Floats:
        return self.clock.values

    def times_from(self, start: float) -> Floats:
        """In a run that begins then. Dates begin with the run, unless that counts from 1970 as they do."""
        if self.clock.origin is not None and start >= EPOCH[0]:
            return self.times + self.clock.origin
        return self.times + start * self.clock.is_dated

    def times_on(self, ticks: Floats) -> Floats:
        """In a run with these samples. A solver places an event a hair after its time, which must not cost a sample."""
        times = self.times_from(float(ticks[0]))
        if len(ticks) < 2:
            return times
        nearest = ticks[np.searchsorted((ticks[1:] + ticks[:-1]) / 2, times)]
        return np.where(np.abs(times - nearest) < _HAIR * (ticks[1] - ticks[0]), nearest, times)


class Log:
    """An open file. The options are those of `LogOptions`, and with `as_flags` messages spell them as flags."""

    def __init__(
        self,
        path: Path,
        telling: Sequence[str] = (),
        *,
        example: str = "NAME=2",
        as_flags: bool = False,
        **options: Any,
    ) -> None:
        """The `telling` names mark the header among rows of text. The `example` shows how to ask for column 2."""
        self._example = example
        self._options = checked_flags(options) if as_flags else LogOptions(**options)
        self._sheet = sheet = _open(path, self._options, telling)
        time, clocks = self._options.time, sheet.clocks or ()
        self._has_clocks = sheet.clocks is not None
        self._at = None if self._has_clocks else time_column(sheet.names)
        if time == NO_COLUMN and NO_COLUMN not in sheet.names:
            self._at, self._has_clocks = None, False
        elif time and time not in [sheet.names[i] for i in clocks]:
            at = sheet.find(time, self._options.spelt("time", "1"))
            if at not in clocks or sheet.names.count(sheet.names[at]) > 1:  # one of several serves for all
                self._at, self._has_clocks = at, False
        self._timing = [*clocks, *([] if self._at is None else [self._at])]

    def among(self, names: Sequence[str]) -> list[str]:
        """Those of the names that the file has a column for."""
        sheet = self._sheet
        exact = {name for name in names if name in sheet.names}
        taken = [*map(sheet.names.index, exact), *self._timing]
        return [name for name in names if name in exact or sheet.named(name, taken) is not None]

    def has_time(self) -> bool:
        """Whether it has a column that is called time, or is of a kind that has times."""
        return self._has_clocks or self._sheet.named("time") is not None

    def rows(self, columns: Sequence[str]) -> Table:
        """The columns against the numbers of their rows."""
        found = self._read(self._chosen(columns, besides=()))
        return self._table(Times(np.arange(len(found[0].cells), dtype=float)), found, ())

    def series(self, columns: Sequence[str], fallback: str = "", *, resamples: bool = False) -> Table:
        """The columns against time. With none it is that of the signal named `fallback`, or else the only one.

        Unless the caller `resamples` the log, the option `sample` says that it has no column of times.
        """
        sheet, options, timebase = self._sheet, self._options, Timebase(self._sheet, self._options)
        is_counted = options.sample is not None and not resamples
        if is_counted and (self._has_clocks or self._at is not None):
            raise sheet.error(
                f"it has times of its own, so leave out  {options.spelt('sample', options.sample or '')}  "
                f"or set them aside with  {options.spelt('time', NO_COLUMN)}"
            )
        chosen = self._chosen(columns, self._timing) or [self._default(fallback)]
        found = sheet.read(chosen) if self._has_clocks else []
        if found and all(column.clock for column in found):
            return self._on_one_clock(found, timebase)
        if self._at is not None:
            rivals = [] if options.time else [i for i in rivals_of(sheet.names, self._at) if i not in chosen]
            at = timebase.likeliest(self._at, rivals)
            found = self._read([*chosen, *with_date(sheet, at)])
            times = timebase.of_column(joined(found[len(chosen) :]), at)
        elif options.time == NO_COLUMN:
            found = self._read(chosen)
            times = timebase.of_rows(np.arange(len(found[0].cells), dtype=float))
        else:
            leading = [i for i in self._leading() if i not in chosen]
            found = self._read([*chosen, *leading])
            candidates = dict(zip(leading, found[len(chosen) :], strict=True))
            times = timebase.of_unnamed(candidates, len(found[0].cells), is_counted=is_counted)
        return self._table(times, found[: len(chosen)], timebase.assumed)

    def _chosen(self, columns: Sequence[str], besides: Sequence[int]) -> list[int]:
        sheet = self._sheet
        chosen = [sheet.find(name, self._example, besides) for name in columns]
        if twice := [sheet.label(i) for i in chosen if chosen.count(i) > 1]:
            raise sheet.error(f"the column {twice[0]} is named twice")
        return chosen

    def _default(self, name: str) -> int:
        sheet = self._sheet
        if (found := sheet.named(name, self._timing)) is not None:
            return found
        others = [i for i in range(len(sheet.names)) if i not in self._timing]
        is_pair = len(sheet.names) == 2 and not (self._timing or sheet.has_variables)
        if is_pair and (not self._options.sample or (sheet.names[0] and may_be_counter(sheet.names[0]))):
            return 1
        if len(others) > 1 and any(sheet.names):
            others = [i for i in others if not is_counter(sheet.names[i])]
        return others[0] if len(others) == 1 else self._chosen([name], self._timing)[0]

    def _leading(self) -> Sequence[int]:
        """The columns that may hold times without being named so: the first, and those after counters."""
        names = self._sheet.names
        if self._sheet.has_variables:
            return []
        if not any(names):
            return [0]
        first = next((i for i, name in enumerate(names) if not is_counter(name)), 0)
        return range(2 if len(names) == 2 else first + 1)

    def _read(self, wanted: Sequence[int]) -> list[Column]:
        found = self._sheet.read(wanted)
        for column in found:
            self._check_lengths(column, found[0])
        return found

    def _check_lengths(self, column: Column, other: Column) -> None:
        if len(column.cells) != len(other.cells):
            raise self._sheet.error(
                f"{column.name} has {len(column.cells)} values, but {other.name} has {len(other.cells)}"
            )

    def _table(self, times: Times, columns: Sequence[Column], assumed: Sequence[str]) -> Table:
        values = [cells.numbers(column, self._options) for column in columns]
        return Table(times, values, columns[0].place, list(dict.fromkeys([*self._sheet.assumed, *assumed])))

    def _on_one_clock(self, columns: Sequence[Column], timebase: Timebase) -> Table:
        """That of the first column, over the time that all of them cover."""
        for column in columns:
            self._check_lengths(column, column.clock or column)
        clocks = [timebase.of_column(column.clock or column) for column in columns]
        if (
            clocks[0].is_dated
            and clocks[0].origin is None
            and len({str(c.clock and c.clock.cells[0]) for c in columns}) > 1
        ):
            raise self._sheet.error(
                "its columns of timestamps begin at different times. Choose one by its number, as in  "
                + self._options.spelt("time", "1")
            )
        own = [clock.values + ((clock.origin or 0) - (clocks[0].origin or 0)) for clock in clocks]
        first = int(np.searchsorted(own[0], max(times[0] for times in own)))
        last = int(np.searchsorted(own[0], min(times[-1] for times in own), side="right"))
        if first >= last:
            raise self._sheet.error(f"{', '.join(column.name for column in columns)} have no time in common")
        shared, values = own[0][first:last], []
        for column, times in zip(columns, own, strict=True):
            found, start = cells.numbers(column, self._options), int(np.searchsorted(times, shared[0]))
            if np.array_equal(times[start : start + len(shared)], shared):
                values.append(found[start : start + len(shared)])
            else:
                values.append(np.interp(shared, times, found))
                timebase.assumed.append(
                    f"{column.path}: {column.name} has times of its own, and is interpolated at those of "
                    f"{columns[0].name}"
                )
        kept = columns[0].rows(slice(first, last))
        return self._table(clocks[0]._replace(values=shared), [kept], timebase.assumed)._replace(
            columns=values
        )


def read_table(path: Path, columns: Sequence[str], *, fallback: str = "", **options: Any) -> Table:
    """As `Log.series`."""
    return Log(path, columns or [fallback], **options).series(columns, fallback)


def checked_flags(options: Mapping[str, Any]) -> LogFlags:
    try:
        return LogFlags(**options)
    except ValidationError as errors:
        error = errors.errors()[0]
    raise InputError(f"{flag(str(error['loc'][0]))}: {error['msg'].replace('Input should', 'it should')}")


def _open(path: Path, options: LogOptions, telling: Sequence[str]) -> Sheet:
    if is_mat(path):
        return open_mat(path, options)
    # A wrong guess of the code page can only make a column's name fail to match.
    text = Text(path, read_text(path, most_bytes=MOST_BYTES, fallback="cp1252"), options)
    if kind := next((kind for start, kind in _NOT_TEXT.items() if text.text.startswith(start)), None):
        raise InputError(f"{path}: it is {kind}. Save the log as CSV.")
    sheet = next(filter(None, (opened(text) for opened in _KINDS)), None)
    if sheet is None and options.table:
        raise InputError(f"{path}: it holds one table, so leave out  {options.spelt('table', options.table)}")
    return sheet or open_delimited(text, telling)
