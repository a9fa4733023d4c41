"""CSV files as people save them: any delimiter, with titles, units, comments and blank rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError, listed, unknown
from plantloop.files import read_text
from plantloop.harness import cells
from plantloop.harness.spec import SECONDS
from plantloop.linear import Floats

MOST_BYTES = 256 * 2**20
_DELIMITERS = "\t;,| "
_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date time", "date")
_SERIAL_DAYS = (25569, 73051)  # 1970 to 2100
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[\[(]\s*(.*?)\s*[\])]|(?:_|\s*/\s*| in )(ms|s|sec|min|h))")
_UNIT_WORDS = {
    "sec": "s",
    "secs": "s",
    "second": "s",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "msec": "ms",
}


class Series(NamedTuple):
    """Times in seconds. If the file `is_dated`, they count from its first row."""

    times: Floats
    values: Floats
    is_dated: bool


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_series(
    path: Path,
    column: str | None,
    *,
    fallback: str = "",
    time: str | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
) -> Series:
    """One column against time. With no `column` it is the one named `fallback`, or else the only one."""
    # A wrong guess of the code page can only make a column's name fail to match.
    text = read_text(path, most_bytes=MOST_BYTES, fallback="cp1252")
    delimiter = _delimiter(text)
    rows = _rows(path, text, delimiter)
    header, units, first = _head(path, rows)
    names = header.cells
    at = _find(path, header, time, required=True) if time else _time_column(header)
    at = 0 if at is None else at
    chosen = _find(path, header, column or fallback, required=column is not None or len(names) != 2)
    chosen = 1 - at if chosen is None else chosen
    date = next((i for i, name in enumerate(names) if _plain(name) == "date" and i != at), None)

    lines, stamps, numbers = [], [], []
    for row in _chained(first, rows):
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
            numbers.append(padded[chosen])

    evidence = [cell for row in islice(_rows(path, text, delimiter), 1000) for cell in row.cells]
    mark = decimal or cells.decimal_mark([*evidence, *stamps, *numbers], delimiter)
    values = cells.numbers(cells.Column(path, names[chosen], lines, numbers), mark)
    clock = cells.Column(path, names[at], lines, stamps)
    is_dated = time_format is not None or not cells.is_number(stamps[0])
    if is_dated:
        times = cells.elapsed(clock, time_format)
    else:
        unit = _time_unit(path, header, at, units)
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
    return Series(times, values, is_dated)


def _chained(first: _Row, rest: Iterator[_Row]) -> Iterator[_Row]:
    yield first
    yield from rest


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
            if row and not row[0].lower().startswith(("#", "sep=")):
                yield _Row(reader.line_num, row)
    except csv.Error as error:
        raise InputError(f"{path}:{reader.line_num}: this is not CSV: {error}") from None


def _head(path: Path, rows: Iterator[_Row]) -> tuple[_Row, _Row | None, _Row]:
    """The header, the row of units under it if there is one, and the first row of data."""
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
    named = [found for found in wide if _time_column(found) is not None]
    has_units = len(wide) > 1 and _unit_of(wide[-1].cells[0]) in SECONDS
    header = named[-1] if named else wide[-2] if has_units else wide[-1]
    under = above[above.index(header) + 1 :]
    if len(under) > 1 or any(map(cells.is_value, under[0].cells if under else ())):
        raise InputError(f"{path}:{under[-1].line}: this row is neither units nor a time with numbers")
    return header, under[0] if under else None, row


def _has_time(above: Sequence[_Row], row: _Row) -> bool:
    at = next((found for header in above if (found := _time_column(header)) is not None), None)
    return at is not None and at < len(row.cells) and cells.is_value(row.cells[at])


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _bare(name: str) -> str:
    """A column's name without its unit."""
    parts = _WITH_UNIT.fullmatch(name)
    return _plain(parts[1] if parts else name)


def _time_column(header: _Row) -> int | None:
    bare = [_bare(name) for name in header.cells]
    is_time = (
        name for name in _TIME_NAMES if name in (bare[:1] if name == "t" else bare)
    )  # T is temperature
    return next((bare.index(name) for name in is_time), None) if len(bare) > 1 else None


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


def _time_unit(path: Path, header: _Row, at: int, units: _Row | None) -> str:
    parts = _WITH_UNIT.fullmatch(header.cells[at])
    if units and at < len(units.cells) and units.cells[at].strip("[]()- "):
        line, unit = units.line, _unit_of(units.cells[at])
    elif parts or _unit_of(header.cells[at]) in SECONDS:
        line, unit = header.line, _unit_of(parts[2] or parts[3] or "s" if parts else header.cells[at])
    else:
        return "s"
    if unit not in SECONDS:
        raise InputError(f"{path}:{line}: " + unknown("unit of time", unit, SECONDS))
    return unit
