"""Several plants and their connections, as one plant."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from typing import NoReturn, Self

from plantloop.contracts import Variable
from plantloop.errors import InputError
from plantloop.harness.engine.clock import Clock, is_whole
from plantloop.harness.engine.context import PlantSource, Site
from plantloop.harness.formats.document import Where
from plantloop.harness.plants import source_of
from plantloop.harness.plants.connections import (
    Connection,
    Parts,
    Passages,
    aliases_among,
    check_connection,
    owner_of,
)
from plantloop.harness.plants.keys import ConnectionSpec, PlantSpec
from plantloop.harness.plants.master import CoupledPlant


class CoupledSource(PlantSource):
    """The signals of the `parts` are named `part.variable`, and each has its own of the `steps`.

    The whole may have signals of its own: `inlets` are sources of connections, and `outlets` are their targets.
    `starts` has the start values of the parts' inputs, where they are not their own.
    """

    def __init__(
        self,
        parts: Parts,
        connections: Mapping[str, Connection],
        steps: Mapping[str, float],
        where: Where,
        inlets: Sequence[Variable] = (),
        outlets: Sequence[Variable] = (),
        starts: Mapping[str, float] | None = None,
    ) -> None:
        self._steps, self._where, self._inlets, self._outlets = steps, where, inlets, outlets
        self._starts, self.step = starts or {}, min(steps.values())
        self._describe(dict(sorted(parts.items())), connections)

    def _describe(self, parts: Parts, connections: Mapping[str, Connection]) -> None:
        self.parts, self.connections = parts, connections
        self.dead_time = sum(part.dead_time for part in parts.values())
        inputs = [_in(name, variable) for name, part in parts.items() for variable in part.inputs]
        inputs = [replace(v, start=self._starts.get(v.name, v.start)) for v in inputs]
        self.inputs = [*self._inlets, *(v for v in inputs if v.name not in connections)]
        self._given = [*(v for v in inputs if v.name in connections), *self._outlets]
        self.outputs = [_in(name, v) for name, part in parts.items() for v in part.outputs] + self._given
        self.connected = [v.name for v in inputs if v.name in connections]
        self.input_aliases, self.read_aliases = aliases_among(parts), aliases_among(parts, "read_aliases")
        self.others = [f"{name}.{other}" for name, part in parts.items() for other in part.others]
        self.hashes, self.routes = (
            {
                name if len(found) == 1 else f"{name}.{key}": found[key]
                for name, found in each.items()
                for key in found
            }
            for each in (
                {name: getattr(part, kind) for name, part in parts.items()} for kind in ("hashes", "routes")
            )
        )
        self.coarse = list(dict.fromkeys(file for part in parts.values() for file in part.coarse))

    def under_names(self, names: Sequence[str]) -> Self:
        """An input that only an inlet feeds may be driven itself, if that inlet is not."""
        idle = {variable.name for variable in self._inlets} - set(names)
        kept = {t: c for t, c in self.connections.items() if not (t in names and c.source in idle)}
        renamed = copy(self)
        renamed._describe(under_names(self.parts, [*kept, *names]), kept)
        return renamed

    def variable(self, name: str) -> Variable | None:
        if found := super().variable(name):
            return found
        owner = owner_of(self.parts, name)
        return _in(owner[0], own) if owner and (own := self.parts[owner[0]].variable(owner[1])) else None

    def is_whole(self, name: str) -> bool:
        return bool((owner := owner_of(self.parts, name)) and self.parts[owner[0]].is_whole(owner[1]))

    def plant(self, outputs: Sequence[str]) -> CoupledPlant:
        with self._where.blaming():
            order, fresh = Passages(self.parts, self.connections).schedule()
        sources = sorted(connection.source for connection in self.connections.values())
        wanted = [name for name in dict.fromkeys([*outputs, *sources]) if name not in self.connections]
        owners = [owner for name in wanted if (owner := owner_of(self.parts, name))]
        with ExitStack() as on_failure:
            parts = {
                name: on_failure.enter_context(
                    closing(part.plant([own for key, own in owners if key == name]))
                )
                for name, part in self.parts.items()
            }
            read = [_in(name, variable) for name, plant in parts.items() for variable in plant.outputs]
            ordered, sides = {name: parts[name] for name in order}, (self.inputs, read + self._given)
            coupled = CoupledPlant(ordered, self.connections, self._steps, fresh, sides, self._starts)
            coupled.input_aliases = self.input_aliases
            on_failure.pop_all()
        return coupled

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> NoReturn:
        raise InputError("coupled plants cannot be linearised as one. Give a linear-mpc its matrices.")


def _in(part: str, variable: Variable) -> Variable:
    return replace(variable, name=f"{part}.{variable.name}")


def under_names(parts: Parts, names: Sequence[str]) -> dict[str, PlantSource]:
    return {
        name: part.under_names(
            [signal.removeprefix(f"{name}.") for signal in names if signal.startswith(f"{name}.")]
        )
        for name, part in parts.items()
    }


def coupled_source(
    specs: Mapping[str, PlantSpec], written: Mapping[str, ConnectionSpec], clock: Clock, site: Site
) -> CoupledSource:
    """A scenario's `plants` and `connections`."""
    where, sample = site.where, clock.sample
    steps = {name: spec.step or sample for name, spec in specs.items()}
    shortest = min(steps.values())
    for name, step in steps.items():
        place = where.at("plants", name, "step")
        if not is_whole(max(step / sample, sample / step)):
            raise place.error(f"it must divide the sample time, {sample:g} s, or be a multiple of it")
        if step > shortest and not is_whole(clock.duration / step):
            raise place.error(
                f"it must divide the duration, {clock.duration:g} s, or the end is never reached"
            )
        if not is_whole(step / shortest):
            raise where.at("connections").error(
                f"the step of {name}, {step:g} s, is not a multiple of the shortest, {shortest:g} s"
            )
    parts = {
        name: source_of(
            specs[name].model_copy(update={"step": None}),
            site._replace(where=where.at("plants", name), sample=steps[name]),
        )
        for name in sorted(specs)
    }
    connections = {
        target: Connection(c.source, c.factor, c.offset, c.delayed) for target, c in written.items()
    }
    parts = under_names(parts, list(connections))
    for target, connection in connections.items():
        with where.at("connections", target).blaming():
            check_connection(
                parts, target, connection, converts=(connection.factor, connection.offset) != (1, 0)
            )
    return CoupledSource(parts, connections, steps, where.at("connections"))
