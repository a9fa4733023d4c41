"""Times that are written as dates, or as the readings of a clock."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.options import LogOptions
from plantloop.linear import Floats

_DATES = (
    *("%Y/%m/%d", "%Y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d", "%d/%m/%y"),
    *("%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y"),
    *("%B %d, %Y", ""),
)
_HOURS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%H:%M:%S,%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S.%f %p", "")
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)?", re.ASCII)
_LAYOUT = re.compile(r"\b(?:[dhms]+|hrs?|min|sec)(?::[a-z]+)+")
_THREE_FIELDS = re.compile(r"h\w*:m\w*:s\w*")
_HOUR, _DAY = 3600, 86400
# The seconds in the first of two fields, by the ways to say which they are.
_TWO_FIELDS = {
    **dict.fromkeys(("%H:%M", "hh:mm", "h:mm", "h:min", "h:m", "h"), _HOUR),
    **dict.fromkeys(("%M:%S", "%M:%S.%f", "mm:ss", "m:ss", "min:sec", "min:s", "m:s", "min"), 60),
}


def elapsed(column: Column, unit: str, options: LogOptions, assumed: list[str]) -> Floats:
    """The seconds from the first timestamp to each. `unit` is what the header says of them."""
    cells, spelling = list(map(str, column.cells)), options.time_format
    clocks = [found for cell in cells if (found := _CLOCK.fullmatch(cell))]
    if len(clocks) == len(cells) and spelling in (None, "%H:%M:%S", "hh:mm:ss", *_TWO_FIELDS):
        layout = _LAYOUT.search(spelling or f"{unit} {column.name}".lower())
        if layout and not spelling:
            is_short = any(clock[4] is None for clock in clocks)
            if not (_THREE_FIELDS.fullmatch(layout[0]) or (is_short and layout[0] in _TWO_FIELDS)):
                example = options.spelt("time_format", "%M:%S:%f")
                raise column.error(
                    0, f"cannot be read as {layout[0]}. Say how it is written, as in  {example}"
                )
        times, turn = _clock_readings(
            column, clocks, layout[0] if layout else spelling or unit, options, assumed
        )
    else:
        times, turn = _dates(column, cells, options)
    # A clock that has gone round falls by nearly a whole turn.
    gaps = np.diff(times, prepend=times[0])
    if turn and (wraps := (gaps < -turn / 2) & (gaps > -turn)).any():
        passed = "midnight" if turn == _DAY else "a full hour"
        assumed.append(f"{column.place(int(wraps.argmax()))}: {column.name} is taken to pass {passed} here")
        times = times + turn * np.cumsum(wraps)
    return np.asarray(np.round(times - times[0], 9))


def _clock_readings(
    column: Column, clocks: Sequence[re.Match[str]], said: str, options: LogOptions, assumed: list[str]
) -> tuple[Floats, int]:
    """Their seconds, and those in a turn of the clock."""
    days, first, second, third, fraction = np.array(
        [[float((part or "0").replace(",", ".")) for part in clock.groups()] for clock in clocks]
    ).T
    is_short = np.array([clock[4] is None for clock in clocks])
    size = _TWO_FIELDS.get(said)
    if size is None and not is_short.all():  # a stopwatch adds the hours when it needs them
        is_stopwatch = is_short[0] and first[is_short].max() > max(first[~is_short].max(), 23)
        size = 60 if is_stopwatch or any(clock[5] and not clock[4] for clock in clocks) else _HOUR
    if size is None:
        has_fractions = any(clock[5] for clock in clocks)
        size = 60 if has_fractions else _first_field(column, 60 * first + second, options, assumed)
    short = size * first + size / 60 * (second + fraction)
    times = _DAY * days + np.where(is_short, short, _HOUR * first + 60 * second + third + fraction)
    turn = _HOUR if size == 60 and is_short.all() else _DAY
    return times, turn if times.max() <= turn else 0


def _first_field(column: Column, counts: Floats, options: LogOptions, assumed: list[str]) -> int:
    """Whether 12:30 counts hours or minutes. `counts` are in the unit of the second field."""
    hours, minutes = (options.spelt("time_format", spelling) for spelling in ("%H:%M", "%M:%S"))
    gaps, most = np.diff(counts), counts.max()
    if (gaps < -30 * 60).any() and 50 * 60 <= most < 60 * 60:
        assumed.append(f"{column.path}: {column.name} is taken as mm:ss, since it goes round after 59")
        return 60
    is_days_profile = most >= 18 * 60 and np.median(np.abs(gaps) if gaps.size else 0) >= 15
    if most > 24 * 60 or (counts[0] < 60 and not is_days_profile and np.ptp(counts)):
        raise column.error(
            int(counts.argmax()), f"may be hh:mm or mm:ss. Say which with  {hours}  or  {minutes}"
        )
    assumed.append(
        f"{column.path}: {column.name} is taken as the time of day, hh:mm. "
        f"Confirm that with  {hours}  or, for mm:ss, give  {minutes}"
    )
    return _HOUR


def _dates(column: Column, cells: Sequence[str], options: LogOptions) -> tuple[Floats, int]:
    """Their seconds, and those in a turn of the clock if they name no day."""
    spellings: list[list[str] | None] = [[options.time_format]] if options.time_format else [None]
    if not options.time_format:
        cells = [re.sub(r"(?<=[.,]\d{6})\d+| (UTC|GMT)$", "", cell) for cell in cells]
        spellings += [[f"{date} {hours}".strip() for hours in _HOURS] for date in _DATES]
    readings, furthest, turn = [], 0, 0
    for formats in spellings:
        stamps = _parsed(cells, formats)
        furthest = max(furthest, len(stamps))
        if len(stamps) == len(cells):
            if len({stamp.tzinfo is None for stamp in stamps}) > 1:
                raise InputError(
                    f"{column.path}: only some timestamps in the column {column.name} have a time zone"
                )
            readings.append([(stamp - stamps[0]).total_seconds() for stamp in stamps])
            turn = _DAY if all(stamp.timetuple()[:3] == (1900, 1, 1) for stamp in stamps) else 0
            if formats is None:
                break
    advice = f"Say how it is written, as in  {options.spelt('time_format', '%d/%m/%Y %H:%M')}"
    if not readings:
        raise column.error(
            furthest,
            f"is not a time like those before it. {advice}" if furthest else f"is not a time. {advice}",
        )
    for other in readings[1:]:
        if other != readings[0]:
            first = int(np.argmax(np.not_equal(other, readings[0])))
            raise column.error(first, f"may have its day, month and year in another order. {advice}")
    return np.array(readings[0]), turn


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
