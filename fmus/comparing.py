"""A second opinion on an export: two FMUs of one model, run side by side."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from plantloop.errors import PlantError
from plantloop.fmus.archive import Fmu
from plantloop.fmus.instance import Stopped
from plantloop.fmus.plant import FmuPlant
from plantloop.fmus.variables import FmuVariable

TOLERANCE = 1e-4  # of a variable's largest size
_SOLVER_TOLERANCE = 1e-9
_SAMPLES = 200
_NUDGE = 0.02


class Comparison(NamedTuple):
    """`worst` is the variable that differs most: by `difference` of its size, at `time`, where it has `values`.

    `unmatched` are inputs and outputs that only one has. `stopped` is why both failed after `end`, if they did.
    """

    compared: int
    end: float
    worst: str
    difference: float
    time: float
    values: tuple[float, float]
    unmatched: Sequence[str]
    stopped: str

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE and not self.unmatched and not self.stopped


def compare(one: Fmu, other: Fmu, duration: float | None = None) -> Comparison:
    """Over the model's own experiment, or else 1 s. Halfway, each Real input moves, to leave a steady state."""
    sides = [{v.name for side in ("input", "output") for v in fmu.having(side)} for fmu in (one, other)]
    names = [
        n for n, v in one.variables.items() if v.is_number and n in other.variables and not n.startswith("_")
    ]
    experiment = one.description.defaultExperiment
    start = float(getattr(experiment, "startTime", None) or 0)
    duration = duration or float(getattr(experiment, "stopTime", None) or start + 1) - start
    # Off the round numbers, where a model's own events tend to lie.
    times = start + duration * np.array([0, *(np.arange(_SAMPLES) + 1 / math.sqrt(2)) / _SAMPLES])
    (first, stop), (second, other_stop) = (_run(fmu, names, times) for fmu in (one, other))
    if len(first) != len(second) or not first:
        cause = stop if len(first) <= len(second) else other_stop
        raise PlantError(cause or "one of the two ended the simulation itself, and the other went on")
    a, b = np.array(first), np.array(second)
    sizes = np.abs(np.nan_to_num([a, b], posinf=0, neginf=0)).max(axis=(0, 1))
    floors = [1e-3 * (one.variables[name].nominal or 1) for name in names]
    with np.errstate(invalid="ignore"):
        gaps = np.where(a == b, 0, np.abs(a - b) / np.maximum(sizes, floors))
    row, column = np.unravel_index(np.nan_to_num(gaps, nan=np.inf).argmax(), gaps.shape)
    worst = names[column], float(np.nan_to_num(gaps[row, column], nan=np.inf)), float(times[row])
    values = float(a[row, column]), float(b[row, column])
    return Comparison(
        len(names), float(times[len(a) - 1]), *worst, values, sorted(sides[0] ^ sides[1]), stop or other_stop
    )


def _run(fmu: Fmu, names: Sequence[str], times: Sequence[float]) -> tuple[list[list[float]], str]:
    rows: list[list[float]] = []
    starts, moved = [v.signal.start for v in fmu.having("input")], [_nudged(v) for v in fmu.having("input")]
    with ExitStack() as stack:
        try:
            plant = stack.enter_context(
                FmuPlant(fmu, outputs=names, interface="auto", tolerance=_SOLVER_TOLERANCE)
            )
            plant.reset(times[0], starts)
            rows.append(list(plant.read()))
            for k, duration in enumerate(np.diff(times)):
                plant.advance(starts if 2 * k < _SAMPLES else moved, duration)
                rows.append(list(plant.read()))
        except Stopped:  # the model's own terminate() is its proper end
            pass
        except PlantError as error:
            return rows, str(error)
    return rows, ""


def _nudged(variable: FmuVariable) -> float:
    signal = variable.signal
    change = _NUDGE * (abs(signal.start) or variable.nominal or 1) if variable.is_float else 0
    return signal.start + (change if signal.start + change <= signal.max else -change)
