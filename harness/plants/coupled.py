"""A scenario's `plants` and `connections`, as one plant."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from plantloop.errors import InputError
from plantloop.fmus import FmuModel
from plantloop.fmus.coupled import CoupledPlant, aliases_among, check_connection, signals_of
from plantloop.harness.engine.clock import Clock, is_whole
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.formats.document import Where
from plantloop.harness.plants.fmu import FmuSource, PlantSpec


class CoupledSource(PlantSource):
    def __init__(
        self,
        specs: Mapping[str, PlantSpec],
        connections: Mapping[str, str],
        clock: Clock,
        folder: Path,
        where: Where,
        names: Sequence[str],
    ) -> None:
        """Each input is listed under the first of the `names` that it has."""
        sample = clock.sample
        self._connections, self._where = connections, where
        self._steps = {name: spec.step or sample for name, spec in specs.items()}
        for name, step in self._steps.items():
            if not is_whole(max(step / sample, sample / step)):
                raise where.at("plants", name, "step").error(
                    f"it must divide the sample time, {sample:g} s, or be a multiple of it"
                )
            if step > min(self._steps.values()) and not is_whole(clock.duration / step):
                raise where.at("plants", name, "step").error(
                    f"it must divide the duration, {clock.duration:g} s, or the end is never reached"
                )
        self._parts = {
            name: FmuSource(
                specs[name].model_copy(update={"step": None}), folder, where.at("plants", name)
            ).under_names(
                [signal.removeprefix(f"{name}.") for signal in names if signal.startswith(f"{name}.")]
            )
            for name in sorted(specs)
        }
        for target, source in connections.items():
            with where.at("connections", target).blaming():
                check_connection({name: part.fmu for name, part in self._parts.items()}, target, source)
        self.inputs, connected, outputs = signals_of(self._parts, connections)
        self.outputs, self.input_aliases = outputs + connected, aliases_among(self._parts)
        self.read_aliases = aliases_among(self._parts, lambda part: part.read_aliases)
        self.others = [f"{name}.{other}" for name, part in self._parts.items() for other in part.others]
        self.hashes = {name: part.fmu.sha256 for name, part in self._parts.items()}
        self.routes = {name: route for name, part in self._parts.items() for route in part.routes.values()}
        self.coarse = list(dict.fromkeys(file for part in self._parts.values() for file in part.coarse))

    def plant(self, outputs: Sequence[str]) -> CoupledPlant:
        wanted = [
            name
            for name in dict.fromkeys([*outputs, *sorted(self._connections.values())])
            if name not in self._connections
        ]
        with ExitStack() as on_failure:
            parts = {
                name: on_failure.enter_context(
                    part.plant([s.partition(".")[2] for s in wanted if s.startswith(f"{name}.")])
                )
                for name, part in self._parts.items()
            }
            with self._where.at("connections").blaming():
                coupled = CoupledPlant(parts, self._connections, self._steps)
            on_failure.pop_all()
        return coupled

    def model(self, outputs: Sequence[str] | None, time: float, inputs: dict[str, float]) -> FmuModel:
        raise InputError("coupled plants cannot be linearised as one. Give a linear-mpc its matrices.")
