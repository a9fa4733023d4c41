"""LabVIEW's measurement files, .lvm: segments that each have a header, and a column of times for none, all or each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.formats.tables import cells
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.delimited import Head, Row, Text
from plantloop.harness.formats.tables.sheet import Sheet, chosen_table, with_clocks
from plantloop.linear import Floats

_X = "X_Value"


@dataclass
class _Segment:
    """A setting has a cell above each channel."""

    settings: dict[str, Row] = field(default_factory=dict)
    names: Row | None = None
    rows: list[Row] = field(default_factory=list)

    def setting(self, key: str, i: int) -> str:
        row = self.settings[key].cells if key in self.settings else []
        return next(
            (cell for cell in row[i:0:-1] if cell), ""
        )  # with a column of times each, it is above that

    def began(self, i: int) -> datetime | None:
        stamp = f"{self.setting('Date', i)}T{self.setting('Time', i)}".replace("/", "-")
        try:
            return datetime.fromisoformat(stamp).replace(tzinfo=None)
        except ValueError:
            return None


def open_lvm(given: Text) -> Sheet | None:
    if not (start := re.match(r'\s*"?LabVIEW Measurement"?([\t,;]?)', given.text)):
        return None
    delimiter = start[1] or ("," if re.search(r"^Separator.Comma", given.text, re.MULTILINE) else "\t")
    options = given.options
    if not options.decimal and (mark := re.search(r"^Decimal_Separator.([.,])", given.text, re.MULTILINE)):
        options = options.model_copy(update={"decimal": mark[1]})
    text = Text(given.path, given.text, options, delimiter)
    if not (segments := [segment for segment in _segments(text) if segment.rows]):
        raise InputError(f"{text.path}: it has no rows of numbers under a header")
    if options.table or len({tuple(_names(segment).cells) for segment in segments}) > 1:
        segments = [chosen_table(text.path, {str(k + 1): found for k, found in enumerate(segments)}, options)]
    sheets = [_sheet(text, segment) for segment in segments]
    assumed: list[str] = []

    def read(wanted: Sequence[int]) -> list[Column]:
        parts = zip(*(sheet.read(wanted) for sheet in sheets), strict=True)
        return [_joined(text, segments, i, part, assumed) for i, part in zip(wanted, parts, strict=True)]

    return sheets[0]._replace(read=read, assumed=assumed)


def _segments(text: Text) -> Iterator[_Segment]:
    segment, is_special = _Segment(), False
    for row in text.rows():
        key = row.cells[0]
        if is_special or key == "***Start_Special***":
            is_special = key != "***End_Special***"
        elif not key or cells.is_number(key):
            segment.rows.append(row)
        elif segment.rows and key != _X and not re.fullmatch(r"[A-Z][a-z]{3,}(_\w+)?", key):
            raise InputError(
                f'{text.path}:{row.line}: "{key[:40]}" is neither a time nor the start of a header'
            )
        else:
            if segment.rows:
                yield segment
                segment = _Segment(dict(segment.settings), segment.names)
            segment.settings[key] = row
            segment.names = row if key == _X else segment.names
    yield segment


def _names(segment: _Segment) -> Row:
    """A comment may hold the delimiter, and so take several cells."""
    line, names = segment.names or Row(segment.rows[0].line, [_X] + [""] * (len(segment.rows[0].cells) - 1))
    return Row(line, names[:-1] if names[-1] == "Comment" else names)


def _sheet(text: Text, segment: _Segment) -> Sheet:
    header = _names(segment)
    width = len(header.cells) if segment.names and segment.names != header else None
    rows = [Row(line, row[:width]) for line, row in segment.rows]
    sheet = text.sheet(Head(header, None, 0), lambda: rows)
    if any(row.cells[0] for row in rows):
        return with_clocks(sheet, [i for i, name in enumerate(header.cells) if name == _X])

    def setting(key: str, i: int) -> float:
        if not (cell := segment.setting(key, i)):
            raise sheet.error(f"it has neither a column of times nor a {key} for {sheet.label(i)}")
        written = Column(text.path, key, [segment.settings[key].line], [cell], "," if "," in cell else ".")
        return float(cells.numbers(written, text.options)[0])

    def read(wanted: Sequence[int]) -> list[Column]:
        columns = []
        for i, column in zip(wanted, sheet.read(wanted), strict=True):
            times = setting("X0", i) + setting("Delta_X", i) * np.arange(len(rows))
            clock = column._replace(name=_X, cells=np.round(times, 12).astype(float))
            columns.append(column._replace(clock=clock).trimmed())
        return columns

    return sheet._replace(read=read, clocks=[0])


def _joined(
    text: Text, segments: Sequence[_Segment], i: int, parts: Sequence[Column], assumed: list[str]
) -> Column:
    """One column from all segments. Where each counts from its own start, their headers say when that was."""
    if (dimension := segments[0].setting("X_Dimension", i)) not in ("", "Time"):
        raise InputError(
            f"{text.path}: {parts[0].name} is recorded against {dimension[:40]}, not against time"
        )
    times: list[Floats] = []
    first = segments[0].began(i)
    for k, (segment, part) in enumerate(zip(segments, parts, strict=True)):
        own = cells.numbers(part.clock or part, text.options)
        if times and own[0] <= times[-1][-1]:
            began = segment.began(i)
            own = own + ((began - first).total_seconds() if began and first else 0)
            if own[0] <= times[-1][-1]:
                choice = text.options.spelt("table", str(k + 1))
                raise InputError(
                    f"{part.place(0)}: the times of segment {k + 1} begin again, and its header does not say how "
                    f"much later it is. Choose one of the {len(segments)} segments, as in  {choice}"
                )
            assumed.append(f"{text.path}: its segments are placed by the date and time in their headers")
        times.append(own)
    lines = list(chain(*(part.lines or () for part in parts)))
    values = np.concatenate([cells.numbers(part, text.options) for part in parts])
    clock = Column(text.path, _X, lines, np.concatenate(times), unit="s")
    return Column(text.path, parts[0].name, lines, values, clock=clock)
