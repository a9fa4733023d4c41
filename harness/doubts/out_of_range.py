"""The plant was given an input that it was not made for, and that no real actuator could deliver."""

import math
from collections.abc import Iterator

import numpy as np

from plantloop.harness.doubts.base import Run
from plantloop.harness.requirements.base import quantity
from plantloop.harness.timescale import moment

_ROUNDING = 1e-6  # of the input's size: a limit in single precision, or a solver's, may be off by this


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for signal, variable in run.recording.ranges.items():
        values = trace[signal][:-1]  # the last row never reaches the plant
        excess = np.maximum(variable.min - values, values - variable.max)
        worst = int(excess.argmax())
        key, limit = ("min", variable.min) if values[worst] < variable.min else ("max", variable.max)
        size = abs(limit) or min(np.abs(values).max(), variable.max - variable.min)
        if math.isfinite(limit) and excess[worst] > _ROUNDING * size:
            found = (
                f"{variable.name} is {quantity(values[worst], variable.unit)} at {moment(trace.time[worst])}"
            )
            yield (
                f"{found}, but the plant declares a {key} of {quantity(limit, variable.unit)} for it. "
                "Limit what drives it, or model the actuator's limit with a saturation fault"
            )
