"""The one namespace of a run: who sets each signal, and who reads it."""

from dataclasses import replace

from plantloop.errors import nearest, unknown
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.formats.document import Where


class Namespace:
    """`inner` collects the variables inside the plant that something has asked for."""

    def __init__(self, plant: PlantSource) -> None:
        self._valves = plant.cycles.recipe.valves if plant.cycles else []
        self.outputs = [variable.name for variable in plant.outputs]
        self.inputs = [variable.name for variable in plant.inputs]
        self.drivers: dict[str, Where] = {}
        self.inner: list[str] = []
        self._others = dict.fromkeys(plant.others)
        self._aliases, self._read_aliases = plant.input_aliases, plant.read_aliases
        # Those that the plant declares as inputs are recorded, so that a trace has an input under each of them.
        self.outputs += [name for name in self._aliases if name not in self._others and self._is_alias(name)]

    def own(self, name: str) -> str:
        """The name under which the plant lists this signal."""
        is_a_scenarios = name in self.drivers  # which may hide a variable inside the plant
        return self._aliases.get(name, name if is_a_scenarios else self._read_aliases.get(name, name))

    def calling(self, name: str, wiring: Wiring) -> Wiring:
        """The wiring, with this name in the place of any other that the signal has."""

        def renamed(other: str) -> str:
            return name if self.own(other) == self.own(name) else other

        measure = [renamed(source) if isinstance(source, str) else source for source in wiring.measure]
        return replace(wiring, measure=measure, drive=list(map(renamed, wiring.drive)))

    def _is_alias(self, name: str) -> bool:
        return name in self._aliases and self._aliases[name] in (*self.inputs, *self.outputs)

    def define(self, name: str, where: Where) -> None:
        own = self._aliases.get(name, name)
        called = f'"{name}"' if own == name else f'"{name}", which is another name of "{own}",'
        if own == "time" or own in self.outputs:
            what = "the clock" if own == "time" else "set by the plant"
            raise where.error(f"{called} is {what}, so nothing else can drive it")
        if own in self._valves:
            raise where.error(f"the recipe sets {called} in every step, so nothing else can drive it")
        if own in self.drivers:
            first = str(self.drivers[own]).removeprefix(f"{where.file}:").strip()
            first = f"line {first}" if first[0].isdigit() else first
            raise where.error(f"{called} has two drivers: this one, and {first}. Remove one.")
        self.drivers[name] = where

    def use(self, name: str, where: Where) -> None:
        if name in ("time", *self.drivers, *self.outputs, *self.inputs) or self._is_alias(name):
            return
        if name not in self._others:
            raise where.error(
                unknown("signal", name, [*self.outputs, *self.inputs, *self.drivers, *self._others])
            )
        if name not in self.inner:
            self.inner.append(name)

    def refuse_misspelt(self, read: set[str]) -> None:
        """A signal that nothing reads, and that is nearly the name of an input left undriven, was meant for it."""
        free = [name for name in self.inputs if name not in self.drivers]
        for name, where in self.drivers.items():
            if name in read or name in self.inputs:
                continue
            if name in self._others:
                raise where.error(
                    f'"{name}" is inside the plant, and not an input or a tunable parameter. '
                    "To set a parameter for the whole run, use plant.parameters."
                )
            if nearest(name, free, closeness=0.75) is not None:
                advice = unknown("input", name, free)
                raise where.error(f"nothing reads this signal, and the plant has {advice}")
