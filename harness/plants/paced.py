"""Any plant, held to the wall clock."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic, sleep

from plantloop.contracts import Plant, Variable, aliases_of, announce_end
from plantloop.cyclic import ELAPSED
from plantloop.errors import PlantError
from plantloop.harness.engine.context import PlantSource, Wrapping

_OWN_OUTPUTS = (
    Variable("pace.overruns", "", "The number of samples so far that came after their time"),
    Variable("pace.lateness", "s", "How long after its time this sample began"),
)
PACE = [variable.name for variable in _OWN_OUTPUTS]


class PacedPlant:
    """Deadlines are absolute, so after an overrun it hurries until it has caught up.

    With a `rehearsal`, it takes a step of that length ahead of the run, since a first one may have to load libraries.
    Its clock then starts only once the first commands have come.
    """

    def __init__(self, plant: Plant, speed: float, *, rehearsal: float) -> None:
        self._plant, self._speed, self.input_aliases = plant, speed, aliases_of(plant)
        self.inputs, self.outputs, self.close = plant.inputs, [*plant.outputs, *_OWN_OUTPUTS], plant.close
        self._rehearsal = rehearsal
        self._elapsed_at = next(
            (i for i, variable in enumerate(plant.outputs) if variable.name == ELAPSED), None
        )

    def end_at(self, time: float) -> None:
        announce_end(self._plant, time)

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._plant.reset(time, inputs)
        if self._rehearsal:
            with suppress(PlantError):  # the run's own inputs may suit it better
                self._plant.advance(inputs, self._rehearsal)
            self._plant.reset(time, inputs)
        self._began, self._elapsed, self._overruns = monotonic(), 0.0, 0
        self._lateness = 0.0

    def read(self) -> Sequence[float]:
        return [*self._plant.read(), self._overruns, self._lateness]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        if self._rehearsal and not self._elapsed:
            self._began = monotonic()
        self._plant.advance(inputs, duration)
        self._elapsed = (
            self._elapsed + duration if self._elapsed_at is None else self._plant.read()[self._elapsed_at]
        )
        deadline = self._began + self._elapsed / self._speed
        if (spare := deadline - monotonic()) < 0:
            self._overruns += 1
        else:
            sleep(spare)
        self._lateness = monotonic() - deadline


class PacedSource(Wrapping):
    def __init__(self, source: PlantSource, speed: float, *, rehearsal: float) -> None:
        super().__init__(source)
        self._speed, self._rehearsal = speed, rehearsal
        self.outputs = [*source.outputs, *_OWN_OUTPUTS]

    def plant(self, outputs: Sequence[str]) -> PacedPlant:
        return self.watched(outputs, lambda plant: plant)

    def watched(self, outputs: Sequence[str], watch: Callable[[Plant], Plant]) -> PacedPlant:
        own = [name for name in outputs if name not in PACE]
        return PacedPlant(self._source.watched(own, watch), self._speed, rehearsal=self._rehearsal)
