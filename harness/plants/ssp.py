"""A plant that is an SSP: its FMUs, with their parameters, as one coupled plant."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from plantloop.contracts import Variable
from plantloop.errors import InputError, unknown
from plantloop.fmus.parameters import resolve
from plantloop.fmus.ssp.system import System, converted, read_system
from plantloop.fmus.ssp.units import Line
from plantloop.harness.engine.context import Experiment, Site
from plantloop.harness.formats.document import path_from
from plantloop.harness.plants.connections import Connection, Parts, Passages, check_connection
from plantloop.harness.plants.coupled import CoupledSource, under_names
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.plants.keys import FmuKeys, PlantSpec

_log = logging.getLogger("plantloop")


class SspSource(CoupledSource):
    """The connectors of the whole system are its inlets and outlets."""

    def __init__(self, spec: PlantSpec, site: Site) -> None:
        where = site.where.at("ssp")
        with where.blaming():
            system = system_of(spec, site.folder)
            settings = _Settings(system)
            settings.take_bindings()
        for name, value in spec.parameters.items():
            with site.where.at("parameters", name).blaming():
                settings.set(name, value)
        parts: Parts = {
            name: FmuSource(
                FmuKeys.model_construct(
                    fmu=fmu.name,
                    parameters=settings.parameters[name],
                    interface=spec.interface or interface,
                    tolerance=spec.tolerance,
                ),
                site,
                fmu,
            )
            for name, (fmu, interface) in system.components.items()
        }
        with where.blaming():
            connections = dict(_connections(system))
            parts = under_names(parts, list(connections))
            _check(system, parts, connections)
        while loop := Passages(parts, connections).loop():
            target = min(name for name in loop if name in connections)
            connections[target] = connections[target]._replace(is_delayed=True)
            _log.warning(
                "the FMUs seem to form an algebraic loop, so %s gets %s one step late",
                target,
                connections[target].source,
            )
        sources = {connection.source for connection in connections.values()}
        inlets = [_inlet(system, name, parts, settings) for name in system.own if name in sources]
        outlets = [Variable(name, system.ports[name].unit.name) for name in system.own if name in connections]
        steps = dict.fromkeys(parts, exchange_step(spec, system, site.sample or math.inf))
        super().__init__(parts, connections, steps, where, inlets, outlets, settings.starts)
        self.name, self.parameters = system.name, settings.shown
        self.experiment = Experiment(system.start, max(system.stop - system.start, 0.0), self._grid(system))

    def _grid(self, system: System) -> float:
        return system.step or max(part.experiment.grid for part in self.parts.values())

    def facts(self) -> dict[str, str]:
        step = min(self._steps.values())
        return {
            "kind": f"an SSP of {len(self.parts)} components",
            "step": f"{step:g} s" if step < math.inf else "the sample time",
            "can be linearised": "no: it is several FMUs",
        }


def system_of(spec: PlantSpec, folder: Path) -> System:
    return read_system(path_from(folder, spec.ssp or ""))


def exchange_step(spec: PlantSpec, system: System, sample: float) -> float:
    """The longest time between two exchanges."""
    return min(spec.step or system.step or sample, sample)


def _connections(system: System) -> Iterator[tuple[str, Connection]]:
    """From a component's output or an input of the whole. What leads to neither keeps its start value."""
    for target, link in system.links.items():
        source, line = list(system.chain(target))[-1]
        taker, giver = system.ports[target], system.ports[source]
        if giver.kind == "parameter":
            if not taker.component and target in system.own:
                raise link.element.refusal(f'an output that shows a parameter, as "{target}" does')
        elif (taker.component or target in system.own) and (giver.component or source in system.own):
            yield target, Connection(source, *line)


def _check(system: System, parts: Parts, connections: dict[str, Connection]) -> None:
    inputs = [f"{name}.{variable.name}" for name, part in parts.items() for variable in part.inputs]
    for target, connection in connections.items():
        try:
            if target not in system.own and connection.source not in system.own:
                check_connection(parts, target, connection, converts=True)
            elif target not in (*system.own, *inputs):
                raise InputError(unknown("input", target, inputs))
            elif connection.source not in system.own and not system.owners(connection.source):
                raise InputError(f'its FMU has no variable "{connection.source}"')
        except InputError as error:
            raise system.links[target].element.error(str(error)) from None


class _Settings:
    """Each component's `parameters`, and the `starts` of inputs. `shown` has them all, by their full names."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.parameters: dict[str, dict[str, Any]] = {name: {} for name in system.components}
        self.starts: dict[str, float] = {}
        self.shown: dict[str, object] = {}
        self._fed: dict[
            str, list[tuple[str, Line]]
        ] = {}  # by a system's connector, the variables that it reaches
        for target in system.links:
            for source, line in list(system.chain(target))[1:] if system.ports[target].component else ():
                self._fed.setdefault(source, []).append((target, line))

    def take_bindings(self) -> None:
        """A value that a connection brings wins over one that is bound to the variable, and the outermost wins."""
        system = self._system
        order = sorted(
            system.values,
            key=lambda name: -len(list(system.chain(name))) if self._is_connector(name) else -math.inf,
        )
        for name in order:
            value, unit, element = system.values[name]
            if not (owners := system.owners(name)) and not self._is_connector(name):
                _log.warning(
                    '%s: the system has no parameter "%s", so its value is not used', element.place, name
                )
                continue
            own = system.unit_of(*owners[0]) if owners else system.ports[name].unit
            own = own if own.name or name not in system.ports else system.ports[name].unit
            line = converted(unit, own, element)
            try:
                self.set(name, _along(line, value))
            except InputError as error:
                raise element.error(str(error)) from None

    def _is_connector(self, name: str) -> bool:
        return name in self._system.ports and not self._system.ports[name].component

    def set(self, name: str, value: Any) -> None:
        system, self.shown[name] = self._system, value
        if self._is_connector(name):
            if name in system.own and system.ports[name].kind == "input":
                self.starts[name] = _number(name, value)
            for target, line in self._fed.get(name, ()):
                self.set(target, _along(line, value))
            return
        if not (owners := system.owners(name)):
            known = (
                f"{part}.{variable.name}"
                for part, component in system.components.items()
                for variable in component.fmu.having("parameter")
            )
            raise InputError(unknown("parameter", name, [*known, *system.own]))
        for part, own in owners:
            fmu = system.components[part].fmu
            if own in (variable.name for variable in fmu.having("input")):
                self.starts[name] = _number(name, value)
            else:
                resolve(fmu, {own: value})
                self.parameters[part][own] = value


def _along(line: Line, value: Any) -> Any:
    return (
        value if line == Line() or isinstance(value, str | bool | list) else line.factor * value + line.offset
    )


def _number(name: str, value: Any) -> float:
    if not isinstance(value, int | float):
        raise InputError(f"{name} takes a number, not {value!r}")
    return float(value)


def _inlet(system: System, name: str, parts: Parts, settings: _Settings) -> Variable:
    """With no value of its own, it starts so that the first input that it feeds keeps its start value."""
    start = 0.0
    for target in reversed(system.links):
        source, line = list(system.chain(target))[-1]
        for part, own in system.owners(target) if source == name and line.factor else ():
            found = parts[part].variable(own)
            start = (settings.starts.get(target, found.start if found else 0.0) - line.offset) / line.factor
    return Variable(name, system.ports[name].unit.name, start=settings.starts.get(name, start))
