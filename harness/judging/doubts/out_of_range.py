"""The plant was given an input that it was not made for, and that no real actuator could deliver."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plantloop.contracts import Variable
from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run
from plantloop.harness.requirements.base import quantity
from plantloop.linear import Floats

_ROUNDING = 1e-6  # of the input's size: a limit in single precision, or a solver's, may be off by this


def find(run: Run) -> Iterator[str]:
    trace, cycles = run.recording.watched, run.recording.cycles
    for signal, variable in run.recording.ranges.items():
        if found := _beyond(variable, trace[signal][:-1]):  # the last row never reaches the plant
            yield (
                f"{found.what} at {moment(trace.time[found.row])}, {found.why}. "
                "Limit what drives it, or model the actuator's limit with a saturation fault"
            )
    valves, steps = (cycles.valves, cycles.recipe.steps) if cycles else ((), ())
    for variable in valves:
        if found := _beyond(variable, np.array([step.valves.get(variable.name, 0.0) for step in steps])):
            yield f"{found.what} in the step {steps[found.row].name}, {found.why}. Change the recipe"


class _Excess(NamedTuple):
    row: int
    what: str
    why: str


def _beyond(variable: Variable, values: Floats) -> _Excess | None:
    excess = np.maximum(variable.min - values, values - variable.max)
    worst = int(excess.argmax())
    key, limit = ("min", variable.min) if values[worst] < variable.min else ("max", variable.max)
    if excess[worst] <= _ROUNDING * (abs(limit) or min(np.abs(values).max(), variable.max - variable.min)):
        return None
    value, declared = (quantity(number, variable.unit) for number in (values[worst], limit))
    return _Excess(
        worst, f"{variable.name} is {value}", f"but the plant declares a {key} of {declared} for it"
    )
