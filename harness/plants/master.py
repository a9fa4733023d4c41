"""The co-simulation master: several plants, stepped as one."""

import math
from collections.abc import Container, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

from plantloop.contracts import Plant, Variable, announce_end
from plantloop.errors import PlantError
from plantloop.harness.plants.connections import Connection

_MOST_STARTS = 100


class _Feed(NamedTuple):
    """Where an input's value is, and what it is until there is one. A delayed one is `kept` in a slot, to be shown."""

    slot: int
    factor: float
    offset: float
    start: float
    is_fresh: bool
    kept: int | None


@dataclass(eq=False)
class _Part:
    plant: Plant
    feeds: list[_Feed]
    outputs: slice
    step: float
    time: float = 0.0
    held: list[float] | None = None


class CoupledPlant:
    """Plants whose signals are named `part.variable`, with `connections` from each input to its source.

    `steps` gives each part's own communication step. Values are exchanged at the shortest. A part takes its inputs
    from the start of a step, and shows its outputs at the end. But an input that is `fresh` gets the new value of
    its source, which must come earlier among the `parts`, so that a chain adds no delay.

    `inputs` are those that nothing connects. An output is one of a part's, or the target of a connection.
    `starts` has the start values of the parts' inputs, where they are not their own.
    """

    def __init__(
        self,
        parts: Mapping[str, Plant],
        connections: Mapping[str, Connection],
        steps: Mapping[str, float],
        fresh: Container[str],
        sides: tuple[Sequence[Variable], Sequence[Variable]],
        starts: Mapping[str, float],
    ) -> None:
        self.inputs, self.outputs = sides
        self.input_aliases: Mapping[str, str] = {}
        # One list holds every value: the parts' outputs, the free inputs, and what delayed inputs last got.
        read = [f"{name}.{variable.name}" for name, plant in parts.items() for variable in plant.outputs]
        delayed = [target for target, connection in connections.items() if connection.is_delayed]
        slots = {name: i for i, name in enumerate([*read, *(v.name for v in self.inputs), *delayed])}
        self._values, self._free = (
            [0.0] * (len(read) + len(self.inputs) + len(delayed)),
            slice(len(read), len(read) + len(self.inputs)),
        )
        self._stop, self._shortest = math.inf, min(steps.values())
        # A slow part's new values are for later steps.
        slow = {
            f"{name}.{v.name}"
            for name, plant in parts.items()
            if steps[name] > self._shortest
            for v in plant.outputs
        }

        def feed(name: str, start: float) -> _Feed:
            source, factor, offset, is_delayed = connections.get(name, Connection(name))
            is_fresh = name in fresh and source not in slow
            return _Feed(
                slots[source],
                factor,
                offset,
                starts.get(name, start),
                is_fresh,
                slots[name] if is_delayed else None,
            )

        self._parts, first = [], 0
        for name, plant in parts.items():
            feeds = [feed(f"{name}.{variable.name}", variable.start) for variable in plant.inputs]
            self._parts.append(
                _Part(plant, feeds, slice(first, first := first + len(plant.outputs)), steps[name])
            )
        self._shown = [
            (slots[v.name], 1.0, 0.0) if v.name in delayed else feed(v.name, 0.0)[:3] for v in self.outputs
        ]

    def end_at(self, time: float) -> None:
        self._stop = time

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        """Start each part again until the values that they start from agree. A delayed input has no value yet."""
        values, self._time = self._values, time
        values[: self._free.start], values[self._free] = [math.nan] * self._free.start, inputs
        used: dict[_Part, list[float]] = {}
        for _ in range(_MOST_STARTS):
            is_settled = True
            for part in self._parts:
                wanted = [
                    start if kept is not None or math.isnan(values[slot]) else factor * values[slot] + offset
                    for slot, factor, offset, start, _, kept in part.feeds
                ]
                if part not in used or not all(map(math.isclose, wanted, used[part])):
                    announce_end(part.plant, self._stop)
                    part.plant.reset(time, wanted)
                    self._show(part, wanted, time)
                    used[part], is_settled = wanted, False
            if is_settled:
                return
        raise PlantError("the coupled plants' initial values depend on one another, and do not settle")

    def _show(self, part: _Part, held: Sequence[float], time: float) -> None:
        self._values[part.outputs], part.time, part.held = part.plant.read(), time, None
        for feed, value in zip(part.feeds, held, strict=True):
            if feed.kept is not None:
                self._values[feed.kept] = value

    def read(self) -> Sequence[float]:
        return [factor * self._values[slot] + offset for slot, factor, offset in self._shown]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        values, start = self._values, self._time
        values[self._free] = inputs
        self._time = end = start + duration
        count = max(1, math.ceil(duration / self._shortest - 1e-9))
        for k in range(1, count + 1):
            now, before = end if k == count else start + duration * k / count, values.copy()
            for part in self._parts:
                if part.held is None:
                    part.held = [
                        factor * (values if is_fresh else before)[slot] + offset
                        for slot, factor, offset, _, is_fresh, _ in part.feeds
                    ]
                if part.step == self._shortest or now - part.time > part.step * (1 - 1e-9):
                    part.plant.advance(part.held, now - part.time)
                    self._show(part, part.held, now)

    def close(self) -> None:
        with ExitStack() as every:
            for part in self._parts:
                every.callback(part.plant.close)
