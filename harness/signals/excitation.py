"""The input of an identification experiment."""

import math

from plantloop.controllers.identification.excitation import random_levels
from plantloop.errors import InputError
from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.formats.spec import Duration, Limits, Number, Time
from plantloop.harness.signals.base import Event, SignalSpec
from plantloop.harness.signals.periodic import generator, slots
from plantloop.linear import Floats


class Excitation(SignalSpec):
    excite: Limits
    """[lowest, highest]: it takes random steps between these."""
    every: Duration | None = None
    """How long each value is held. By default, the sample time."""
    change: Limits = (0.0, math.inf)
    """[smallest, largest] size of a step."""
    initial: Number | None = None
    """Its first value. By default, the input's start value if that is in bounds, or else their middle."""
    at: Time | None = None
    """When its first hold begins. By default, at the start of the run."""

    def build(self, name: str, context: Context) -> Waveform:
        low, high = self.excite
        if not (math.isfinite(high - low) and high > low):
            raise InputError("an excitation needs two different, finite bounds")
        start = context.starts.get(name, math.nan)
        first = (
            self.initial if self.initial is not None else start if low <= start <= high else (low + high) / 2
        )
        begin = context.clock.start if self.at is None else self.at
        change = max(self.change[0], 0.0) if math.isinf(self.change[0]) else self.change[0], self.change[1]

        def waveform(times: Floats) -> Floats:
            held = slots((times - begin).clip(0), self.every, context)
            return random_levels(
                int(held.max()) + 1, first, self.excite, change, generator(context.seed, name)
            )[held]

        return waveform

    def events(self, start: float) -> list[Event]:
        return [Event("first change", (start if self.at is None else self.at) + (self.every or 0.0))]
