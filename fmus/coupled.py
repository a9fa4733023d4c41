"""Several FMUs as one plant."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Protocol, TypeVar

from plantloop.contracts import Variable, aliases_of
from plantloop.errors import InputError, PlantError, unknown
from plantloop.fmus.archive import Fmu
from plantloop.fmus.plant import FmuPlant

T = TypeVar("T")

_log = logging.getLogger("plantloop")
_MOST_STARTS = 100


class _HasSignals(Protocol):
    @property
    def inputs(self) -> Sequence[Variable]: ...

    @property
    def outputs(self) -> Sequence[Variable]: ...


class _Part:
    def __init__(self, plant: FmuPlant, inputs: list[int], outputs: slice, step: float | None) -> None:
        self.plant, self.inputs, self.outputs, self.step = plant, inputs, outputs, step
        self.fresh: list[bool] = []
        self.time = 0.0
        self.held: list[float] | None = None


class CoupledPlant:
    """Plants whose signals are named `part.variable`, with `connections` from each input to its source.

    `steps` gives a part's own communication step. Values are exchanged at the shortest, or else at every
    `advance`. A part takes its inputs from the start of a step, and shows its outputs at the end. But where
    a value passes straight through a part, the source steps first and its new value is used, so that a chain
    adds no delay. The order of the parts has no effect. A loop of such passages is refused.

    The outputs are those of all parts, and then the connected inputs.
    """

    def __init__(
        self,
        parts: Mapping[str, FmuPlant],
        connections: Mapping[str, str],
        steps: Mapping[str, float] | None = None,
    ) -> None:
        fmus = {name: plant.fmu for name, plant in parts.items()}
        for target, source in connections.items():
            check_connection(fmus, target, source)
        free, connected, outputs = signals_of(parts, connections)
        self.inputs: Sequence[Variable] = free
        self.outputs: Sequence[Variable] = outputs + connected
        self.input_aliases = aliases_among(parts)

        # One list holds every value: the parts' outputs, and then the free inputs.
        slots = {variable.name: i for i, variable in enumerate([*outputs, *self.inputs])}
        if unread := set(connections.values()) - slots.keys():
            raise InputError(f"{min(unread)} is connected, but is not among the outputs that its plant reads")
        slots |= {target: slots[source] for target, source in connections.items()}
        self._stop = math.inf
        self._free = slice(len(outputs), None)
        self._shown = [slots[variable.name] for variable in self.outputs]
        self._values = [0.0] * (len(outputs) + len(self.inputs))
        self._shortest = min((steps or {}).values(), default=math.inf)
        for name, step in (steps or {}).items():
            if abs(step / self._shortest - round(step / self._shortest)) > 1e-9:
                raise InputError(
                    f"the step of {name}, {step:g} s, is not a multiple of the shortest, {self._shortest:g} s"
                )

        order, fresh = _schedule(fmus, connections)
        # A slow part's new values are for later steps.
        slow = {name for name, step in (steps or {}).items() if step > self._shortest}
        self._parts = []
        for name in order:
            plant = parts[name]
            first = slots[f"{name}.{plant.outputs[0].name}"] if plant.outputs else 0
            own = [f"{name}.{variable.name}" for variable in plant.inputs]
            part = _Part(
                plant,
                [slots[key] for key in own],
                slice(first, first + len(plant.outputs)),
                (steps or {}).get(name),
            )
            part.fresh = [key in fresh and _part(connections[key]) not in slow for key in own]
            self._parts.append(part)

    def end_at(self, time: float) -> None:
        self._stop = time

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        """Start each part again until the values that they start from agree."""
        values, self._time = self._values, time
        values[: self._free.start], values[self._free] = [math.nan] * self._free.start, inputs
        used: dict[_Part, list[float]] = {}
        for _ in range(_MOST_STARTS):
            is_settled = True
            for part in self._parts:
                pairs = zip(part.inputs, part.plant.inputs, strict=True)
                wanted = [
                    variable.start if math.isnan(values[slot]) else values[slot] for slot, variable in pairs
                ]
                if part not in used or not all(map(math.isclose, wanted, used[part])):
                    part.plant.end_at(self._stop)
                    part.plant.reset(time, wanted)
                    values[part.outputs], used[part], is_settled = part.plant.read(), wanted, False
                    part.time, part.held = time, None
            if is_settled:
                return
        raise PlantError("the coupled plants' initial values depend on one another, and do not settle")

    def read(self) -> Sequence[float]:
        return [self._values[slot] for slot in self._shown]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        values, start = self._values, self._time
        values[self._free] = inputs
        self._time = end = start + duration
        count = max(1, math.ceil(duration / self._shortest - 1e-9))
        for k in range(1, count + 1):
            now, before = end if k == count else start + duration * k / count, values.copy()
            for part in self._parts:
                if part.held is None:
                    pairs = zip(part.inputs, part.fresh, strict=True)
                    part.held = [(values if is_fresh else before)[slot] for slot, is_fresh in pairs]
                if (
                    part.step is None
                    or part.step == self._shortest
                    or now - part.time > part.step * (1 - 1e-9)
                ):
                    part.plant.advance(part.held, now - part.time)
                    values[part.outputs], part.time, part.held = part.plant.read(), now, None

    def close(self) -> None:
        for part in self._parts:
            part.plant.close()


def signals_of(
    parts: Mapping[str, _HasSignals], connections: Mapping[str, str]
) -> tuple[list[Variable], list[Variable], list[Variable]]:
    """The free inputs, the connected inputs and the parts' outputs, each named `part.variable`."""
    inputs = [_in(name, variable) for name in sorted(parts) for variable in parts[name].inputs]
    return (
        [variable for variable in inputs if variable.name not in connections],
        [variable for variable in inputs if variable.name in connections],
        [_in(name, variable) for name in sorted(parts) for variable in parts[name].outputs],
    )


def aliases_among(
    parts: Mapping[str, T], of: Callable[[T], Mapping[str, str]] = aliases_of
) -> dict[str, str]:
    return {f"{name}.{a}": f"{name}.{own}" for name, part in parts.items() for a, own in of(part).items()}


def _in(part: str, variable: Variable) -> Variable:
    return replace(variable, name=f"{part}.{variable.name}")


def check_connection(fmus: Mapping[str, Fmu], target: str, source: str) -> None:
    inputs = {f"{name}.{v.name}": v for name, fmu in fmus.items() for v in fmu.having("input")}
    readable = {
        f"{name}.{v.name}": v for name, fmu in fmus.items() for v in fmu.variables.values() if v.is_number
    }
    if own := aliases_among(fmus).get(target):
        raise InputError(f'"{target}" is another name of "{own}", which has a source already. Remove one.')
    if target not in inputs:
        is_reversed = source in inputs and target in readable
        raise InputError(
            f'write it as "{source}: {target}", the input first'
            if is_reversed
            else unknown("input", target, inputs)
        )
    if source not in readable or source in inputs:
        raise InputError(unknown("output", source, (name for name in readable if name not in inputs)))
    units = inputs[target].unit, readable[source].unit
    if all(units) and units[0] != units[1]:
        _log.warning(
            "%s is in %s, but its source %s is in %s; nothing converts them",
            target,
            units[0],
            source,
            units[1],
        )


def _schedule(fmus: Mapping[str, Fmu], connections: Mapping[str, str]) -> tuple[list[str], set[str]]:
    """The order in which parts step, and the inputs that take their source's new value."""
    passes = {
        f"{name}.{output}": {f"{name}.{key}" for key in fmu.passing_to(output)}
        for name, fmu in fmus.items()
        for output in [
            *(v.name for v in fmu.having("output")),
            *(s[len(name) + 1 :] for s in connections.values() if _part(s) == name),
        ]
    }
    sources = {target: [source] for target, source in sorted(connections.items())}
    if loop := _cycle({**{output: sorted(inputs) for output, inputs in sorted(passes.items())}, **sources}):
        advice = "Put a state, such as a fast lag, in it."
        advice += " An FMU that declares no dependencies is taken to pass every input on."
        raise InputError(f"the connections form an algebraic loop: {' -> '.join(loop)}. {advice}")

    def urgency(target: str) -> int:
        reached = [output for output, inputs in passes.items() if target in inputs]
        return (
            2
            if set(reached) & set(connections.values())
            else int(bool(reached or passes[connections[target]]))
        )

    after: dict[str, list[str]] = {name: [] for name in sorted(fmus)}
    fresh = set()
    for target in sorted(filter(urgency, sources), key=urgency, reverse=True):
        after[_part(target)].append(_part(connections[target]))
        if not _cycle(after):
            fresh.add(target)
            continue
        after[_part(target)].pop()
        if urgency(target) == 2:
            _log.warning(
                "%s passes straight through its plant, but gets %s one step late", target, connections[target]
            )
    return list(TopologicalSorter(after).static_order()), fresh


def _part(signal: str) -> str:
    return signal.partition(".")[0]


def _cycle(graph: Mapping[str, Sequence[str]]) -> list[str]:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []
