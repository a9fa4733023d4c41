"""A log of a real plant, brought onto an even clock."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.cyclic import CYCLES
from plantloop.errors import InputError
from plantloop.harness.engine.clock import Clock
from plantloop.harness.formats.spec import in_cycles
from plantloop.harness.formats.tables import Log, Table
from plantloop.harness.formats.tables.options import NO_COLUMN, named_columns, sample_in
from plantloop.harness.signals.piecewise import held
from plantloop.linear import Floats
from plantloop.trace import Trace

_log = logging.getLogger("plantloop")

_SAME_TIME = 1e-4  # of a sample: solvers place the two sides of an event a little apart
_JITTER = 0.25  # of a sample, by which a row may be early or late
_OUTAGE = 20  # samples with no row


def read_log(
    path: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    from_rest: bool = False,
    warn: Callable[[str], object] = _log.warning,
    **options: Any,
) -> Trace:
    """With a `sample` time, inputs are held and outputs interpolated. With "cycle", each row is a cycle.

    An input or output is a column's name or number, or NAME=COLUMN. The options are those of `LogOptions`. With
    `from_rest`, inputs that change at the very first time get a sample before it. `warn` hears what is inferred.
    """
    pairs = named_columns((*inputs, *outputs))
    names, columns = ["time", *(name for name, _ in pairs)], [column for _, column in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f'{path}: "{twice[0]}" can be named only once among the time, the inputs and the outputs'
        )
    sample, time = options.get("sample"), options.get("time")
    period = None if sample is None or in_cycles(sample) == 1 else sample_in(sample)
    example = f"--input {names[1]}=2 --measure {names[-1]}=3"
    log = Log(path, columns, example=example, as_flags=True, **options)
    counters = [time] if time not in (None, NO_COLUMN) else log.among(["cycle", "cycles"])[:1]
    counts_cycles = period is None and bool(sample or (counters and not time and not log.has_time()))
    table = log.rows(columns + counters) if counts_cycles else log.series(columns, resamples=True)
    for assumption in table.assumed:
        warn(assumption)
    if counts_cycles:
        if counters and (odd := np.flatnonzero(np.diff(count := table.columns.pop()) != 1)).size:
            found = f"{counters[0]} goes from {count[odd[0]]:g} to {count[odd[0] + 1]:g}"
            raise InputError(
                f"{table.place(odd[0] + 1)}: {found}, but the log needs every cycle once, in order"
            )
        return Trace(names, np.column_stack((table.times, *table.columns)), {"time": CYCLES})

    if not np.ptp(table.times):
        raise InputError(f"{path}: all its rows have one time. Name the column of times with --time.")
    m = len(inputs)
    rows = _resampled(table, period, m, warn) if period else _evened(table, m, warn)
    rest = np.array([column[0] for column in table.columns])
    if from_rest and len(rows) > 1 and (rest[:m] != rows[0, 1 : m + 1]).any():
        rows = np.vstack(([2 * rows[0, 0] - rows[1, 0], *rest], rows))
    return Trace(names, rows)


def _evened(table: Table, inputs: int, warn: Callable[[str], object]) -> Floats:
    """Rows at one time, as at an event, become one: the outputs from before it, and the inputs from after."""
    gaps = np.diff(table.times)
    firsts = np.flatnonzero(np.concatenate(([True], gaps > _SAME_TIME * gaps.mean())))
    lasts = np.append(firsts[1:] - 1, len(gaps))
    times = _even_times(table.times[firsts], lambda i: table.place(firsts[i]))
    outputs = np.array(table.columns[inputs:])
    jumps = np.abs(outputs[:, lasts] - outputs[:, firsts]) > 1e-3 * np.ptp(outputs, axis=1, keepdims=True)
    if jumps.any():
        warn(
            f"{table.place(firsts[jumps.any(axis=0).argmax()] + 1)}: this row has the time of the one before. "
            "Of such rows, the first gives the outputs, and the last gives the inputs"
        )
    return np.column_stack(
        (times, *(column[lasts] for column in table.columns[:inputs]), *outputs[:, firsts])
    )


def _even_times(times: Floats, place: Callable[[int], str]) -> Floats:
    """A logger's clock strays a little from the round time that was meant."""
    gaps, rows = np.diff(times), np.arange(len(times))
    usual, mean = float(np.median(gaps)), float(gaps.mean())
    strays = np.abs(times - times[0] - mean * rows)
    advice = f"Resample the log, as with --sample {usual:.3g}, or give --sample cycle if each row is a cycle."
    if (odd := np.flatnonzero(np.abs(gaps - usual) > 2 * _JITTER * usual)).size:
        found = f"this row is {gaps[odd[0]]:g} s after the last, and most are {usual:g} s apart"
        raise InputError(f"{place(odd[0] + 1)}: {found}. {advice}")
    if strays.max() > max(mean, 0.002 * mean * len(gaps)):
        raise InputError(f"{place(int(strays.argmax()))}: the rate of the rows changes about here. {advice}")
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
    step = next(near for near in rounded if abs(near - mean) <= _JITTER * mean / len(gaps))
    return np.asarray(times[0] + step * rows)


def _resampled(table: Table, period: float, inputs: int, warn: Callable[[str], object]) -> Floats:
    ticks = _ticks(table, period)
    is_event = (np.diff(table.times) < _SAME_TIME * period) & np.diff(table.columns[:inputs]).any(axis=0)
    delays = is_event * ((table.times[0] - table.times[1:] + _SAME_TIME * period) % period)
    if delays.max() > 0.1 * period:
        warn(
            f"{table.place(int(delays.argmax()) + 1)}: an input steps between two samples, and is seen "
            f"{delays.max():.2g} s late. Shorten --sample, so that a sample falls on the step"
        )
    columns = [
        held(table.times, column, column[0])(ticks + 1e-9 * np.ptp(ticks))
        if i < inputs
        else np.interp(ticks, table.times, column)
        for i, column in enumerate(table.columns)
    ]
    return np.column_stack((ticks, *columns))


def _ticks(table: Table, period: float) -> Floats:
    try:
        clock = Clock(period, float(np.ptp(table.times)), float(table.times[0]))
    except InputError as error:
        raise InputError(f"--sample {period:g}: {error}") from None
    gaps = np.diff(table.times)
    if gaps.max() > _OUTAGE * max(clock.sample, float(np.median(gaps))):
        raise InputError(
            f"{table.place(int(gaps.argmax()) + 1)}: nothing was logged for {gaps.max():g} s before this row, "
            "which is too long to fill in. Keep the rows on one side of it."
        )
    ticks = clock.ticks(clock.count)
    return ticks[: np.searchsorted(ticks, table.times[-1] + 1e-6 * clock.sample, side="right")]
