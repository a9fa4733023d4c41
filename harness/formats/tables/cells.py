"""A column's cells, and numbers as spreadsheets write them. Where a spelling has two readings, it is refused."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.formats.tables.options import LogOptions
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
    r"|\d+ days?,? \d+:\d\d.*"
)
_NOT_PLAIN = re.compile(r"[^-+.\deE]", re.ASCII)


class Column(NamedTuple):
    """`cells` are text with the decimal `mark`, if that is known, or else numbers. A binary file has no `lines`.

    `clock` holds its times, in a kind of file that says where they are. Only a column of times needs its `unit`.
    """

    path: Path
    name: str
    lines: Sequence[int] | None
    cells: Sequence[str] | Floats
    mark: str | None = "."
    clock: "Column | None" = None
    unit: str = ""

    def place(self, i: int) -> str:
        return f"{self.path}: row {i + 1}" if self.lines is None else f"{self.path}:{self.lines[i]}"

    def error(self, i: int, cause: str) -> InputError:
        cell = f'"{text[:40]}"' if (text := str(self.cells[i])) else "the empty cell"
        return InputError(f"{self.place(i)}: {cell} in the column {self.name} {cause}")

    def rows(self, kept: slice) -> "Column":
        lines, clock = self.lines and self.lines[kept], self.clock and self.clock.rows(kept)
        return self._replace(lines=lines, cells=self.cells[kept], clock=clock)

    def trimmed(self) -> "Column":
        """Without the empty cells at its ends, where a channel is shorter than the others."""
        filled = [i for i, cell in enumerate(self.cells) if cell != ""]
        return self.rows(slice(filled[0], filled[-1] + 1)) if filled else self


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


def numbers(column: Column, options: LogOptions) -> Floats:
    if isinstance(column.cells, np.ndarray):
        values = column.cells.astype(float)
    else:
        quick = _spelt_plainly(column.cells) if column.mark == "." else None
        values = _spelt_anyhow(column, options) if quick is None else quick
    if not (finite := np.isfinite(values)).all():
        i = int(finite.argmin())
        raise column.error(i, "is not a number" if np.isnan(values[i]) else "is too large")
    return values


def _spelt_plainly(cells: Sequence[str]) -> Floats | None:
    """The usual case, at many times the speed."""
    try:
        return None if _NOT_PLAIN.search("".join(cells)) else np.array(list(map(float, cells)))
    except ValueError:
        return None


def _spelt_anyhow(column: Column, options: LogOptions) -> Floats:
    values, mark = np.empty(len(column.cells)), column.mark
    pattern = _NUMBERS[mark or "."]
    plain = str.maketrans({" ": None, ".": None, ",": "."} if mark == "," else {" ": None, ",": None})
    for i, cell in enumerate(column.cells):
        text = _TRUTHS.get(cell.lower()) or cell.translate(_SPACES).strip()
        if not pattern.fullmatch(text):
            raise column.error(
                i, f'is not a number with the decimal mark "{mark}"' if is_number(cell) else "is not a number"
            )
        if mark is None and ("," in text or "." in text):
            either = " or  ".join(options.spelt("decimal", mark) for mark in ",.")
            raise column.error(i, f"may have decimals or thousands. Name the decimal mark with  {either}")
        values[i] = float(text.translate(plain))
    return values
