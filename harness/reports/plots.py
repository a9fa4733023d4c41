"""What to draw for the cases of one scenario: a panel for each signal."""

from collections.abc import Iterator, Sequence

import numpy as np

from plantloop.harness.engine.thinning import extremes
from plantloop.harness.faults import SUFFIX
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.drawing import MOST_POINTS, Data, drawing, line, panel
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.linear import Floats

_DETAIL = 150  # samples kept whole on either side of a violation


def plots_of(results: Sequence[Result]) -> Data:
    """The signals that failed come first, then the judged, the controlled, the driven, and the rest."""
    runs = [result for result in results if len(result.trace.time)]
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
    overlaid |= {name + SUFFIX for name in recorded}
    first = [name for name in dict.fromkeys(main) if name in recorded]
    names = first + [name for name in recorded if name not in first and name not in overlaid]

    panels = [_panel(name, results, is_main=name in first or not first) for name in names]
    return drawing([result.trace for result in runs], [result.case for result in results], panels)


def _panel(name: str, results: Sequence[Result], *, is_main: bool) -> Data:
    lines = [
        found if found["kind"] in ("limit", "setpoint") else found | {"case": case}
        for case, result in enumerate(results)
        if name in result.trace and len(result.trace.time)
        for found in _lines(name, result)
    ]
    unit = next(result.trace.units[name] for result in results if name in result.trace)
    return panel(name, unit, lines, is_main=is_main)


def _lines(name: str, result: Result) -> Iterator[Data]:
    trace = result.trace
    times, values = trace.time, trace[name]
    outcomes = [outcome for outcome in result.requirements if outcome.signal == name]
    failed = [outcome for outcome in outcomes if not outcome.passed and outcome.time is not None]
    for outcome in outcomes:
        if outcome.envelope:
            yield from _envelope(outcome.envelope, outcome.name)
    target = result.setpoints.get(name)
    if isinstance(target, str) and target in trace:
        yield line("setpoint", target, times, trace[target])
    elif isinstance(target, float):
        yield line("setpoint", "set point", times[[0, -1]], np.full(2, target))
    if name + SUFFIX in trace:
        yield line("faulted", name + SUFFIX, times, trace[name + SUFFIX])
    shape = {"held": f"{name}.travel" in result.metrics}
    for role, label, twin in (
        ("recorded", "recorded", result.recorded),
        ("python", "in Python", result.in_python),
    ):
        if twin and name in twin:
            yield line(role, f"{name}, {label}", twin.time, twin[name]) | shape
    worst = [int(np.searchsorted(times, outcome.time or 0.0)) for outcome in failed]
    detail = [np.arange(max(0, row - _DETAIL), min(len(times), row + _DETAIL)) for row in worst]
    yield line("signal", name, times, values, *detail) | shape
    for outcome, row in zip(failed, worst, strict=True):
        yield from _violation(outcome, times, values)
        yield line("worst", outcome.name, times[[row]], values[[row]])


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
