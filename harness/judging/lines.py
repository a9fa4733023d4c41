"""What there is to draw of a result: its signals, each with its set point, its limits and where it broke them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from plantloop.harness.engine.thinning import extremes
from plantloop.harness.faults import SUFFIX
from plantloop.harness.plants.applied import APPLIED
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.linear import Floats

if TYPE_CHECKING:
    from plantloop.harness.judging.result import Result

MOST_POINTS = 6000
_DETAIL = 150  # samples kept whole on either side of a violation
Data = dict[str, Any]


def line(kind: str, label: str, times: Floats, values: Floats, *detail: Any) -> Data:
    """Thinned, but for the rows in `detail`."""
    rows = np.unique(np.concatenate((extremes(values, MOST_POINTS), *detail)))
    thinned = values[rows]
    is_corner = np.ones(len(rows), dtype=bool)
    is_corner[1:-1] = (thinned[1:-1] != thinned[:-2]) | (thinned[1:-1] != thinned[2:])
    return {"kind": kind, "label": label, "x": times[rows[is_corner]], "y": thinned[is_corner]}


def signals_of(runs: Sequence["Result"]) -> tuple[list[str], list[str]]:
    """The main ones, and the rest. Those that failed come first, then the judged, the controlled and the driven."""
    judged = sorted(
        (outcome for result in runs for outcome in result.requirements), key=lambda outcome: outcome.passed
    )
    main = [outcome.signal for outcome in judged] + [name for result in runs for name in result.setpoints]
    main += [
        key.removesuffix(".travel") for result in runs for key in result.metrics if key.endswith(".travel")
    ]
    recorded = dict.fromkeys(name for result in runs for name in result.trace if name != "time")
    main += [name.removesuffix(SUFFIX) for name in recorded if name.endswith(SUFFIX)]
    overlaid = {target for result in runs for name, target in result.setpoints.items() if name in recorded}
    overlaid |= {name + suffix for name in recorded for suffix in (SUFFIX, APPLIED)}
    first = [name for name in dict.fromkeys(main) if name in recorded]
    return first, [name for name in recorded if name not in first and name not in overlaid]


def lines_of(name: str, result: "Result") -> Iterator[Data]:
    trace = result.trace
    source = result.fine if result.fine and name in result.fine and not _is_held(name, result) else trace
    times, values = source.time, source[name]
    outcomes = [outcome for outcome in result.requirements if outcome.signal == name]
    failed = [outcome for outcome in outcomes if not outcome.passed and outcome.time is not None]
    for outcome in outcomes:
        if outcome.envelope:
            yield from _envelope(outcome.envelope, outcome.name)
    target = result.setpoints.get(name)
    if isinstance(target, str) and target in trace:
        yield line("setpoint", target, trace.time, trace[target])
    elif isinstance(target, float):
        yield line("setpoint", "set point", times[[0, -1]], np.full(2, target))
    if name + SUFFIX in trace:
        yield line("faulted", name + SUFFIX, trace.time, trace[name + SUFFIX])
    if name + APPLIED in trace:
        yield line("applied", name + APPLIED, trace.time, trace[name + APPLIED])
    shape = {"held": _is_held(name, result)}
    for role, label, twin in (
        ("recorded", "recorded", result.recorded),
        ("python", "in Python", result.in_python),
    ):
        if twin and name in twin:
            yield line(role, f"{name}, {label}", twin.time, twin[name]) | shape
    worst = [int(np.searchsorted(times, outcome.time or 0.0)) for outcome in failed]
    detail = [np.arange(max(0, row - _DETAIL), min(len(times), row + _DETAIL)) for row in worst]
    for outcome in failed:  # beneath the signal, which keeps its case's colour
        yield from _violation(outcome, times, values)
    yield line("signal", name, times, values, *detail) | shape
    for outcome, row in zip(failed, worst, strict=True):
        yield line("worst", outcome.name, times[[row]], values[[row]])


def _is_held(name: str, result: "Result") -> bool:
    return f"{name}.travel" in result.metrics or name.endswith(APPLIED)


def drift_lines(name: str, result: "Result") -> Iterator[Data]:
    """The signal and its baseline's tube, less the middle of that. On the signal's own scale a tube is a hair."""
    for outcome in result.requirements:
        if outcome.signal == name and (tube := outcome.envelope) and tube.is_baseline:
            assert tube.low is not None and tube.high is not None  # noqa: PT018
            times, middle = result.trace.time, (tube.low + tube.high) / 2
            drift = result.trace[name] - np.interp(times, tube.times, middle)
            about_zero = tube._replace(low=tube.low - middle, high=tube.high - middle)
            yield from _envelope(about_zero, outcome.name)
            if not outcome.passed:
                yield from _violation(replace(outcome, envelope=about_zero), times, drift)
            yield line("signal", name, times, drift)


def _envelope(envelope: Envelope, label: str) -> Iterator[Data]:
    sides = [
        line("limit", label, envelope.times, side)
        for side in (envelope.low, envelope.high)
        if side is not None
    ]
    if envelope.is_baseline:
        low, high = sides
        yield {
            "kind": "tube",
            "label": label,
            **{key: np.concatenate((low[key], high[key][::-1])) for key in "xy"},
        }
    else:
        yield from sides


def _violation(outcome: Outcome, times: Floats, values: Floats) -> Iterator[Data]:
    """The signal where it is outside the envelope, and a gap elsewhere."""
    if envelope := outcome.envelope:
        rows = extremes(values, MOST_POINTS)
        times, values = times[rows], values[rows]
        is_outside = np.zeros(len(rows), dtype=bool)
        for side, beyond in ((envelope.low, np.less), (envelope.high, np.greater)):
            if side is not None:
                is_outside |= beyond(
                    values, np.interp(times, envelope.times, side, left=np.nan, right=np.nan)
                )
        yield {
            "kind": "violation",
            "label": outcome.name,
            "x": times,
            "y": np.where(is_outside, values, np.nan),
        }
