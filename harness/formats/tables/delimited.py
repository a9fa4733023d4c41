"""CSV files as people save them: any delimiter, with titles, units, comments and blank rows, or with no header."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from plantloop.errors import InputError
from plantloop.harness.formats.tables import cells
from plantloop.harness.formats.tables.names import UNITS, plain, time_column, unit_of, with_unit
from plantloop.harness.formats.tables.options import LogOptions
from plantloop.harness.formats.tables.sheet import Sheet, with_clocks

_DELIMITERS = "\t;,| "
_LOOKAHEAD = 1000  # rows
_COMMENT = re.compile(r"sep=|#(?!N/A|[A-Z/0]+[!?]$)|//", re.IGNORECASE)  # #N/A is a cell
_STATED_UNIT = re.compile(
    r"\W*(?:units?\W+|all )?(?:times?|t|horizontal|x)"
    r"(?:[ _-]?(?:units?|is in|are in|in)\W+| ?[:=[(] ?)(\w+)\W*([,;].*)?",
    re.IGNORECASE,
)
_UNITS_LABEL = re.compile(r"^\W*units?\s*[:=,;\t]", re.IGNORECASE)
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+(?:\[[^]]*\]|\([^)]*\)))?')


class Row(NamedTuple):
    line: int
    cells: list[str]


class Head(NamedTuple):
    """The names of the columns, their units, and the line on which the data begin."""

    names: Row
    units: Row | None
    first: int


class Text:
    """A file that is split into rows anew for each look, so that a large one is never held as cells."""

    def __init__(self, path: Path, text: str, options: LogOptions, delimiter: str | None = None) -> None:
        self.path, self.text, self.options = path, text, options
        self.delimiter = delimiter or _delimiter(text)

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(self.text), delimiter=self.delimiter, skipinitialspace=True)
        has_begun = False
        try:
            for found in reader:
                row = [cell.strip().strip("\ufeff\u200b") for cell in found]
                while row and not row[-1]:
                    row.pop()
                # Further down, % is a unit.
                is_remark = not has_begun and self.delimiter == " " and row[:1] in (["%"], ["%%"])
                if row and not is_remark and not _COMMENT.match(row[0]):
                    has_begun = True
                    yield Row(reader.line_num, row)
        except csv.Error as error:
            raise InputError(f"{self.path}:{reader.line_num}: this is not CSV: {error}") from None

    def line(self, number: int) -> str:
        return self.text.split("\n", number)[number - 1]

    def sheet(self, head: Head, rows: Callable[[], Iterable[Row]] | None = None) -> Sheet:
        """The rows, by default all, from the head's first on."""
        (line, names), units, source = head.names, head.units, rows or self.rows

        def read(wanted: Sequence[int]) -> list[cells.Column]:
            lines, found = [], [list[str]() for _ in wanted]
            for row in dropwhile(lambda row: row.line < head.first, source()):
                if (missing := len(names) - len(row.cells)) < 0:
                    raise self._too_wide(row, names)
                if row.cells != names and not (units and row.cells == units.cells):
                    padded = row.cells + [""] * missing
                    lines.append(row.line)
                    for column, i in zip(found, wanted, strict=True):
                        column.append(padded[i])
            if not lines:
                raise InputError(f"{self.path}: it has no rows of numbers under a header")
            early = list(islice(source(), _LOOKAHEAD))
            early.sort(key=lambda row: row.line < head.first)  # a title may have a version such as 1.20
            evidence = chain(*(row.cells for row in early), *found)
            mark = self.options.decimal or cells.decimal_mark(evidence, self.delimiter)
            return [
                cells.Column(self.path, names[i] or str(i + 1), lines, column, mark)
                for i, column in zip(wanted, found, strict=True)
            ]

        return Sheet(self.path, names, read, line, units.cells if units else (), units and units.line)

    def _too_wide(self, row: Row, names: Sequence[str]) -> InputError:
        advice = " Decimal commas need quotes or semicolons." if self.delimiter == "," else ""
        above = f"{len(names)} names" if any(names) else f"rows of {len(names)}"
        return InputError(f"{self.path}:{row.line}: it has {len(row.cells)} cells under {above}.{advice}")


def open_delimited(text: Text, telling: Sequence[str] = ()) -> Sheet:
    """With no column of times, the `telling` names mark the header."""
    above, first = _above_the_data(text, telling)
    wide = [row for row in above if len(row.cells) > 1 or len(first.cells) == 1]
    if not wide:
        return _with_no_header(text, first)
    has_units = len(wide) > 1 and any(unit_of(cell) in UNITS for cell in wide[-1].cells)
    has_units = has_units and (time_column(wide[-2].cells) is not None or _is_units(wide[-1]))
    has_units = has_units and (_is_numbered(wide[-2]) or _share_of_values(wide[-2]) < 0.5)
    candidates = wide[: -1 if has_units else None]
    named = [row for row in candidates if time_column(row.cells) is not None]
    named = [row for row in named if _is_numbered(row) or not _is_setting(row)]
    named = named or [row for row in candidates if set(telling) & set(row.cells)]
    is_bracketed = len(wide) > 1 and all(re.fullmatch(r"[\[(].*[\])]|-?", cell) for cell in wide[-1].cells)
    header = named[-1] if named else wide[-2] if has_units or is_bracketed else wide[-1]
    under = above[above.index(header) + 1 :]
    if any(map(_has_values, under)):
        wanted = "a time with numbers" if time_column(header.cells) is not None else "numbers"
        raise InputError(f"{text.path}:{under[-1].line}: this row is neither units nor {wanted}")
    assumed = []
    if text.delimiter == " ":
        header = Row(header.line, names_in(text.line(header.line), len(first.cells)) or header.cells)
        if len(header.cells) > len(first.cells):
            assumed.append(
                f"{text.path}:{header.line}: there are more names than columns, so each word is taken as a name. "
                "Put quotes around a name that has blanks"
            )
    at = time_column(header.cells)
    units = max(under, key=lambda row: unit_of([*row.cells[at or 0 :], ""][0]) in UNITS, default=None)
    sheet = _with_remarks(text, Head(header, units, first.line), assumed)
    clocks = [i for i, name in enumerate(header.cells) if at is not None and name == header.cells[at] != "T"]
    return with_clocks(sheet, clocks) if len(clocks) > 1 else sheet


def _with_remarks(text: Text, head: Head, assumed: Sequence[str] = ()) -> Sheet:
    """A unit of time that is left open may be in a line such as "# time in ms", or "# units: ms, V, K"."""
    line, names = head.names
    at = time_column(names)
    if at is not None and not (head.units or with_unit(names[at])[1] or text.options.time_unit):
        for number, remark in enumerate(text.text.split("\n", head.first - 1)[:-1], start=1):
            stated, listed = _STATED_UNIT.fullmatch(remark), _UNITS_LABEL.sub("", remark)
            units = names_in(listed, len(names)) if number > line or listed != remark else None
            unit = unit_of(stated[1] if stated else units[at] if units else "")
            if unit in UNITS and unit != "s":
                head = head._replace(units=Row(number, [""] * at + [unit]))
                assumed = [*assumed, f"{text.path}:{number}: the unit of time is taken from this line"]
                break
    return text.sheet(head)._replace(assumed=assumed)


def _above_the_data(text: Text, telling: Sequence[str]) -> tuple[list[Row], Row]:
    """The rows above the data, and the first row of data."""
    rows = text.rows()
    early = list(islice(rows, _LOOKAHEAD))
    sure = next((i for i, row in enumerate(early) if _is_data(row)), 0)
    # An instrument's settings, above the last row of names, may be mostly numbers.
    last_names = max((row.line for row in early[:sure] if _is_names(row)), default=0)
    above: list[Row] = []
    at = None  # the column of times
    for row in chain(early, rows):
        has_time = at is not None and at < len(row.cells) and cells.is_value(row.cells[at])
        is_numbers = len(row.cells) > 1 and _share_of_values(row) > 0.5
        if (has_time or is_numbers) and row.line > last_names and not _is_numbered(row):
            return above, row
        if _is_data(row):
            return above, row
        above.append(row)
        at = time_column(row.cells) if at is None else at
    lone = next((i for i, row in enumerate(above) if len(row.cells) == 1 and _has_values(row)), None)
    if lone is None or any(len(row.cells) > 1 for row in above[lone:]):
        raise InputError(f"{text.path}: it has no rows of numbers under a header")
    return above[:lone], above[lone]


def _has_values(row: Row) -> bool:
    return any(map(cells.is_value, row.cells))


def _share_of_values(row: Row) -> float:
    return sum(map(cells.is_value, row.cells)) / len(row.cells)


def _is_data(row: Row) -> bool:
    return cells.is_value(row.cells[0]) and any(map(cells.is_number, row.cells[1:]))


def _is_names(row: Row) -> bool:
    return len(row.cells) > 1 and (_is_numbered(row) or not _has_values(row))


def _is_units(row: Row) -> bool:
    return unit_of(row.cells[0]) in UNITS


def _is_setting(row: Row) -> bool:
    """As in "Date, 2025-03-14"."""
    return any(cells.is_value(cell) and not cells.is_number(cell) for cell in row.cells)


def _is_numbered(row: Row) -> bool:
    """A header whose channels have numbers for names."""
    first, *others = row.cells
    if not others or not all(cell.isdigit() for cell in others):
        return False
    return time_column(row.cells) == 0 or (not first and others == list(map(str, range(len(others)))))


def _with_no_header(text: Text, first: Row) -> Sheet:
    """A comment may name the columns, as NumPy writes it."""
    count = len(first.cells)
    lines = text.text.split("\n", first.line - 1)[:-1]
    found = [
        Row(number, names)
        for number, line in enumerate(lines, start=1)
        if line.lstrip().startswith(("#", "%", "//")) and (names := names_in(line, count))
    ]
    header = next((row for row in found if time_column(row.cells) is not None), found[-1] if found else None)
    if header is None:
        is_pandas = count > 2 and first.cells == list(map(str, range(count)))
        said = f"{text.path}:{first.line}: this row is taken as the header that pandas writes, and left out"
        sheet = text.sheet(Head(Row(first.line, [""] * count), None, first.line + is_pandas))
        return sheet._replace(assumed=[said] * is_pandas)
    at = time_column(header.cells)
    units = (row for row in found if row.line > header.line and unit_of(row.cells[at or 0]) in UNITS)
    return _with_remarks(text, Head(header, next(units, None), first.line))


def names_in(line: str, count: int) -> list[str] | None:
    """The names in a comment or a header, if it can be split into so many."""
    stripped = re.sub(r"^\s*(#+|%+|//)( *(columns?|fields):)?", "", line, flags=re.IGNORECASE)
    for text in (stripped, line):  # "#" may itself be the name of a counter
        ways = [text.strip(" ").split(mark) for mark in "\t;,|" if mark in text]
        ways += [re.split(r"\s{2,}", text.strip())] + [_WORD.findall(text)] * (not ways)
        for way in ways:
            names = [name.strip().strip('"') for name in way]
            is_names = not any(cells.is_value(name) or plain(name) in ("=", ":") for name in names)
            if len(names) == count and is_names and (text is stripped or names[0] == "#"):
                return names
    return None


def _delimiter(text: str) -> str:
    """The first that most of the lines with numbers have."""
    if declared := re.match(r'"?sep=(.)', text, re.IGNORECASE):
        return declared[1]
    lines = [
        line for line in text[:200_000].split("\n")[:200] if not line.lstrip().startswith(("#", "%", "//"))
    ]
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)]
    return next(
        (mark for mark in _DELIMITERS if 2 * sum(mark in line.strip() for line in lines) > len(lines)), ","
    )
