"""A case's signals: those that are known ahead as waveforms, and those that the run decides as expressions."""

from collections.abc import Container
from graphlib import CycleError, TopologicalSorter

import numpy as np

from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.engine.loop import Signal
from plantloop.harness.formats.expressions import Node
from plantloop.harness.laws.base import names_of
from plantloop.harness.plants.applied import APPLIED
from plantloop.harness.scenario.case import Case
from plantloop.harness.signals.derived import Derived


class Known(Container[str]):
    """The names that a run will have, as far as its keys and its plant tell."""

    def __init__(self, case: Case, context: Context) -> None:
        spec, plant = case.spec, context.plant
        self._names = {*spec.signals, *plant.others, *plant.input_aliases, "time"}
        self._names |= {variable.name for variable in (*plant.inputs, *plant.outputs)}
        self._names |= {variable.name + APPLIED for variable in plant.inputs}
        self._names |= {name for law in spec.controllers for name in law.drive}
        self._owners = {*names_of(spec.controllers), *(fault.signal for fault in spec.faults)}

    def __contains__(self, name: object) -> bool:
        return name in self._names or str(name).rpartition(".")[0] in self._owners


def first_value(signal: Signal, context: Context) -> float:
    return float(np.asarray(signal(context.clock.times[:1]))[0] if callable(signal) else signal)


def build_signals(case: Case, context: Context, known: Known) -> dict[str, Node]:
    """The waveforms go into the context. It gives the expressions of all derived signals, each after those it uses."""
    specs, trees = case.spec.signals, {}
    for name, spec in specs.items():
        with case.where.at("signals", name, "expression").blaming():
            if isinstance(spec, Derived):
                trees[name] = spec.tree(known)
    try:
        uses = {name: [other for other in tree.signals if other in trees] for name, tree in trees.items()}
        trees = {name: trees[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        circle = error.args[1]
        raise case.where.at("signals", circle[0]).error(
            f"it is defined by itself: {' -> '.join(circle)}"
        ) from None
    faulted = {fault.signal for fault in case.spec.faults}  # which a controller gets otherwise than they are
    for name in [*(name for name in specs if name not in trees), *trees]:
        if name not in trees or set(trees[name].signals) <= {"time", *context.signals} - faulted:
            with case.where.at("signals", name).blaming():
                built = specs[name].build(name, context)
                context.signals[name] = (
                    _held(built, case.probing.end) if case.probing and callable(built) else built
                )
                context.starts[name] = first_value(built, context)
    return trees


def _held(waveform: Waveform, end: float) -> Waveform:
    return lambda times: waveform(np.minimum(times, end))
