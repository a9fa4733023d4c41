"""The CSV files of oscilloscopes, where they are more than a table under some settings."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from plantloop.harness.formats.tables import cells
from plantloop.harness.formats.tables.delimited import Head, Row, Text, open_delimited
from plantloop.harness.formats.tables.names import plain
from plantloop.harness.formats.tables.sheet import Sheet, with_clocks

_TITLES = 10  # rows that may be above a header
_SETTINGS = 3  # cells of a setting beside the data: its name, value and unit
_GROUP = 6  # cells of a channel: those, its time, its value and a gap


def open_rigol(text: Text) -> Sheet | None:
    """The header has the start and the increment. A column counts the rows, or there is none."""
    for header, second, third in zip(*(islice(text.rows(), k, k + _TITLES) for k in range(3)), strict=False):
        parts = [plain(cell).partition("=") for cell in header.cells]
        keys = [key.strip() for key, _, _ in parts]
        if {"t0", "tinc"} <= set(keys) and all(parts[i][1] for i in map(keys.index, ("t0", "tinc"))):
            places = [keys.index("t0"), keys.index("tinc")]
            settings = Row(header.line, [parts[i][2].strip(" s") for i in places])
            return _counted(text, Head(header, None, second.line), places, settings)
        if {"start", "increment"} <= set(keys):
            places = [keys.index("start"), keys.index("increment")]
            if max(places) < len(second.cells) and not any("".join(third.cells[i : i + 1]) for i in places):
                settings = Row(second.line, [second.cells[i] for i in places])
                return _counted(text, Head(header, None, third.line), places, settings)
    return None


def _counted(text: Text, head: Head, places: Sequence[int], settings: Row) -> Sheet:
    """The `settings` are the start and the increment, which are in the columns at these `places`."""
    sheet = text.sheet(head)
    counters = [i for i, name in enumerate(sheet.names) if re.fullmatch(r"x?|time.*", plain(name))][:1]
    mark = "," if any("," in cell for cell in settings.cells) else "."
    written = cells.Column(
        text.path, "of the start or the increment", [settings.line] * 2, settings.cells, mark
    )

    def read(wanted: Sequence[int]) -> list[cells.Column]:
        columns = sheet.read([*wanted, *counters])
        (start, step), counter = cells.numbers(written, text.options), columns[-1]
        is_filled = counters and counter.cells[0] != ""
        counts = cells.numbers(counter, text.options) if is_filled else np.arange(0.0, len(counter.cells))
        times = counts if (counts % 1).any() else np.round(start + step * counts, 15)
        clock = counter._replace(cells=np.asarray(times, dtype=float), unit="s")
        return [column._replace(clock=clock) for column in columns[: len(wanted)]]

    return sheet._replace(read=read, clocks=[*counters, *places])


def open_keysight(text: Text) -> Sheet | None:
    """Channels are named by their numbers, and have empty cells where they begin later or end sooner."""
    if not re.match(r'\s*"?x-axis', text.text, re.IGNORECASE):
        return None
    return with_clocks(open_delimited(text), [0], "s")


def open_beside_settings(text: Text) -> Sheet | None:
    """Tektronix and Siglent write the settings down the first columns, with the data to their right."""
    early = list(islice(text.rows(), 30))
    if not early or plain(early[0].cells[0]) != "record length" or len(top := early[0].cells) < _SETTINGS + 2:
        return None
    if plain(top[_SETTINGS]) == "source" and len(early) > 2:

        def rows() -> Iterator[Row]:
            return (Row(line, row[_SETTINGS:]) for line, row in text.rows() if row[_SETTINGS:])

        names, units = islice(rows(), 2) if early[1].cells[_SETTINGS:] else (Row(0, []), None)
        return with_clocks(text.sheet(Head(names, units, early[2].line), rows), [0], "s") if units else None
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
    return with_clocks(sheet, range(0, len(channels), 2), "s")
