"""A recorded run, to replay or to compare with."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.errors import InputError, listed, unknown
from plantloop.harness.engine.clock import Clock
from plantloop.harness.formats.time_unit import span
from plantloop.trace import Trace

_log = logging.getLogger("plantloop")

# How to read a log: those keys of `LogOptions` that are given, and a list under "column".
Flags = Mapping[str, Any]


def trace_file(path: Path, scenario: Path, case: str | None) -> Path:
    """The file itself, or this case's in a folder of results."""
    return path / ".".join(filter(None, (scenario.stem, case))) / "trace.csv" if path.is_dir() else path


def read_recorded(
    path: Path,
    names: Sequence[str],
    clock: Clock,
    flags: Flags | None = None,
    warn: Callable[[str], object] = _log.warning,
) -> Trace:
    """Those of the signals that the file has, or that the flag `column` names a column for. `warn` hears inferences."""
    from plantloop.harness.formats.tables import Log
    from plantloop.harness.formats.tables.options import named_columns

    options = dict(flags or {})
    given = dict(named_columns(options.pop("column", ())))
    log = Log(path, [*names, *given.values()], example="--column NAME=2", as_flags=True, **options)
    present = log.among([name for name in names if name not in given and name not in given.values()])
    if not (found := [name for name in names if name in given or name in present]):
        raise InputError(
            f"{path}: it has none of the signals {listed(names)}. "
            "Say where one is, by the name or the number of its column, with  --column NAME=COLUMN"
        )
    table = log.series([given.get(name, name) for name in found])
    for assumption in table.assumed:
        warn(assumption)
    times = table.times_on(clock.times)
    if times[0] > clock.end or times[-1] < clock.start:
        raise InputError(f"{path}: its times, {times[0]:g} to {span(times[-1])}, lie outside the run")
    return Trace(["time", *found], np.column_stack((times, *table.columns)))


def check_columns(names: Sequence[str], flags: Flags | None) -> None:
    """A signal that --column misspells would be left out in silence."""
    for text in (flags or {}).get("column", ()):
        if (name := text.partition("=")[0]) not in names:
            raise InputError(f"--column {text}: " + unknown("signal", name, names))


def differences(trace: Trace, recorded: Trace, names: Sequence[str]) -> Mapping[str, float]:
    """The root mean square of each signal less its record, over the times that both have."""
    rows = (trace.time >= recorded.time[0]) & (trace.time <= recorded.time[-1])
    return {
        f"{name}.rms_difference": float(
            np.sqrt(
                np.mean((trace[name][rows] - np.interp(trace.time[rows], recorded.time, recorded[name])) ** 2)
            )
        )
        for name in names
        if name in trace and name in recorded and rows.any()
    }
