"""Which column holds a log's times, and what it counts. Whatever is inferred is said, and what is open is refused."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError, listed
from plantloop.harness.formats.spec import in_cycles
from plantloop.harness.formats.tables import cells, stamps
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.names import DATE_NAMES, UNITS, bare, is_counter, may_be_counter, plain
from plantloop.harness.formats.tables.options import NO_COLUMN, LogOptions, length_of
from plantloop.harness.formats.tables.sheet import Sheet
from plantloop.harness.formats.time_unit import is_cyclic, span
from plantloop.linear import Floats

EPOCH = (946_684_800, 4_102_444_800)  # the seconds from 1970 to 2000, and to 2100
_EPOCH_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_SERIAL_DAYS = ((25569, 73051), (719529, 767011))  # 1970 to 2100, as spreadsheets and MATLAB count
_ROUND_PERIODS = np.array(
    [0.1, 0.2, 0.25, 0.5, *range(1, 11), 12, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600]
)


class Times(NamedTuple):
    """If they are dates, the times count from the first row. `origin` is then that row's, if it was a number."""

    values: Floats
    is_dated: bool = False
    origin: float | None = None


class Timebase:
    """`assumed` collects what was inferred."""

    def __init__(self, sheet: Sheet, options: LogOptions) -> None:
        self._sheet, self._options, self.assumed = sheet, options, list[str]()

    def likeliest(self, at: int, rivals: Sequence[int]) -> int:
        """The column `at`, unless it is a bare t and a rival shows other times: t may be a temperature."""
        sheet = self._sheet
        is_bare = bare(sheet.names[at]) == "t" and sheet.unit(at)[0] not in UNITS
        for rival in rivals:
            other = self._tried(rival, self._options.model_copy(update={"time_unit": None}))
            is_sure = other is not None and (other.is_dated or sheet.unit(rival)[0] in UNITS)
            if other is None:
                if not (is_bare and _is_stamp(sheet.read([rival])[0])):
                    continue
            elif not ((length := np.ptp(other.values)) and (is_sure or is_bare)):
                continue
            elif (own := self._tried(at, self._options)) is not None:
                slack = 0.02 * length + np.diff(other.values).max()  # stamps may be coarse
                units = [unit for unit in UNITS if abs(np.ptp(own.values) * UNITS[unit] - length) <= slack]
                if "s" in units:
                    return at
                is_sure &= bool(own.values[0] or units)  # or else a simulation's time, beside the wall clock
            at, rival = (rival, at) if is_bare and is_sure else (at, rival)
            self.assumed.append(
                f"{sheet.path}: the columns {sheet.label(at)} and {sheet.label(rival)} may show different times, "
                f"and {sheet.label(at)} is taken. Confirm that with  "
                f"{self._options.spelt('time', sheet.label(at))}  or name the other"
            )
            break
        return at

    def _tried(self, at: int, options: LogOptions) -> Times | None:
        try:
            column = joined(self._sheet.read(with_date(self._sheet, at)))
            return Timebase(self._sheet, options).of_column(column, at)
        except InputError:
            return None

    def of_column(self, column: Column, at: int | None = None) -> Times:
        """From a column that is known to hold times: the sheet's at that place, or else another's clock."""
        options = self._options
        unit, line = (column.unit, None) if at is None else self._sheet.unit(at)
        is_stamped = options.time_format is not None or _is_stamp(column)
        if is_cyclic() and (is_stamped or (unit in UNITS and not options.time_unit)):
            raise self._sheet.error(f"a cyclic scenario needs a column that counts cycles, not {column.name}")
        if is_stamped:
            if options.time_unit:
                raise column.error(
                    0, f"is a timestamp, so leave out  {options.spelt('time_unit', options.time_unit)}"
                )
            times = Times(stamps.elapsed(column, unit, options, self.assumed), is_dated=True)
        elif is_cyclic():
            times = Times(cells.numbers(column, options))
        else:
            counts = cells.numbers(column, options)
            unit = "" if unit == "s" and counts[0] > 10 * EPOCH[1] else unit  # no clock has run so long
            if unit and unit not in UNITS and not options.time_unit:
                raise self._sheet.error(
                    f'no unit of time "{unit}". Name one of {", ".join(UNITS)}, as in  '
                    f"{options.spelt('time_unit', 'min')}  or a layout, as in  "
                    f"{options.spelt('time_format', '%H%M%S')}",
                    line,
                )
            times = _scaled(counts, length_of(options.time_unit or unit or self._unit(column, counts)))
        if not np.isfinite(times.values).all():
            raise column.error(int(np.isfinite(times.values).argmin()), "is too large")
        if (falls := np.flatnonzero(np.diff(times.values) < 0)).size:
            raise column.error(falls[0] + 1, "is earlier than the row before. Sort the rows by time.")
        return times

    def _unit(self, column: Column, counts: Floats) -> str:
        """That of numbers for which the file names none."""
        first, spelt = counts[0], self._options.spelt
        for unit, word in _EPOCH_UNITS.items():
            if EPOCH[0] <= (second := first * float(UNITS[unit])) < EPOCH[1]:
                self.assumed.append(
                    f"{column.path}: the column {column.name} is taken as {word} since 1970, so it begins at "
                    f"{datetime.fromtimestamp(second, UTC):%Y-%m-%d %H:%M:%S} UTC. "
                    f"Confirm that with  {spelt('time_unit', unit)}"
                )
                return unit
        is_date = bare(column.name) in DATE_NAMES
        if first >= EPOCH[1] or (is_date and 19700101 <= first <= 21000101):
            digits = "%Y%m%d%H%M%S" if first >= EPOCH[1] else "%Y%m%d"
            raise column.error(
                0,
                f"is too large for seconds. Say what it counts, as in  {spelt('time_unit', 'us')}  or how it is "
                f"written, as in  {spelt('time_format', digits)}",
            )
        either = f"{spelt('time_unit', 's')}  or  {spelt('time_unit', 'd')}"
        gap = float(np.ptp(counts)) / max(len(counts) - 1, 1)
        is_odd = not np.isclose(gap, float(f"{gap:.2g}"), rtol=1e-6, atol=0)  # no clock ticks so, in seconds
        fits_days = is_odd and bool(np.isclose(86400 * gap, _ROUND_PERIODS, rtol=0.005).any())
        is_serial = any(low < first < high for low, high in _SERIAL_DAYS)
        if is_serial and (is_date or fits_days or (is_odd and gap < 1e-3)):
            raise column.error(0, f"may be seconds or a spreadsheet's day number. Say which with  {either}")
        if fits_days and first >= 0 and counts[-1] < 1:
            self.assumed.append(
                f"{column.path}: the column {column.name} is taken as seconds, but may be a spreadsheet's "
                f"fractions of a day. Say which with  {either}"
            )
        elif is_date or first > 1e8:  # three years, or a day of milliseconds
            self.assumed.append(
                f"{column.path}: the column {column.name} is taken as seconds. "
                f"Confirm that with  {spelt('time_unit', 's')}  or name another unit"
            )
        return "s"

    def of_unnamed(self, leading: Mapping[int, Column], count: int, *, is_counted: bool) -> Times:
        """Where no column is named like time. The `leading` ones may hold it, unless the rows are to be counted."""
        options, counter = self._options, None
        for at, column in leading.items():
            name, values = self._sheet.names[at], _rising(column, options)
            unit = self._sheet.unit(at)[0]
            if not is_counted and (_is_stamp(column) or (unit in UNITS and values is not None)):
                return self.of_column(column, at)
            if values is None or (unit and not options.time_unit):
                continue
            gaps = np.diff(values)
            is_whole = len(gaps) > 0 and not (values % 1).any() and gaps.min() > 0
            is_by_one = is_whole and np.median(gaps) == 1
            if (name and is_counter(name)) or (is_by_one and may_be_counter(name)):
                if counter is None and is_whole:
                    counter = at, (values - values[0]) / np.median(gaps)
                continue
            is_first = at == 0 or is_counter(self._sheet.names[0])
            is_regular = (
                values[0] == 0 or not (values % 1).any() or (len(gaps) > 1 and np.ptp(gaps) < gaps.min() / 10)
            )
            if not is_counted and (is_first or is_regular):
                return self._taken(column, at, is_by_one=bool(is_by_one))
        if options.sample:
            return self.of_rows(counter[1] if counter else np.arange(count, dtype=float))
        raise self._no_time(counter[0] if counter else None)

    def _taken(self, column: Column, at: int, *, is_by_one: bool) -> Times:
        options, said = self._options, len(self.assumed)
        times = self.of_column(column, at)
        if not options.time_unit and len(self.assumed) == said:
            self.assumed.append(
                f"{column.path}: no column is named like time, so the column {column.name} is taken as "
                f"{'cycles' if is_cyclic() else 'seconds'}{', though it may only count the rows' * is_by_one}. "
                f"Confirm that with  {options.spelt('time', column.name)}  or, if it is no time, give  "
                f"{options.spelt('time', NO_COLUMN)}  and  {options.spelt('sample', 'TIME')}"
            )
        return times

    def of_rows(self, counts: Floats) -> Times:
        """From the time between rows."""
        if (sample := self._options.sample) is None:
            raise self._no_time(None)
        cycles = in_cycles(sample)
        if is_cyclic() != (cycles is not None) and (cycles or sample[-1].isalpha()):
            raise self._sheet.error(
                f"its rows are {sample} apart, but the run counts in steps such as {span(1)}"
            )
        return _scaled(counts, Fraction(cycles) if cycles else length_of(sample))._replace(is_dated=True)

    def _no_time(self, counter: int | None) -> InputError:
        sheet, spelt = self._sheet, self._options.spelt
        names = f": {listed(filter(None, sheet.names))}" if any(sheet.names) else ""
        found = "" if counter is None else f"The column {sheet.label(counter)} seems only to count the rows. "
        return sheet.error(
            f"no column is named like time{names}. {found}Give the time between rows with  "
            f"{spelt('sample', 'cycle' if is_cyclic() else 'TIME')}  or name the column of times with  "
            f"{spelt('time', 'COLUMN' if counter is None else sheet.label(counter))}"
        )


def _is_stamp(column: Column) -> bool:
    return isinstance(first := column.cells[0], str) and cells.is_value(first) and not cells.is_number(first)


def _rising(column: Column, options: LogOptions) -> Floats | None:
    """Its numbers, if they could be times: a step takes two rows at one time, but not three."""
    if _is_stamp(column) or (isinstance(column.cells[0], str) and not cells.is_number(column.cells[0])):
        return None
    values = cells.numbers(column, options)
    return None if (np.diff(values) < 0).any() or (values[2:] == values[:-2]).any() else values


def _scaled(counts: Floats, length: Fraction) -> Times:
    """Times as late as the year 2000 are dates. A float holds their differences to a microsecond."""
    up, down = (float(length), 1.0) if length > 1e15 or length < 1e-15 else length.as_integer_ratio()
    if not EPOCH[0] <= (origin := float(counts[0]) * float(length)):
        with np.errstate(over="ignore"):
            return Times(counts * up / down)
    digits = 3 if length >= UNITS["d"] else 6  # spreadsheets keep milliseconds
    return Times(np.round((counts - counts[0]) * up / down, digits), is_dated=True, origin=origin)


def with_date(sheet: Sheet, at: int) -> list[int]:
    """The column of times, after that of the dates if there is one."""
    return [
        *[i for i, name in enumerate(sheet.names) if plain(name) in ("date", "datum") and i != at][:1],
        at,
    ]


def joined(columns: Sequence[Column]) -> Column:
    """A column of times of day, with the dates from the one before it."""
    dates, times = columns[0], columns[-1]
    if dates is times or isinstance(times.cells, np.ndarray):
        return times
    pairs = zip(dates.cells, times.cells, strict=True)
    return times._replace(cells=[f"{date} {time}" if ":" in time else time for date, time in pairs])
