"""The connections between the parts of a coupled plant, and the order in which the parts must step."""

import logging
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from plantloop.errors import InputError, unknown
from plantloop.harness.engine.context import PlantSource

_log = logging.getLogger("plantloop")
Parts = Mapping[str, PlantSource]


class Connection(NamedTuple):
    """An input gets factor·source + offset. If it `is_delayed`, that is the source's value of the step before."""

    source: str
    factor: float = 1.0
    offset: float = 0.0
    is_delayed: bool = False


def owner_of(parts: Parts, signal: str) -> tuple[str, str] | None:
    """The part and its variable that `part.variable` names. Either name may hold dots."""
    splits = ((signal[:i], signal[i + 1 :]) for i, letter in enumerate(signal) if letter == ".")
    return next(((name, own) for name, own in splits if name in parts and parts[name].variable(own)), None)


def aliases_among(parts: Parts, kind: str = "input_aliases") -> dict[str, str]:
    return {
        f"{name}.{alias}": f"{name}.{own}"
        for name, part in parts.items()
        for alias, own in getattr(part, kind).items()
    }


def check_connection(parts: Parts, target: str, connection: Connection, *, converts: bool = False) -> None:
    """Units that differ get a warning, unless whoever made the connection `converts` them."""
    inputs, source = (
        {f"{name}.{v.name}": v for name, part in parts.items() for v in part.inputs},
        connection.source,
    )
    if own := aliases_among(parts).get(target):
        raise InputError(f'"{target}" is another name of "{own}", which has a source already. Remove one.')
    if target not in inputs:
        is_reversed = source in inputs and owner_of(parts, target)
        raise InputError(
            f'write it as "{source}: {target}", the input first'
            if is_reversed
            else unknown("input", target, inputs)
        )
    if not (owner := owner_of(parts, source)) or source in inputs:
        readable = (
            f"{name}.{own}" for name, p in parts.items() for own in (*(v.name for v in p.outputs), *p.others)
        )
        raise InputError(unknown("output", source, readable))
    units = inputs[target].unit, getattr(parts[owner[0]].variable(owner[1]), "unit", "")
    if all(units) and units[0] != units[1] and not converts:
        _log.warning(
            "%s is in %s, but its source %s is in %s; nothing converts them",
            target,
            units[0],
            source,
            units[1],
        )


class Passages:
    """Which inputs pass straight to which outputs, within the parts and through the connections."""

    def __init__(self, parts: Parts, connections: Mapping[str, Connection]) -> None:
        owners = {signal: owner_of(parts, signal) for t, c in connections.items() for signal in (t, c.source)}
        self._parts, self._part_of = parts, {signal: owner[0] for signal, owner in owners.items() if owner}
        self._sources = {
            target: connection.source
            for target, connection in sorted(connections.items())
            if not connection.is_delayed and owners[target] and owners[connection.source]
        }
        read = [(name, v.name) for name, part in parts.items() for v in part.outputs]
        read += filter(None, (owners[source] for source in self._sources.values()))
        self._passes = {
            f"{name}.{own}": sorted(f"{name}.{key}" for key in parts[name].passing_to(own))
            for name, own in sorted(read)
        }

    def loop(self) -> list[str]:
        """The signals around an algebraic loop, if there is one."""
        return _cycle({**self._passes, **{target: [source] for target, source in self._sources.items()}})

    def schedule(self) -> tuple[list[str], set[str]]:
        """The order in which parts step, and the inputs that take their source's new value."""
        if loop := self.loop():
            target = min(signal for signal in loop if signal in self._sources)
            raise InputError(
                f"the connections form an algebraic loop: {' -> '.join(loop)}. Put a state, such as a fast lag, in it. "
                "An FMU that declares no dependencies is taken to pass every input on. If the loop is only apparent, "
                f"cut it with  {target}: {{from: {self._sources[target]}, delayed: true}}"
            )
        after: dict[str, list[str]] = {name: [] for name in sorted(self._parts)}
        fresh = set()
        for target in sorted(filter(self._urgency, self._sources), key=self._urgency, reverse=True):
            after[self._part_of[target]].append(self._part_of[self._sources[target]])
            if not _cycle(after):
                fresh.add(target)
                continue
            after[self._part_of[target]].pop()
            if self._urgency(target) == 2:
                _log.warning(
                    "%s passes straight through its plant, but gets %s one step late",
                    target,
                    self._sources[target],
                )
        return list(TopologicalSorter(after).static_order()), fresh

    def _urgency(self, target: str) -> int:
        reached = {output for output, inputs in self._passes.items() if target in inputs}
        if not reached.isdisjoint(self._sources.values()):
            return 2
        return int(bool(reached or self._passes[self._sources[target]]))


def _cycle(graph: Mapping[str, Sequence[str]]) -> list[str]:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(error.args[1])
    return []
