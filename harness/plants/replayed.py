"""A recorded trace, in the plant's place or beside a run."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from plantloop.contracts import Variable
from plantloop.errors import InputError
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.context import PlantSource, Wrapping
from plantloop.harness.engine.recorded_runs import Flags, read_recorded
from plantloop.harness.formats.time_unit import span

_log = logging.getLogger("plantloop")


class ReplaySource(Wrapping):
    """The outputs are the recorded ones, whatever the controllers command."""

    def __init__(self, source: PlantSource, path: Path, clock: Clock, flags: Flags | None = None) -> None:
        super().__init__(source)
        names = [*(variable.name for variable in source.outputs), *source.others]
        self._recorded = read_recorded(path, list(dict.fromkeys(names)), clock, flags)
        self._times = clock.times
        first, last = self._recorded.time[[0, -1]]
        if first > clock.start or last < clock.end:
            raise InputError(
                f"{path}: it covers only {first:g} to {span(last)} of the run. Shorten the run to that."
            )
        self.outputs = [variable for variable in source.outputs if variable.name in self._recorded]
        self.others = [name for name in source.others if name in self._recorded]
        self.platform, self.coarse, self.step = f"a replay of {path.name}", (), None
        _log.warning("in a replay the outputs do not answer the commands, so only the commands are tested")

    def plant(self, outputs: Sequence[str]) -> "ReplayedPlant":
        known = {variable.name: variable for variable in self.outputs}
        outputs = [name for name in outputs if name not in self.input_aliases]
        columns = [np.interp(self._times, self._recorded.time, self._recorded[name]) for name in outputs]
        read = [known.get(name, Variable(name)) for name in outputs]
        return ReplayedPlant(self.inputs, read, np.transpose(columns), self.input_aliases)


class ReplayedPlant:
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
