"""A plant under a recipe: its inputs are step durations, and one sample is one cycle."""

from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from plantloop.contracts import Plant, Variable, aliases_of
from plantloop.errors import InputError, PlantError, unknown
from plantloop.recipe import Recipe
from plantloop.trace import Trace

CYCLES = "cycles"
DURATION, ELAPSED, CHANGE, STEP = "cycle.duration", "cycle.elapsed", "cycle.change", "cycle.step"
_AT_ONCE = 1e-5  # of a step: when a valve has switched, and nothing else has happened yet
_OWN_OUTPUTS = (
    Variable(DURATION, "s", "The length of the last cycle"),
    Variable(ELAPSED, "s", "The time since the start"),
    Variable(CHANGE, "", "The largest relative change of an output from the cycle before"),
)


def cyclic_inputs(inputs: Sequence[Variable], recipe: Recipe) -> list[Variable]:
    """The durations, and then those of a plant's inputs that the recipe leaves free."""
    names = [variable.name for variable in inputs]
    for valve in recipe.valves:
        if valve not in names:
            raise InputError("the plant has " + unknown("input", valve, names))
    if taken := [name for name in recipe.durations if name in names]:
        raise InputError(f'the plant has an input "{taken[0]}" of its own. Give the step another input.')
    durations = [Variable(name, "s", "A step's duration", start) for name, start in recipe.durations.items()]
    return durations + [variable for variable in inputs if variable.name not in recipe.valves]


def cyclic_outputs(outputs: Sequence[Variable], recipe: Recipe) -> list[Variable]:
    """A plant's outputs at the end of the cycle, then the recipe's, and then those about the cycle itself."""
    known = {variable.name: variable for variable in outputs}
    for name, reading in recipe.outputs.items():
        if name in known or name in recipe.durations or name in (DURATION, ELAPSED, CHANGE):
            raise InputError(f'there is a signal "{name}" already. Give the per-cycle output another name.')
        if reading.signal not in known:
            raise InputError(f"{name}: the plant has " + unknown("output", reading.signal, known))
    read = [replace(known[reading.signal], name=name) for name, reading in recipe.outputs.items()]
    return [*outputs, *read, *_OWN_OUTPUTS]


def profile_of(outputs: Sequence[Variable], inputs: Sequence[Variable], rows: list[list[float]]) -> Trace:
    """From the rows that one cycle has left."""
    units = {variable.name: variable.unit for variable in (*outputs, *inputs)}
    return Trace(["time", STEP, *units], rows, units)


class CyclicPlant:
    """Runs a plant through a recipe. Its times and durations count cycles; the plant's own start at 0 s.

    Before the first cycle, the per-cycle outputs are the signals' start values. `prepare(self, inputs)` may
    run cycles after each reset, which then do not count. The cycles numbered in `profiled` leave a trace in
    `profiles`, whose time is in seconds from the start of that cycle.
    """

    def __init__(
        self,
        plant: Plant,
        recipe: Recipe,
        *,
        prepare: Callable[["CyclicPlant", Sequence[float]], None] | None = None,
        profiled: Collection[int] = (),
        profiles: dict[int, Trace] | None = None,
    ) -> None:
        self.plant, self.recipe = plant, recipe
        self.inputs = cyclic_inputs(plant.inputs, recipe)
        self.outputs = cyclic_outputs(plant.outputs, recipe)
        if both := {v.name for v in self.outputs} & {v.name for v in (*self.inputs, *plant.inputs)}:
            raise InputError(
                f'"{min(both)}" cannot be both an input and an output. Give it another name in the recipe.'
            )
        self.input_aliases = {a: name for a, name in aliases_of(plant).items() if name not in recipe.valves}
        self.profiles = {} if profiles is None else profiles
        self._prepare, self._profiled = prepare, profiled
        self._slots = {variable.name: i for i, variable in enumerate(self.inputs)}
        self._plant_inputs = [variable.name for variable in plant.inputs]
        read = [variable.name for variable in plant.outputs]
        self._readings = [(read.index(found.signal), found) for found in recipe.outputs.values()]
        self._statistics = {found.statistic for _, found in self._readings if found.end_of is None}
        self._middles = [(i + 0.5) / recipe.points for i in range(recipe.points)]
        self.nominals = [variable.nominal for variable in self.outputs[: -len(_OWN_OUTPUTS)]]

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self.restart(inputs)
        if self._prepare:
            self._prepare(self, inputs)
        self.begin(round(time), inputs)

    def begin(self, count: int, inputs: Sequence[float]) -> None:
        """Count from here on."""
        self._count, self._elapsed = count, 0.0
        self.profiles.clear()
        self._waiting = deque([tuple(inputs)] * self.recipe.delay)

    def restart(self, inputs: Sequence[float]) -> None:
        """Put the plant inside back to its own start."""
        self.plant.reset(0.0, self._applied(0, inputs))
        values = list(self.plant.read())
        self._values = values + [values[i] for i, _ in self._readings]
        self._duration, self._change, self._elapsed = sum(self._durations(inputs)), 1.0, 0.0

    def read(self) -> Sequence[float]:
        return [*self._values, self._duration, self._elapsed, self._change]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        if duration != round(duration):
            raise InputError(f"a cyclic plant advances by whole cycles, not by {duration:g}")
        for _ in range(round(duration)):
            self._waiting.append(tuple(inputs))
            rows: list[list[float]] | None = [] if self._count in self._profiled else None
            self.cycle(self._waiting.popleft(), rows)
            if rows is not None:
                self.profiles[self._count] = profile_of(self.plant.outputs, self.plant.inputs, rows)
            self._count += 1

    def cycle(self, inputs: Sequence[float], rows: list[list[float]] | None = None) -> Sequence[float]:
        """Run one cycle with no delay, and give its outputs, but for those about the cycle itself."""
        durations = self._durations(inputs)
        ends: dict[str, Sequence[float]] = {}
        seen: list[list[float]] = []
        values, integral, time = self._values[: len(self._values) - len(self._readings)], 0.0, 0.0
        for number, (step, duration) in enumerate(zip(self.recipe.steps, durations, strict=True)):
            if duration:
                applied = self._applied(number, inputs)
                samples = self._run_step(
                    applied, duration, is_sliced=bool(self._statistics) or rows is not None
                )
                values = samples[-1][1]
                if self._statistics:
                    seen += [found for _, found in samples]
                    integral += duration * np.mean(seen[-1 - len(self._middles) : -1], axis=0)
                if rows is not None:
                    rows += [[time + offset, number + 1, *found, *applied] for offset, found in samples]
            ends[step.name], time = values, time + duration

        table = np.array(seen)
        over = {"mean": np.divide(integral, time), "min": table.min(0), "max": table.max(0)} if seen else {}
        values += [
            float(over[found.statistic][i]) if found.end_of is None else ends[found.end_of][i]
            for i, found in self._readings
        ]
        changes = zip(values, self._values, self.nominals, strict=True)
        self._change = max((abs(now - was) / max(abs(now), size) for now, was, size in changes), default=0.0)
        self._values, self._duration, self._elapsed = values, time, self._elapsed + time
        return values

    def _run_step(
        self, applied: list[float], duration: float, *, is_sliced: bool
    ) -> list[tuple[float, list[float]]]:
        """Outputs by time. The middles of slices are read, since a flow jumps at the very start of a step."""
        first = [_AT_ONCE] if self._statistics - {"mean"} else []
        samples, reached = [], 0.0
        for offset in (duration * share for share in (*first, *(self._middles if is_sliced else ()), 1)):
            self.plant.advance(applied, offset - reached)
            samples.append((offset, list(self.plant.read())))
            reached = offset
        return samples

    def _durations(self, inputs: Sequence[float]) -> list[float]:
        durations = [inputs[self._slots[step.timer]] for step in self.recipe.steps]
        for step, duration in zip(self.recipe.steps, durations, strict=True):
            if not duration >= 0:
                raise PlantError(f"{step.timer} is {duration:g} s, and a step cannot last less than 0 s")
        if not any(durations):
            raise PlantError("every step of the cycle lasts 0 s")
        return durations

    def _applied(self, step: int, inputs: Sequence[float]) -> list[float]:
        valves, slots = self.recipe.steps[step].valves, self._slots
        return [
            inputs[slots[name]] if name in slots else valves.get(name, 0.0) for name in self._plant_inputs
        ]

    def close(self) -> None:
        self.plant.close()
