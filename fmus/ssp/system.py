"""An SSP's system, with its subsystems flattened: components, connections and the values of parameters."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from plantloop.errors import InputError, unknown
from plantloop.fmus.archive import Fmu, Interface
from plantloop.fmus.ssp.package import Element, Package
from plantloop.fmus.ssp.units import Line, Unit, conversion, units_in, units_of

_log = logging.getLogger("plantloop")
_FMU, _PARAMETER_SET = "application/x-fmu-sharedlibrary", "application/x-ssp-parameter-set"
_INTERFACES: dict[str, Interface | None] = {
    "any": None,
    "CoSimulation": "co-simulation",
    "ModelExchange": "model-exchange",
}
_KINDS = ("input", "output", "parameter", "calculatedParameter")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
MOST_COMPONENTS = 1000


class Component(NamedTuple):
    fmu: Fmu
    interface: Interface | None


class Port(NamedTuple):
    """A connector of a system, or a variable of a `component`."""

    kind: str
    unit: Unit
    component: str | None = None


class Link(NamedTuple):
    source: str
    line: Line
    element: Element


class Value(NamedTuple):
    value: float | str
    unit: Unit
    element: Element


@dataclass
class System:
    """Every name is a full one, such as subsystem.component.variable. `links` are by their targets.

    `ports` has every connector. `step` is the time between exchanges that an annotation asks for, or 0.
    """

    name: str
    files: list[Path]
    units: dict[str, Unit]
    components: dict[str, Component] = field(default_factory=dict)
    ports: dict[str, Port] = field(default_factory=dict)
    own: list[str] = field(default_factory=list)  # the connectors of the whole
    links: dict[str, Link] = field(default_factory=dict)
    values: dict[str, Value] = field(default_factory=dict)
    start: float = 0.0
    stop: float = 0.0
    step: float = 0.0

    def chain(self, target: str) -> Iterator[tuple[str, Line]]:
        """The target and each connector upstream of it, with what becomes of a value on its way from there."""
        line, seen = Line(), {target}
        yield target, line
        while link := self.links.get(target):
            target, line = link.source, link.line.then(line)
            if target in seen:
                raise link.element.error("the connections lead round in a circle, through no component")
            seen.add(target)
            yield target, line

    def unit_of(self, component: str, variable: str, written: str = "") -> Unit:
        """Of a component's variable, unless another is `written`. The SSP or the FMU may define it."""
        fmu = self.components[component].fmu
        name = written or next((found.unit for found in fmu.named(variable)), "")
        return (units_of(fmu) | self.units if written else self.units | units_of(fmu)).get(name, Unit(name))

    def owners(self, name: str) -> list[tuple[str, str]]:
        """Each component that has a variable of this full name, with its own name for it."""
        splits = ((name[:i], name[i + 1 :]) for i, letter in enumerate(name) if letter == ".")
        return [
            (part, own)
            for part, own in splits
            if part in self.components and self.components[part].fmu.named(own)
        ]


def read_system(path: Path) -> System:
    return _Reader(Package(path)).system


def converted(source: Unit, target: Unit, element: Element) -> Line:
    try:
        line = conversion(source, target)
    except InputError as error:
        raise element.error(str(error)) from None
    if line is None:
        _log.warning(
            "%s: nothing converts %s to %s, since the SSP does not define both",
            element.place,
            source.name,
            target.name,
        )
    return line or Line()


class _Reader:
    def __init__(self, package: Package) -> None:
        self._package, root = package, package.root()
        if root.tag != "SystemStructureDescription" or len(root.children("System")) != 1:
            raise root.error("expected a SystemStructureDescription with one System in it")
        if not root.get("version").startswith("1."):
            raise root.refusal(f"SSP {root.get('version')}, but only 1.0")
        (top,) = root.children("System")
        self.system = System(top.get("name", "") or root.get("name", ""), package.files, units_in(root))
        self._read_system(top, "")
        self.system.own = [connector.get("name") for connector in top.children("Connectors", "Connector")]
        if not self.system.components:
            raise top.error("the system has no component")
        for experiment in root.children("DefaultExperiment"):
            self.system.start, self.system.stop = (
                experiment.number("startTime", 0),
                experiment.number("stopTime", 0),
            )
            # SSP has no word for the step. These are the Open Simulation Platform's, and OMSimulator's.
            for found in experiment.descendants():
                for key in ("baseStepSize", "stepSize"):
                    self.system.step = self.system.step or max(found.number(key, 0), 0)

    def _read_system(self, system: Element, prefix: str) -> None:
        """Its own parameter bindings come last, since they win over those within it."""
        self._read_connectors(system, prefix, None)
        names: set[str] = set()
        for element in system.children("Elements", "*"):
            if (name := element.get("name")) in names or prefix + name in self.system.components:
                raise element.error(f'two elements are named "{prefix}{name}"')
            names.add(name)
            if element.tag == "System":
                self._read_system(element, f"{prefix}{name}.")
            elif element.tag == "Component":
                self._read_component(element, prefix + name)
            else:
                raise element.refusal(f"a {element.tag}")
        for connection in system.children("Connections", "Connection"):
            self._read_connection(connection, prefix, names)
        self._read_bindings(system, prefix)

    def _read_component(self, element: Element, name: str) -> None:
        if (kind := element.get("type", _FMU)) != _FMU:
            raise element.refusal(f"a component of the type {kind}, but only FMUs")
        if (implementation := element.get("implementation", "any")) not in _INTERFACES:
            raise element.refusal(f"the implementation {implementation}")
        if len(self.system.components) == MOST_COMPONENTS:
            raise element.error(f"the system has more components than the limit of {MOST_COMPONENTS}")
        self.system.components[name] = Component(self._package.fmu(element), _INTERFACES[implementation])
        self._read_connectors(element, f"{name}.", name)
        self._read_bindings(element, f"{name}.")

    def _read_connectors(self, owner: Element, prefix: str, component: str | None) -> None:
        for connector in owner.children("Connectors", "Connector"):
            name, kind = connector.get("name"), connector.get("kind")
            if kind not in _KINDS:
                raise connector.refusal(f"a connector of the kind {kind}")
            written = next((real.get("unit", "") for real in connector.children("Real")), "")
            unit = self.system.units.get(written, Unit(written))
            unit = self.system.unit_of(component, name, written) if component else unit
            self.system.ports[prefix + name] = Port(kind, unit, component)

    def _read_connection(self, connection: Element, prefix: str, elements: set[str]) -> None:
        """Its start and its end do not tell which way the value flows. The kinds of its connectors do."""
        ends: dict[bool, str] = {}
        for side in ("start", "end"):
            owner, connector = connection.get(f"{side}Element", ""), connection.get(f"{side}Connector")
            if owner and owner not in elements:
                raise connection.error("the system has " + unknown("element", owner, sorted(elements)))
            name = prefix + f"{owner}." * bool(owner) + connector
            if name not in self.system.ports:
                raise connection.error("there is " + unknown("connector", name, self.system.ports))
            if (kind := self.system.ports[name].kind) == "calculatedParameter":
                raise connection.refusal(f'a connection of a calculatedParameter, such as "{name}"')
            ends[(kind == "output") == bool(owner)] = name
        if len(ends) != 2:
            raise connection.error("a connection must lead from what gives a value to what takes one")
        source, target, line = ends[True], ends[False], Line()
        if target in self.system.links:
            raise connection.error(
                f'"{target}" has a source already, at {self.system.links[target].element.place}'
            )
        if not _TRUTHS.get(connection.get("suppressUnitConversion", "false")):
            line = converted(self.system.ports[source].unit, self.system.ports[target].unit, connection)
        for found in connection.children("*"):
            if found.tag == "LinearTransformation":
                line = line.then(Line(found.number("factor", 1), found.number("offset", 0)))
            elif found.tag not in ("ConnectionGeometry", "Annotations"):
                raise found.refusal(f"a connection's {found.tag}")
        self.system.links[target] = Link(source, line, connection)

    def _read_bindings(self, owner: Element, prefix: str) -> None:
        for binding in owner.children("ParameterBindings", "ParameterBinding"):
            if (kind := binding.get("type", _PARAMETER_SET)) != _PARAMETER_SET:
                raise binding.refusal(f"parameters of the type {kind}")
            if binding.get("sourceBase", "SSD") != "SSD":
                raise binding.refusal(f"the sourceBase {binding.get('sourceBase')}")
            for mapping in binding.children("ParameterMapping"):
                raise mapping.refusal("a ParameterMapping")
            sets = (
                [self._package.xml(binding)]
                if binding.get("source", "")
                else binding.children("ParameterValues", "*")
            )
            for found in sets or [binding]:
                if found.tag != "ParameterSet":
                    raise found.error("expected a ParameterSet, in a source file or under ParameterValues")
                units = self.system.units | units_in(found)
                for parameter in found.children("Parameters", "Parameter"):
                    name = prefix + binding.get("prefix", "") + parameter.get("name")
                    self.system.values[name] = _value_of(parameter, units)


def _value_of(parameter: Element, units: dict[str, Unit]) -> Value:
    typed = [child for child in parameter.children("*") if child.tag != "Annotations"]
    if len(typed) != 1:
        raise parameter.error("a Parameter has one value, such as a Real")
    found, unit = typed[0], typed[0].get("unit", "")
    if found.tag in ("Real", "Integer"):
        return Value(found.number("value"), units.get(unit, Unit(unit)), found)
    if found.tag in ("String", "Enumeration"):
        return Value(found.get("value"), Unit(), found)
    if found.tag != "Boolean":
        raise found.refusal(f"a parameter of the type {found.tag}")
    if (text := found.get("value").strip()) not in _TRUTHS:
        raise found.error(f'a Boolean is true or false, not "{text[:60]}"')
    return Value(_TRUTHS[text], Unit(), found)
