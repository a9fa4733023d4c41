"""A scenario's `totals`: how much of something a run has used, and saved against another case."""

import re
from fractions import Fraction

import numpy as np

from plantloop.harness.engine.metrics import unit_of
from plantloop.harness.formats.spec import SECONDS, Spec, Text
from plantloop.trace import Trace


class Total(Spec):
    signal: Text
    """A rate, such as a flow or a power. One in a unit such as kg/h adds up to kg."""
    name: Text | None = None
    """What results call it. By default, the signal's name."""
    against: Text | None = None
    """The case against which to give the saving."""

    def figures(self, trace: Trace, other: Trace | None, *, is_held: bool) -> dict[str, tuple[float, str]]:
        """Metrics, each with its unit. An input `is_held` between samples, and an output moves in a straight line."""
        unit, time_unit, name = trace.units[self.signal], trace.units["time"], self.name or self.signal
        amount, _, per = re.sub(r"\.(\w+)-1$", r"/\1", unit).rpartition("/")
        is_rate = bool(amount) and per in SECONDS and time_unit == "s"
        scale, unit = (SECONDS[per], amount) if is_rate else (Fraction(1), unit_of("iae", unit, time_unit))

        def total(found: Trace) -> float:
            values = found[self.signal]
            return float(
                (values[:-1] if is_held else (values[:-1] + values[1:]) / 2)
                @ np.diff(found.time)
                / float(scale)
            )

        figures = {f"{name}.used": (used := total(trace), unit)}
        if other is not None:
            figures[f"{name}.saved"] = total(other) - used, unit
            if total(other):
                figures[f"{name}.saved_share"] = 100 * (1 - used / total(other)), "%"
        return figures
