"""Figures of merit from a trace. They are weighted by time, so they do not depend on the sample time."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from plantloop.linear import Floats
from plantloop.steady import is_steady
from plantloop.trace import Trace

# What a run in real time counts, with what that says of it, and how to mend it.
LAPSES = {
    "rig.late": (
        "the rig repeated its last inputs at {:g} samples, since the answer was late",
        "Make the controller faster or the sample time longer",
    ),
    "rig.lost": (
        "the rig's readings were invalid or late in {:g} samples",
        "Check the sensors and how long they take",
    ),
    "pace.overruns": ("{:g} samples came after their time", "Lower the speed or make the sample time longer"),
}
OF_TIMING = (*LAPSES, "rig.lateness", "pace.lateness")
_LABELS = {
    "saved_share": "saved",
    "late": "answers late",
    "lost": "readings lost",
    "lateness": "worst lateness (s)",
    "rms_difference": "RMS difference from the record",
    "max_difference": "largest difference from Python",
    "iae": "IAE",
    "ise": "ISE",
    "max_error": "largest error",
    "mean_stage_cost": "mean stage cost",
    "recovery_time": "recovery time",
    "steady_from": "steady from",
    "fallbacks": "samples outside its regions",
    "unsolved": "samples unsolved",
}


def _errors(values: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """At both ends of each step: the signal moves in a straight line, and the set point is held."""
    return values[:-1] - targets[:-1], values[1:] - targets[:-1]


def iae_shares(times: Floats, values: Floats, targets: Floats) -> Floats:
    """What each step adds to the integral of the absolute error."""
    first, last = _errors(values, targets)
    span: Floats = np.abs(first) + np.abs(last)
    np.divide(first**2 + last**2, span, out=span, where=first * last < 0)  # two triangles
    return span * np.diff(times) / 2


def ise_shares(times: Floats, values: Floats, targets: Floats) -> Floats:
    """What each step adds to the integral of the squared error."""
    first, last = _errors(values, targets)
    return (first**2 + first * last + last**2) * np.diff(times) / 3


def travel_shares(values: Floats) -> Floats:
    """The size of each step's move."""
    return np.abs(np.diff(values))


def lapse(counter: str, count: float) -> str:
    return re.sub(r"(?<![\d.])1 samples", "1 sample", LAPSES[counter][0].format(count))


def label(metric: str) -> str:
    return _LABELS.get(metric, metric)


def unit_of(metric: str, unit: str, time_unit: str) -> str:
    """Of this metric of a signal in this unit."""
    unit = "" if unit == "1" else unit
    if metric == "recovery_time":
        return time_unit
    if metric not in ("iae", "ise"):
        return unit
    unit = unit if unit.isalnum() or unit in ("", "%") else f"({unit})"
    return f"{unit}{'²' * (metric == 'ise')}·{time_unit}" if unit else time_unit


def between(first: float, last: float) -> float:
    """Without the rounding that would make 0.4 − 0.1 miss a limit of 0.3."""
    return float(f"{last - first:.10g}")


def recovery(times: Floats, values: Floats, targets: Floats | float, band: float) -> float | None:
    """The time from which the values stay in the band, or None if they end outside it."""
    outside = np.flatnonzero(np.abs(values - targets) > band)
    back = outside[-1] + 1 if len(outside) else 0
    return float(times[back]) if back < len(times) else None


def steady_from(trace: Trace, outputs: Iterable[str], tolerance: float) -> float | None:
    """The cycle from which the outputs stay at their last values, if the run ends in a cyclic steady state."""
    columns = [trace[name] for name in outputs if name in trace]
    sizes = [float(np.abs(column).max()) for column in columns]
    if not columns or not is_steady(np.column_stack(columns).tolist(), sizes, tolerance):
        return None
    pairs = zip(columns, sizes, strict=True)
    return max(recovery(trace.time, column, column[-1], tolerance * size) or 0.0 for column, size in pairs)


def summarize(trace: Trace, tracks: Mapping[str, str | float], actuators: Iterable[str]) -> dict[str, float]:
    """The usual figures, for those of the signals that were recorded."""
    figures = {}
    for name, target in tracks.items():
        if name in trace and (not isinstance(target, str) or target in trace):
            targets = trace[target] if isinstance(target, str) else np.full(len(trace.time), target)
            figures[f"{name}.iae"] = float(iae_shares(trace.time, trace[name], targets).sum())
            figures[f"{name}.max_error"] = float(np.abs(trace[name] - targets).max())
    figures |= {
        f"{name}.travel": float(travel_shares(trace[name]).sum()) for name in actuators if name in trace
    }
    for name in trace:
        controller, _, report = name.rpartition(".")
        if report == "stage_cost" and f"{controller}.status" in trace:
            figures[f"{controller}.mean_stage_cost"] = float(trace[name][1:].mean())  # row 0 ends no stage
            figures[f"{controller}.unsolved"] = float(np.count_nonzero(trace[f"{controller}.status"]))
        if report == "fell_back" and f"{controller}.region" in trace:
            figures[f"{controller}.fallbacks"] = float(trace[name].sum())
    return figures | {name: float(trace[name].max()) for name in OF_TIMING if name in trace}
