"""CSV files as people save them: any delimiter, with titles, units, comments and blank rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError, listed, unknown
from plantloop.files import read_text
from plantloop.harness import cells
from plantloop.harness.spec import SECONDS
from plantloop.harness.timescale import is_cyclic
from plantloop.linear import Floats

MOST_BYTES = 256 * 2**20
_DELIMITERS = "\t;,| "
_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date time", "date")
_NO_TIME = "no column is named like time. Name it with the key time, or with --time"
_SERIAL_DAYS = (25569, 73051)  # 1970 to 2100
_COUNTER_NAMES = ("", "index", "nr", "nr.", "no", "no.", "n", "id", "row", "sample", "unnamed: 0")
_UNIT_WORDS = {
    **{unit: unit for unit in (*SECONDS, "us", "µs", "ns")},
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "week": "weeks",
    "msec": "ms",
    "millisecond": "ms",
    "microsecond": "us",
    "nanosecond": "ns",
}
_IN_BRACKETS = re.compile(r"(.+?)\s*[\[(]\s*(.*?)\s*[\])]")
_AS_LAST_WORD = re.compile(r"(?:(.+?)(?: in |[_ /]+))?([^\W\d_]+)")


class Table(NamedTuple):
    """Times in seconds, or in a cyclic scenario in cycles. If the file `is_dated`, they count from its first row."""

    times: Floats
    columns: list[Floats]
    lines: list[int]
    is_dated: bool


class _Row(NamedTuple):
    line: int
    cells: list[str]


def columns_among(path: Path, names: Sequence[str]) -> list[str]:
    """Those of the names that the file has a column for."""
    text = _text(path)
    header = _head(path, _rows(path, text, _delimiter(text)))[0]
    exact = [name for name in names if name in header.cells]
    taken = {header.cells.index(name) for name in exact} | {None}
    return [name for name in names if name in exact or _find(path, header, name, required=False) not in taken]


def _text(path: Path) -> str:
    """A wrong guess of the code page can only make a column's name fail to match."""
    return read_text(path, most_bytes=MOST_BYTES, fallback="cp1252")


def read_table(
    path: Path,
    columns: Sequence[str],
    *,
    fallback: str = "",
    time: str | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    needs_time: bool = True,
) -> Table:
    """Columns against time, or with no `needs_time` against the number of their row.

    With no `columns` it is the one named `fallback`, or else the only one.
    """
    text = _text(path)
    delimiter = _delimiter(text)
    rows = _rows(path, text, delimiter)
    header, units, first = _head(path, rows, () if needs_time else columns)
    names = header.cells
    chosen = [found for name in columns if (found := _find(path, header, name, required=True)) is not None]
    if twice := [names[i] for i in chosen if chosen.count(i) > 1]:
        raise InputError(f"{path}:{header.line}: the column {twice[0]} is named twice")
    at = 0
    if needs_time:
        at, only = _columns(path, header, time, columns[0] if columns else None, fallback)
        chosen = chosen or [only]
        if at in chosen[1:] and not time and _time_column(header) is None:
            raise InputError(f"{path}:{header.line}: {_NO_TIME}: {listed(names)}")
    date = next((i for i, name in enumerate(names) if _plain(name) == "date" and i != at), None)

    lines, stamps = [], []
    numbers: list[list[str]] = [[] for _ in chosen]
    for row in chain([first], rows):
        if len(row.cells) > len(names):
            advice = " Decimal commas need quotes or semicolons." if delimiter == "," else ""
            raise InputError(
                f"{path}:{row.line}: it has {len(row.cells)} cells under {len(names)} names.{advice}"
            )
        if row.cells != names:
            padded = row.cells + [""] * (len(names) - len(row.cells))
            lines.append(row.line)
            stamps.append(
                padded[at] if date is None or ":" not in padded[at] else f"{padded[date]} {padded[at]}"
            )
            for column, i in zip(numbers, chosen, strict=True):
                column.append(padded[i])

    evidence = [cell for row in islice(_rows(path, text, delimiter), 1000) for cell in row.cells]
    mark = decimal or cells.decimal_mark([*evidence, *stamps, *chain(*numbers)], delimiter)
    values = [
        cells.numbers(cells.Column(path, names[i], lines, column), mark)
        for i, column in zip(chosen, numbers, strict=True)
    ]
    if not needs_time:
        return Table(np.arange(len(lines), dtype=float), values, lines, False)
    clock = cells.Column(path, names[at], lines, stamps)
    is_dated = time_format is not None or not cells.is_number(stamps[0])
    if is_cyclic() and (is_dated or _written_unit(header, at, units)[1] in SECONDS):
        raise InputError(
            f"{path}:{header.line}: a cyclic scenario needs a column that counts cycles, not {names[at]}"
        )
    if is_dated:
        times = cells.elapsed(clock, time_format)
    else:
        unit = "s" if is_cyclic() else _time_unit(path, header, at, units)
        times = cells.numbers(clock, mark) * SECONDS[unit].numerator / SECONDS[unit].denominator
        if (
            _plain(names[at]) in _TIME_NAMES[2:]
            and not units
            and _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1]
        ):
            raise clock.error(
                0, "may be seconds or a spreadsheet's day number. Save it as a date, or add [s] to the name."
            )
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        raise clock.error(falls[0] + 1, "is earlier than the row before. Sort the rows by time.")
    return Table(times, values, lines, is_dated)


def _columns(
    path: Path, header: _Row, time: str | None, column: str | None, fallback: str
) -> tuple[int, int]:
    """Those of the times and of the values. A column that only counts rows is neither."""
    names = header.cells
    at = _find(path, header, time, required=True) if time else _time_column(header)
    chosen = _find(path, header, column or fallback, required=column is not None or len(names) != 2)
    if at is None:
        first = next((i for i, name in enumerate(names) if _plain(name) not in _COUNTER_NAMES), 0)
        at = 1 - first if first == chosen and len(names) == 2 else first
        if at == chosen or _plain(names[at]) in _COUNTER_NAMES:
            raise InputError(f"{path}:{header.line}: {_NO_TIME}: {listed(names)}")
    return at, 1 - at if chosen is None else chosen


def _delimiter(text: str) -> str:
    """The first that splits the last lines into equally many cells."""
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip() and not line.startswith("#")]
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)]
    return next(
        (mark for mark in _DELIMITERS if 2 * sum(mark in line.strip() for line in lines) > len(lines)), ","
    )


def _rows(path: Path, text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for found in reader:
            row = [cell.strip().strip("\ufeff\u200b") for cell in found]
            while row and not row[-1]:
                row.pop()
            if row and not re.match(r"sep=|#(?!N/A|[A-Z/0]+[!?]$)", row[0], re.IGNORECASE):  # #N/A is a cell
                yield _Row(reader.line_num, row)
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: this is not CSV: {error}") from None


def _head(path: Path, rows: Iterator[_Row], telling: Sequence[str] = ()) -> tuple[_Row, _Row | None, _Row]:
    """The header, the row of units under it if there is one, and the first row of data.

    With no column of times, the `telling` names mark the header.
    """
    above: list[_Row] = []
    for row in rows:
        is_data = (
            len(row.cells) > 1 and cells.is_value(row.cells[0]) and any(map(cells.is_number, row.cells[1:]))
        )
        if (
            is_data
            or 2 * sum(map(cells.is_value, row.cells)) > len(row.cells) > 1
            or (above and _has_time(above, row))
        ):
            break
        above.append(row)
    else:
        raise InputError(f"{path}: it has no rows of numbers under a header")
    wide = [found for found in above if len(found.cells) > 1]
    if not wide:
        raise InputError(f"{path}:{row.line}: the numbers begin here, with no row of column names above them")
    has_units = len(wide) > 1 and any(_unit_of(cell) in SECONDS for cell in wide[-1].cells)
    has_units = has_units and (_time_column(wide[-2]) is not None or _unit_of(wide[-1].cells[0]) in SECONDS)
    named = [found for found in wide[: -1 if has_units else None] if _time_column(found) is not None]
    named = named or [found for found in wide if set(telling) & set(found.cells)]
    header = named[-1] if named else wide[-2] if has_units else wide[-1]
    under = above[above.index(header) + 1 :]
    if len(under) > 1 or any(map(cells.is_value, under[0].cells if under else ())):
        raise InputError(
            f"{path}:{under[-1].line}: this row is neither units nor "
            + ("numbers" if telling else "a time with numbers")
        )
    return header, under[0] if under else None, row


def _has_time(above: Sequence[_Row], row: _Row) -> bool:
    at = next((found for header in above if (found := _time_column(header)) is not None), None)
    return at is not None and at < len(row.cells) and cells.is_value(row.cells[at])


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _with_unit(name: str) -> tuple[str, str | None]:
    """A column's name apart from its unit, as in "level [m]", "time_ms" and "Time in hours"."""
    if parts := _IN_BRACKETS.fullmatch(name):
        return parts[1], _unit_of(parts[2]) or None
    parts = _AS_LAST_WORD.fullmatch(name)
    if parts and _unit_of(parts[2]) in _UNIT_WORDS.values() and (parts[1] or len(parts[2]) > 2):
        return parts[1] or "time", _unit_of(parts[2])
    return name, None


def _bare(name: str) -> str:
    return _plain(_with_unit(name)[0])


def _time_column(header: _Row) -> int | None:
    bare = [
        _bare(name) if _with_unit(name)[0] != "T" or i == 0 else "" for i, name in enumerate(header.cells)
    ]  # temperature
    wanted = ("cycle", "cycles") * is_cyclic() + _TIME_NAMES
    return next((bare.index(name) for name in wanted if name in bare), None) if len(bare) > 1 else None


def _find(path: Path, header: _Row, name: str, *, required: bool) -> int | None:
    for spelling in (str, _plain, _bare):
        found = [
            i
            for i, cell in enumerate(header.cells)
            if spelling(cell) == (_plain(name) if spelling is _bare else spelling(name))
        ]
        if len(found) > 1:
            raise InputError(
                f'{path}:{header.line}: "{name}" could be any of {listed(header.cells[i] for i in found)}'
            )
        if found:
            return found[0]
    if required:
        raise InputError(f"{path}:{header.line}: " + unknown("column", name, header.cells))
    return None


def _unit_of(text: str) -> str:
    unit = text.strip("[]() ").lower()
    return _UNIT_WORDS.get(unit) or _UNIT_WORDS.get(unit.removesuffix("s"), unit)


def _written_unit(header: _Row, at: int, units: _Row | None) -> tuple[int, str | None]:
    if units and at < len(units.cells) and units.cells[at].strip("[]()- "):
        return units.line, _unit_of(units.cells[at])
    return header.line, _with_unit(header.cells[at])[1]


def _time_unit(path: Path, header: _Row, at: int, units: _Row | None) -> str:
    line, unit = _written_unit(header, at, units)
    if unit is not None and unit not in SECONDS:
        raise InputError(f"{path}:{line}: " + unknown("unit of time", unit, SECONDS))
    return unit or "s"
