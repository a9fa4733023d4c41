"""What to draw for the cases of one scenario: a panel for each signal, as plain data for report.js."""

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plantloop.harness.faults import SUFFIX
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.harness.result import Result
from plantloop.harness.spec import SECONDS
from plantloop.harness.thinning import extremes
from plantloop.linear import Floats

MOST_POINTS = 6000
MOST_PANELS = 60
_DETAIL = 150  # samples kept whole on either side of a violation


def plots_of(results: Sequence[Result]) -> dict[str, Any]:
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

    span = max((result.trace.time[-1] - result.trace.time[0] for result in runs), default=0)
    unit = "h" if span > 6 * 3600 else "min" if span > 3600 else "s"
    scale = float(SECONDS[unit])
    return {
        "timeUnit": unit,
        "span": [min(r.trace.time[0] for r in runs) / scale, max(r.trace.time[-1] for r in runs) / scale]
        if runs
        else [],
        "panels": [
            _panel(name, results, scale, is_main=name in first or not first) for name in names[:MOST_PANELS]
        ],
        "hidden": max(0, len(names) - MOST_PANELS),
        "thinned": any(len(result.trace.time) > MOST_POINTS for result in runs),
    }


def _panel(name: str, results: Sequence[Result], scale: float, *, is_main: bool) -> dict[str, Any]:
    lines: list[dict[str, Any]] = []
    for case, result in enumerate(results):
        if name in result.trace and len(result.trace.time):
            for line in _lines(name, result):
                line |= {key: _packed(line[key] / (scale if key == "x" else 1)) for key in ("x", "y")}
                is_shared = line["kind"] in ("limit", "setpoint")
                line["case"] = None if is_shared else case
                if line not in lines:
                    lines.append(line)
    unit = next(result.trace.units[name] for result in results if name in result.trace)
    return {"signal": name, "unit": "" if unit == "1" else unit, "main": is_main, "lines": lines}


def _lines(name: str, result: Result) -> Iterator[dict[str, Any]]:
    trace = result.trace
    times, values = trace.time, trace[name]
    outcomes = [outcome for outcome in result.requirements if outcome.signal == name]
    failed = [outcome for outcome in outcomes if not outcome.passed and outcome.time is not None]
    for outcome in outcomes:
        if outcome.envelope:
            yield from _envelope(outcome.envelope, outcome.name)
    target = result.setpoints.get(name)
    if isinstance(target, str) and target in trace:
        yield _line("setpoint", target, times, trace[target])
    elif isinstance(target, float):
        yield _line("setpoint", "set point", times[[0, -1]], np.full(2, target))
    if name + SUFFIX in trace:
        yield _line("faulted", name + SUFFIX, times, trace[name + SUFFIX])
    worst = [int(np.searchsorted(times, outcome.time or 0.0)) for outcome in failed]
    detail = [np.arange(max(0, row - _DETAIL), min(len(times), row + _DETAIL)) for row in worst]
    yield _line("signal", name, times, values, *detail) | {"held": f"{name}.travel" in result.metrics}
    for outcome, row in zip(failed, worst, strict=True):
        yield from _violation(outcome, times, values)
        yield _line("worst", outcome.name, times[[row]], values[[row]])


def _envelope(envelope: Envelope, label: str) -> Iterator[dict[str, Any]]:
    sides = [
        _line("limit", label, envelope.times, side)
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


def _violation(outcome: Outcome, times: Floats, values: Floats) -> Iterator[dict[str, Any]]:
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


def _line(kind: str, label: str, times: Floats, values: Floats, *detail: Any) -> dict[str, Any]:
    rows = np.unique(np.concatenate((extremes(values, MOST_POINTS), *detail)))
    thinned = values[rows]
    is_corner = np.ones(len(rows), dtype=bool)
    is_corner[1:-1] = (thinned[1:-1] != thinned[:-2]) | (thinned[1:-1] != thinned[2:])
    return {"kind": kind, "label": label, "x": times[rows[is_corner]], "y": thinned[is_corner]}


def _packed(values: Floats) -> str:
    return base64.b64encode(np.asarray(values, dtype="<f8").tobytes()).decode()
