"""Numbers and timestamps as spreadsheets write them. Where a spelling has two readings, it is refused."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.linear import Floats

_SPACES = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "})
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[ {group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_TRUTHS = {"true": "1", "false": "0"}
_STAMP = re.compile(
    r"\d{1,4}[-./]\w{1,3}[-./]\d.*|(\d{1,2} [A-Za-z]{3,9}|[A-Za-z]{3,9} \d{1,2},) \d{4}.*|\d+:\d\d.*"
)
_DATES = (
    *(
        "%Y/%m/%d",
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%y/%m/%d",
        "%d/%m/%y",
        "%m/%d/%y",
        "%d-%m-%Y",
    ),
    *("%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", ""),
)
_HOURS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%I:%M %p", "")


class Column(NamedTuple):
    path: Path
    name: str
    lines: Sequence[int]
    cells: Sequence[str]

    def error(self, i: int, cause: str) -> InputError:
        cell = f'"{self.cells[i][:40]}"' if self.cells[i] else "the empty cell"
        return InputError(f"{self.path}:{self.lines[i]}: {cell} in the column {self.name} {cause}")


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    return [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell.translate(_SPACES).strip())]


def is_number(cell: str) -> bool:
    return bool(_marks(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(_STAMP.fullmatch(cell))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark of the first cell that has only one reading. None if, like 1,234, they all have two."""
    has_comma = False
    for cell in cells:
        if "," in cell or "." in cell:
            if len(marks := _marks(cell)) == 1:
                return marks[0]
            has_comma = has_comma or ("," in cell and bool(marks))
    return None if has_comma or delimiter == ";" else "."


def numbers(column: Column, mark: str | None) -> Floats:
    values = np.empty(len(column.cells))
    pattern = _NUMBERS[mark or "."]
    plain = str.maketrans({" ": None, ".": None, ",": "."} if mark == "," else {" ": None, ",": None})
    for i, cell in enumerate(column.cells):
        text = _TRUTHS.get(cell.lower()) or cell.translate(_SPACES).strip()
        if not pattern.fullmatch(text):
            raise column.error(
                i, f'is not a number with the decimal mark "{mark}"' if is_number(cell) else "is not a number"
            )
        if mark is None and ("," in text or "." in text):
            raise column.error(
                i, 'may have decimals or thousands. Say which mark is the decimal one: decimal: ","'
            )
        values[i] = float(text.translate(plain))
    if not (finite := np.isfinite(values)).all():
        raise column.error(int(finite.argmin()), "is too large")
    return values


def elapsed(column: Column, time_format: str | None) -> Floats:
    """The seconds from the first timestamp to each."""
    spellings: list[list[str] | None] = [[time_format]] if time_format else [None]
    if not time_format:
        spellings += [[f"{date} {hours}".strip() for hours in _HOURS] for date in _DATES]
    readings, furthest = [], 0
    for formats in spellings:
        stamps = _parsed(column.cells, formats)
        furthest = max(furthest, len(stamps))
        if len(stamps) == len(column.cells):
            if len({stamp.tzinfo is None for stamp in stamps}) > 1:
                raise InputError(
                    f"{column.path}: only some timestamps in the column {column.name} have a time zone"
                )
            readings.append([(stamp - stamps[0]).total_seconds() for stamp in stamps])
            if formats is None:
                break
    advice = 'Say how it is written, as in time_format: "%d/%m/%Y %H:%M"'
    if not readings:
        raise column.error(
            furthest,
            f"is not a time like those before it. {advice}" if furthest else f"is not a time. {advice}",
        )
    for other in readings[1:]:
        if other != readings[0]:
            first = next(
                i for i, pair in enumerate(zip(other, readings[0], strict=True)) if pair[0] != pair[1]
            )
            raise column.error(first, f"may have its day, month and year in another order. {advice}")
    return np.array(readings[0])


def _parsed(cells: Sequence[str], formats: list[str] | None) -> list[datetime]:
    """As many of the cells as can be read, each in one of the formats, or in ISO 8601 if there are none."""
    stamps: list[datetime] = []
    for cell in cells:
        for spelling in formats or [""]:
            try:
                stamps.append(datetime.strptime(cell, spelling) if formats else datetime.fromisoformat(cell))
                break
            except (ValueError, re.error):
                continue
        else:
            break
    return stamps
