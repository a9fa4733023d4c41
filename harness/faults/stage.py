"""Faults as stages of the loop, between what sets a signal and what reads it."""

import logging
import math
from collections.abc import Container, Sequence
from dataclasses import replace

from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.context import Context
from plantloop.harness.engine.deriving import Derivation
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.engine.namespace import Namespace
from plantloop.harness.faults import SUFFIX
from plantloop.harness.faults.base import Fault
from plantloop.harness.formats.document import Where
from plantloop.harness.signals.periodic import generator

_log = logging.getLogger("plantloop")


class Faulted:
    """The faults on one signal, in order, as a stage of the loop. A window includes its start but not its end."""

    def __init__(self, faults: Sequence[Fault], clock: Clock, seed: int, before: float | None) -> None:
        """`before` is the signal's value before the run, if that is not its first."""
        self._faults, self._sample, self._start, self._seed = faults, clock.sample, clock.start, seed
        self._before = before

    def reset(self) -> None:
        self._effects = [
            (
                self._start if fault.start is None else fault.start,
                math.inf if fault.end is None else fault.end,
                fault.effect(self._sample, generator(self._seed, f"{fault.signal}{SUFFIX}{i}")),
            )
            for i, fault in enumerate(self._faults)
        ]
        if self._before is not None:
            for _, _, effect in self._effects:
                effect(None, self._before)

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        (value,) = measured
        for start, end, effect in self._effects:
            if start <= time < end:
                value = effect(time - start, value)
            elif time < start:
                effect(None, value)
        return (value,)


def with_faults(
    controllers: list[Wiring],
    specs: Sequence[Fault],
    names: Namespace,
    context: Context,
    top: Where,
    connected: Container[str],
    *,
    may_be_late: bool,
) -> tuple[list[Wiring], dict[str, str]]:
    """All stages of a sample, each fault right after what sets its signal, and what faulted inputs get."""
    faults: dict[str, list[Fault]] = {}
    sides: dict[str, str] = {}
    own, called = names.own, dict[str, str]()
    for i, fault in enumerate(specs):
        where, is_input = top.at("faults", i), own(fault.signal) in names.inputs
        if (first := called.setdefault(own(fault.signal), fault.signal)) != fault.signal:
            raise where.at("signal").error(f'it is another name of "{first}". Give both faults one name')
        controllers = [names.calling(fault.signal, wiring) for wiring in controllers]
        names.use(fault.signal, where.at("signal"))
        side = fault.side or ("actuator" if is_input else "sensor")
        if own(fault.signal) in connected and fault.side != "sensor":
            raise where.at("signal").error("a fault cannot act on a connection between plants")
        with where.blaming():
            fault.check_window(context.clock.times, may_be_late=may_be_late)
        if side == "actuator" and not is_input:
            raise where.at("side").error(f'"{fault.signal}" is not an input of the plant')
        if sides.setdefault(fault.signal, side) != side:
            raise where.at("side").error(f'the faults on "{fault.signal}" must all be on one side')
        if fault.signal not in faults:
            names.define(fault.signal + SUFFIX, where)
            if side == "sensor" and controllers and not any(fault.signal in w.measure for w in controllers):
                _log.warning("no controller measures %s, so its fault has no effect", fault.signal)
        faults.setdefault(fault.signal, []).append(fault)

    def stage(name: str) -> Wiring:
        before = context.starts[own(name)] if sides[name] == "actuator" else None
        faulted = Faulted(faults[name], context.clock, context.seed, before)
        return Wiring(
            faulted, [sensed.get(name, name)], [name + SUFFIX], f"that stands for the fault on {name}"
        )

    seen = {name: name + SUFFIX for name, side in sides.items() if side == "sensor"}
    # Requirements judge a derived signal as it truly is, and controllers get it as the faulted sensors make it.
    derived: list[Wiring] = [wiring for wiring in controllers if isinstance(wiring, Derivation)]
    wanted = {name for wiring in controllers if wiring not in derived for name in wiring.measure}
    for wiring in reversed(derived):
        wanted.update(wiring.measure if wiring.name in wanted else ())
    sensed: dict[str, str] = {}
    for wiring in derived:
        if wiring.name in wanted and not seen.keys().isdisjoint(wiring.measure):
            sensed[wiring.name] = f"{wiring.name}.sensed"
            seen.setdefault(wiring.name, sensed[wiring.name])
    stages = [stage(name) for name in faults if not any(name in wiring.drive for wiring in controllers)]
    for wiring in controllers:
        measure = [
            seen.get(source, source) if isinstance(source, str) else source for source in wiring.measure
        ]
        if wiring in derived:
            twins = (
                [replace(wiring, measure=measure, drive=[sensed[wiring.name]])]
                if wiring.name in sensed
                else []
            )
            stages += [wiring, *twins]
        else:
            stages.append(replace(wiring, measure=measure))
        stages += [stage(name) for name in wiring.drive if name in faults]
    return stages, {own(name): name + SUFFIX for name, side in sides.items() if side == "actuator"}
