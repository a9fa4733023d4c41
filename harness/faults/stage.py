import math
from collections.abc import Sequence

from plantloop.harness.engine.clock import Clock
from plantloop.harness.faults import SUFFIX
from plantloop.harness.faults.base import Fault
from plantloop.harness.signals.periodic import generator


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
