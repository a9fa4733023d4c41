"""The CSV files of oscilloscopes, where they are more than a table under some settings."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from plantloop.harness.tables import cells
from plantloop.harness.tables.delimited import Head, Row, Text, open_delimited
from plantloop.harness.tables.names import plain
from plantloop.harness.tables.sheet import Sheet, with_clocks

_SETTINGS = 3  # cells of a setting beside the data: its name, value and unit
_GROUP = 6  # cells of a channel: those, its time, its value and a gap


def open_rigol(text: Text) -> Sheet | None:
    """The header has the start and the increment. The first column counts the rows, or there is none."""
    if len(rows := list(islice(text.rows(), 3))) < 3:
        return None
    header, second, _ = rows
    keys = [plain(cell) for cell in header.cells[-2:]]
    if keys == ["start", "increment"] and len(second.cells) == len(header.cells) > 2:
        settings, first = Row(second.line, second.cells[-2:]), second.line + 1
        if cells.is_value(second.cells[0]):
            return None
    elif [key.partition("=")[0].strip() for key in keys] == ["t0", "tinc"]:
        values = [key.partition("=")[2].strip(" s") for key in keys]
        settings, first = Row(header.line, values), second.line
    else:
        return None
    names = header.cells[:-2]
    sheet = text.sheet(Head(Row(header.line, names), None, first))
    has_counter = bool(names) and bool(re.fullmatch(r"x?|time.*", plain(names[0])))

    def read(wanted: Sequence[int]) -> list[cells.Column]:
        counter, *columns = sheet.read([0, *wanted])
        mark = "," if any("," in cell for cell in settings.cells) else "."
        written = cells.Column(text.path, "Start or Increment", [settings.line] * 2, settings.cells, mark)
        start, step = cells.numbers(written, text.options)
        is_filled = has_counter and counter.cells[0] != ""
        counts = cells.numbers(counter, text.options) if is_filled else np.arange(0.0, len(counter.cells))
        times = counts if (counts % 1).any() else np.round(start + step * counts, 15)
        return [
            column._replace(clock=counter._replace(cells=np.asarray(times, dtype=float)))
            for column in columns
        ]

    return sheet._replace(read=read, clocks=[0] * has_counter)


def open_keysight(text: Text) -> Sheet | None:
    """Channels are named by their numbers, and have empty cells where they begin later or end sooner."""
    if not re.match(r'"?x-axis', text.text, re.IGNORECASE):
        return None
    sheet = open_delimited(text)
    return with_clocks(sheet, [0]) if sheet.unit(0)[0] in ("s", "") else sheet


def open_beside_settings(text: Text) -> Sheet | None:
    """Tektronix and Siglent write the settings down the first columns, with the data to their right."""
    early = list(islice(text.rows(), 30))
    if not early or plain(early[0].cells[0]) != "record length" or len(top := early[0].cells) < _SETTINGS + 2:
        return None
    if plain(top[_SETTINGS]) == "source" and len(early) > 2:

        def rows() -> Iterator[Row]:
            return (Row(line, row[_SETTINGS:]) for line, row in text.rows() if row[_SETTINGS:])

        names, units = islice(rows(), 2) if early[1].cells[_SETTINGS:] else (Row(0, []), None)
        return with_clocks(text.sheet(Head(names, units, early[2].line), rows), [0]) if units else None
    if top[_SETTINGS - 1] not in ("", "Points") or not cells.is_number(top[_SETTINGS]):
        return None
    starts = range(0, len(top) - _SETTINGS - 1, _GROUP)
    sources = next((row.cells for row in early if plain(row.cells[0]) == "source"), []) + [""] * len(top)
    channels = [name for k, at in enumerate(starts) for name in ("time", sources[at + 1] or f"CH{k + 1}")]

    def pairs() -> Iterator[Row]:
        for line, row in text.rows():
            padded = row + [""] * len(top)
            yield Row(line, [padded[at + _SETTINGS + side] for at in starts for side in (0, 1)])

    sheet = text.sheet(Head(Row(early[0].line, channels), None, early[0].line), pairs)
    return with_clocks(sheet, range(0, len(channels), 2))
