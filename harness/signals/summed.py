import numpy as np

from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.signals import AnySignal
from plantloop.harness.signals.base import Event, SignalSpec
from plantloop.linear import Floats


class Sum(SignalSpec):
    sum: list[AnySignal]
    """Signals to add up. Their offsets are 0 by default."""

    def build(self, name: str, context: Context) -> Waveform:
        parts = [part.build(f"{name}[{i}]+", context) for i, part in enumerate(self.sum)]

        def total(times: Floats) -> Floats:
            values = np.zeros(len(times))
            for part in parts:
                values += part(times) if callable(part) else part
            return values

        return total

    def events(self, start: float) -> list[Event]:
        return [event for part in self.sum for event in part.events(start)]
