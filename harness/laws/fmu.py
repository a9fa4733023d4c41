"""A controller that is itself an FMU."""

import math
from collections.abc import Sequence
from typing import Literal

from plantloop.errors import ControllerError, PlantError, listed, unknown
from plantloop.fmus import FmuPlant
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Names, Sources
from plantloop.harness.laws.base import Law, LawSpec
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.plants.keys import FmuKeys


class FmuLawSpec(LawSpec, FmuKeys):
    """An FMU or a Modelica model as a controller."""

    type: Literal["fmu"]
    measure: Sources = []
    """The signals or numbers that its inputs get, in order."""
    inputs: Names | None = None
    """Its inputs, in the order of measure. By default, all as it lists them."""
    outputs: Names | None = None
    """Its outputs, in the order of drive. By default, all as it lists them."""

    def build(self, sample: float, context: Context, where: Where) -> Law:
        source = FmuSource(self, context.site(where)).under_names(self.inputs or ())
        own = [variable.name for variable in source.inputs]
        inputs, outputs = self.inputs or own, self.outputs or self._usual_outputs(source)
        meant = [source.input_aliases.get(name, name) for name in inputs]
        if twice := [name for i, name in enumerate(inputs) if meant[i] in meant[:i]]:
            raise where.at("inputs").error(f'"{twice[0]}" names an input that is in the list already')
        if missing := [name for name in inputs if name not in own]:
            raise where.at("inputs").error(unknown("input", missing[0], own))
        for key, signals, names in (("measure", self.measure, inputs), ("drive", self.drive, outputs)):
            if len(signals) != len(names):
                raise where.at(key).error(f"expected one for each of [{listed(names)}], not {len(signals)}")
        context.coarse += (
            () if self.step else source.coarse
        )  # step_halving does not halve a controller's step
        context.hashes |= source.hashes
        context.routes |= source.routes
        plant = context.cleanup.enter_context(source.plant(outputs))
        # It steps on from the last sample too, and its own clock gathers rounding errors.
        stop = context.clock.start + sample * (math.ceil(context.clock.duration / sample) + 2)
        stepped = _Stepped(plant, [own.index(name) for name in inputs], sample, stop)
        return Law(stepped, {"measure": self.measure})

    def _usual_outputs(self, source: FmuSource) -> list[str]:
        """Without their aliases, unless `drive` has a signal for each of those too."""
        every = source.fmu.having("output")
        first = {variable.place: variable for variable in reversed(every)}
        return [v.name for v in every if first[v.place] is v or len(every) == len(self.drive)]


class _Stepped:
    """FMI gives outputs for new inputs only after a step. So it steps first, and the loop gains no delay."""

    def __init__(self, plant: FmuPlant, positions: Sequence[int], sample: float, stop: float) -> None:
        self._plant, self._positions, self._sample, self._stop = plant, positions, sample, stop

    def reset(self) -> None:
        self._inputs = [variable.start for variable in self._plant.inputs]
        self._has_started = False

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        for position, value in zip(self._positions, measured, strict=True):
            self._inputs[position] = value
        try:
            if not self._has_started:
                self._plant.end_at(self._stop)
                self._plant.reset(time, self._inputs)
                self._has_started = True
            self._plant.advance(self._inputs, self._sample)
            return self._plant.read()
        except PlantError as error:
            raise ControllerError(str(error)) from None
