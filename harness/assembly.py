"""A case made ready to run: its plant built, its controllers made, and every name checked."""

from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plantloop.errors import unknown
from plantloop.harness.context import Context
from plantloop.harness.document import Where
from plantloop.harness.laws.base import Law
from plantloop.harness.loop import Loop, Wiring
from plantloop.harness.plants import FmuSource
from plantloop.harness.scenario import Case


@dataclass(frozen=True)
class Assembly:
    """`tracks` pairs controlled signals with set points, and `actuators` are the inputs that controllers drive."""

    loop: Loop
    tracks: dict[str, str | float]
    actuators: list[str]


class _Namespace:
    """Who sets each signal, and which of the plant's inner variables have been asked for."""

    def __init__(self, plant: FmuSource) -> None:
        self.outputs = [variable.name for variable in plant.outputs]
        self.inputs = [variable.name for variable in plant.inputs]
        self.drivers: dict[str, Where] = {}
        self.inner: list[str] = []
        self._others = dict.fromkeys(plant.others)

    def define(self, name: str, where: Where) -> None:
        if name == "time" or name in self.outputs:
            what = "the clock" if name == "time" else "an output of the plant"
            raise where.error(f'"{name}" is {what}, so nothing can drive it. Choose another name.')
        if name in self.drivers:
            first = str(self.drivers[name]).removeprefix(f"{where.file}:").strip()
            first = f"line {first}" if first[0].isdigit() else first
            raise where.error(f'"{name}" has two drivers: this one, and {first}. Remove one.')
        self.drivers[name] = where

    def use(self, name: str, where: Where) -> None:
        if name == "time" or name in self.drivers or name in self.outputs or name in self.inputs:
            return
        if name not in self._others:
            raise where.error(
                unknown("signal", name, [*self.outputs, *self.inputs, *self.drivers, *self._others])
            )
        if name not in self.inner:
            self.inner.append(name)

    def refuse_misspelt(self, used: Iterable[str]) -> None:
        """A signal that nothing reads, and that is nearly the name of an input left undriven, was meant for it."""
        free = [name for name in self.inputs if name not in self.drivers]
        for name in self.drivers.keys() - {*used, *self.inputs}:
            if name in self._others:
                advice = "To change a parameter, use plant.parameters."
                raise self.drivers[name].error(f'"{name}" is inside the plant, and not an input. {advice}')
            if "Did you mean" in (advice := unknown("input", name, free, closeness=0.8)):
                raise self.drivers[name].error(f"nothing reads this signal, and the plant has {advice}")


def assemble(case: Case, folder: Path, plant: FmuSource, cleanup: ExitStack) -> Assembly:
    spec, where, clock = case.spec, case.where, case.clock
    names = _Namespace(plant)
    context = Context(folder, clock, spec.seed, plant, cleanup, {v.name: v.start for v in plant.inputs})
    for name, signal in spec.signals.items():
        names.define(name, where.at("signals", name))
        with where.at("signals", name).blaming():
            context.signals[name] = built = signal.build(name, context)
        context.starts[name] = float(np.asarray(built(clock.times[:1]))[0] if callable(built) else built)

    wirings, laws = _controllers(case, context, names)
    read = [source for wiring in wirings for source in wiring.measure if isinstance(source, str)]
    for i, law in enumerate(laws):
        for key, sources in law.reads.items():
            for source in sources:
                if isinstance(source, str):
                    names.use(source, where.at("controllers", i, key))
    judged = []
    for i, requirement in enumerate(spec.requirements):
        for keys, name in requirement.reads.items():
            names.use(name, where.at("requirements", i, *keys))
            judged.append(name)
    for i, name in enumerate(spec.record or ()):
        names.use(name, where.at("record", i))
    names.refuse_misspelt(read)

    tracks = {name: target for law in laws for name, target in law.tracks.items()}
    usual = [*names.outputs, *names.inputs, *names.drivers, *tracks]
    opened = plant.plant(names.outputs + names.inner)
    cleanup.callback(opened.close)
    with where.blaming():
        loop = Loop(
            opened,
            wirings,
            clock,
            context.signals,
            [*(usual if spec.record is None else spec.record), *judged],
        )
    for name, target in tracks.items():
        if isinstance(target, str) and not loop.units.get(target):
            loop.units[target] = loop.units.get(name, "")
    return Assembly(
        loop, tracks, [name for wiring in wirings for name in wiring.drive if name in names.inputs]
    )


def _controllers(case: Case, context: Context, names: _Namespace) -> tuple[list[Wiring], list[Law]]:
    specs = case.spec.controllers
    repeats = Counter(spec.name or spec.default_name for spec in specs)
    wirings, laws = [], []
    for i, spec in enumerate(specs):
        where = case.where.at("controllers", i)
        name = spec.name or spec.default_name + (str(i + 1) if repeats[spec.default_name] > 1 else "")
        for signal in spec.drive:
            names.define(signal, where.at("drive"))
        with where.blaming():
            law = spec.build(case.clock.sample, context, where)
        reports = [f"{name}.{report}" for report in law.reports]
        for signal in reports:
            names.define(signal, where.at("name"))
        measure = [source for sources in law.reads.values() for source in sources]
        wirings.append(Wiring(law.controller, measure, [*spec.drive, *reports], name))
        laws.append(law)
    return wirings, laws
