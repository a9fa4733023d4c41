"""Reading a plant at each of its own steps, where those are shorter than a sample."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from plantloop.contracts import Plant, aliases_of, announce_end
from plantloop.trace import Trace

MOST_VALUES = 5_000_000


class Watched:
    """It takes each sample in steps of at most `step`, and keeps what these outputs are between the samples.

    If so many `samples` would leave too much, it keeps in each only the steps at which one is lowest or highest.
    """

    def __init__(self, plant: Plant, names: Sequence[str], step: float, sample: float, samples: int) -> None:
        self._plant, self._names, self._step = plant, names, step
        self.inputs, self.outputs, self.input_aliases = plant.inputs, plant.outputs, aliases_of(plant)
        self.read, self.close = plant.read, plant.close
        self._columns = [[variable.name for variable in plant.outputs].index(name) for name in names]
        self._keeps_all = samples * (sample / step - 1) * (len(names) + 1) <= MOST_VALUES
        self._kept = array("d")

    def end_at(self, time: float) -> None:
        announce_end(self._plant, time)

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._plant.reset(time, inputs)
        self._time, self._kept = time, array("d")

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        start = reached = self._time
        self._time, count, rows = start + duration, math.ceil(duration / self._step - 1e-9), []
        for k in range(1, count):
            now = start + duration * k / count
            self._plant.advance(inputs, now - reached)
            values, reached = self._plant.read(), now
            rows.append([now, *[values[i] for i in self._columns]])
        self._plant.advance(inputs, self._time - reached if rows else duration)
        if rows and not self._keeps_all:
            table = np.array(rows)[:, 1:]
            rows = [rows[i] for i in sorted({*table.argmin(axis=0), *table.argmax(axis=0)})]
        for row in rows:
            self._kept.extend(row)

    def trace(self) -> Trace:
        return Trace(["time", *self._names], np.array(self._kept))
