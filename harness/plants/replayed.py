"""A recorded trace, in the plant's place or beside a run."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.contracts import Variable, aliases_of
from plantloop.errors import InputError, listed, unknown
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.formats.time_unit import span
from plantloop.trace import Trace

_log = logging.getLogger("plantloop")

Flags = Mapping[
    str, Any
]  # those of a log that are given: the keys of `LogOptions`, and a list under "column"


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
    from plantloop.harness.signals.resampling import named_columns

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


class ReplaySource:
    """The outputs are the recorded ones, whatever the controllers command."""

    def __init__(self, source: PlantSource, path: Path, clock: Clock, flags: Flags | None = None) -> None:
        names = [*(variable.name for variable in source.outputs), *source.others]
        self._recorded, self._times = (
            read_recorded(path, list(dict.fromkeys(names)), clock, flags),
            clock.times,
        )
        first, last = self._recorded.time[[0, -1]]
        if first > clock.start or last < clock.end:
            raise InputError(
                f"{path}: it covers only {first:g} to {span(last)} of the run. Shorten the run to that."
            )
        self.inputs, self.hashes, self.cycles, self.model = (
            source.inputs,
            source.hashes,
            source.cycles,
            source.model,
        )
        self.outputs = [variable for variable in source.outputs if variable.name in self._recorded]
        self.others = [name for name in source.others if name in self._recorded]
        self.input_aliases, self.read_aliases = aliases_of(source), getattr(source, "read_aliases", {})
        self.platform = f"a replay of {path.name}"
        _log.warning("in a replay the outputs do not answer the commands, so only the commands are tested")

    def plant(self, outputs: Sequence[str]) -> "_ReplayedPlant":
        known = {variable.name: variable for variable in self.outputs}
        outputs = [name for name in outputs if name not in self.input_aliases]
        columns = [np.interp(self._times, self._recorded.time, self._recorded[name]) for name in outputs]
        read = [known.get(name, Variable(name)) for name in outputs]
        return _ReplayedPlant(self.inputs, read, np.transpose(columns), self.input_aliases)


class _ReplayedPlant:
    def __init__(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        rows: np.ndarray,
        aliases: Mapping[str, str],
    ) -> None:
        self.inputs, self.outputs, self._rows, self.input_aliases = inputs, outputs, rows, aliases

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._row = 0

    def read(self) -> Sequence[float]:
        return list(self._rows[self._row].tolist()) if self.outputs else []

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self._row += 1

    def close(self) -> None:
        """It holds nothing."""
