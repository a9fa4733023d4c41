"""Accepted traces, and the tubes around them that later runs must stay in.

A baseline keeps only the corners of a line that follows the trace within a twentieth of the tolerance. That
error is taken off the tube, so the tube is never wider than the scenario says.
"""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from plantloop.errors import InputError
from plantloop.files import write_text
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.thinning import corners
from plantloop.harness.formats import document
from plantloop.harness.formats.spec import Format, Limit, Number, Spec, Wait, refusal, validate
from plantloop.harness.formats.time_unit import moment, span
from plantloop.harness.judging.time_slack import allow_for_the_end, extremes
from plantloop.harness.requirements.base import CannotJudgeError, quantity
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.harness.signals.piecewise import Points
from plantloop.linear import Floats
from plantloop.trace import Trace

FORMAT = 1
MOST_POINTS = 100_000
_STORED_SHARE = 0.05
_ADVICE = "If this run is right, accept it with: plantloop accept"


class Tolerance(Spec):
    abs: Limit = 0.0
    """In the signal's unit."""
    rel: Limit = 0.0
    """As a share of the accepted value. The two add up."""
    time: Wait = 0.0
    """How much earlier or later things may happen."""

    @model_validator(mode="after")
    def _is_a_tube(self) -> Self:
        if not self.abs and not self.rel:
            raise refusal("a tube needs abs or rel above 0")
        return self

    def at(self, values: Floats) -> Floats:
        return self.abs + self.rel * np.abs(values)


def _spelt_out(value: Any) -> Any:
    return value if isinstance(value, dict) else {"abs": value}


AnyTolerance = Annotated[Tolerance, BeforeValidator(_spelt_out, json_schema_input_type=float | Tolerance)]


class _Stored(Spec):
    unit: str
    error: Tolerance
    points: Points


class _File(Spec):
    format: Format
    sample: Number
    signals: dict[str, _Stored]


def path_for(scenario: Path, case: str | None) -> Path:
    return (
        scenario.parent / "baselines" / (f"{scenario.stem}/{case}.yaml" if case else f"{scenario.stem}.yaml")
    )


def accept(path: Path, trace: Trace, tolerances: Mapping[str, Tolerance], clock: Clock) -> None:
    lines = [
        "# Written by `plantloop accept`. Lines through the [time, value] points follow each signal within its error.",
        f"format: {FORMAT}",
        f"sample: {clock.sample!r}",
        "signals:",
    ]
    for name, tolerance in tolerances.items():
        error = Tolerance(
            abs=float(f"{_STORED_SHARE * tolerance.abs:.3g}"),
            rel=float(f"{_STORED_SHARE * tolerance.rel:.3g}"),
        )
        values, allowed = trace[name], error.at(trace[name])
        kept = corners(trace.time, values, allowed / 2)
        if len(lines) + len(kept) > MOST_POINTS:
            raise InputError(
                f"{path}: {name} needs more than {MOST_POINTS} points. Widen its tolerance, or choose a calmer signal."
            )
        finest = np.minimum.reduceat(allowed, kept)  # rounding a corner moves the lines on both sides of it
        finest = np.minimum(finest, np.append(finest[0], finest[:-1]))
        lines += [
            f"  {json.dumps(name, ensure_ascii=False)}:",
            f"    unit: {json.dumps(trace.units[name], ensure_ascii=False)}",
        ]
        lines += [f"    error: {{abs: {error.abs!r}, rel: {error.rel!r}}}", "    points:"]
        for time, value, step in zip(
            trace.time[kept].tolist(), values[kept].tolist(), finest.tolist(), strict=True
        ):
            lines.append(
                f"      - [{time!r}, {round(value, -math.floor(math.log10(step))) + 0.0 if step else value!r}]"
            )
    write_text(path, "\n".join(lines) + "\n")


def moves(path: Path, trace: Trace, tolerances: Mapping[str, Tolerance]) -> Iterator[str]:
    """How far each signal is from the baseline that it is about to replace."""
    try:
        stored = validate(_File, *document.read(path)).signals if path.exists() else {}
    except InputError as error:
        yield f"the old baseline could not be read: {error}"
        return
    for name, tolerance in tolerances.items():
        yield f"{name} {_move(name, trace, stored[name], tolerance) if name in stored else 'had no baseline'}"
    yield from (f"{name} is no longer in the baseline" for name in stored if name not in tolerances)


def _move(name: str, trace: Trace, stored: _Stored, tolerance: Tolerance) -> str:
    (knots, heights), unit = np.array(stored.points).T, trace.units[name]
    rows = (trace.time >= knots[0]) & (trace.time <= knots[-1])
    covered = f"the old baseline ran from {span(knots[0])} to {span(knots[-1])}"
    if unit != stored.unit:
        return f'was in "{stored.unit}", and is now in "{unit}"'
    if not rows.any():
        return f"cannot be compared, since {covered}"
    times, values = trace.time[rows], trace[name][rows]
    accepted = np.interp(times, knots, heights)
    sizes = np.abs(values - accepted)
    note = f" ({covered})" * ((trace.time[0], trace.time[-1]) != (knots[0], knots[-1]))
    if (sizes <= stored.error.at(accepted)).all():
        return f"has not moved{note}"
    k = int(sizes.argmax())
    size, then, now, width = (quantity(v[k], unit) for v in (sizes, accepted, values, tolerance.at(accepted)))
    return (
        f"moved by up to {size}, from {then} to {now} at {moment(times[k])}; its tolerance is {width}{note}"
    )


def compare(path: Path, trace: Trace, tolerances: Mapping[str, Tolerance], clock: Clock) -> list[Outcome]:
    stored = validate(_File, *document.read(path)) if tolerances and path.exists() else None
    outcomes = []
    for name, tolerance in tolerances.items():
        try:
            if stored is None or name not in stored.signals:
                raise CannotJudgeError(f"{path} does not " + ("exist" if stored is None else f"hold {name}"))
            if stored.sample != clock.sample:
                raise CannotJudgeError(f"it was accepted at a sample time of {span(stored.sample)}")
            outcomes.append(_compared(name, trace, stored.signals[name], tolerance))
        except CannotJudgeError as reason:
            outcomes.append(Outcome(f"baseline of {name}", passed=False, message=f"{reason}. {_ADVICE}"))
    return outcomes


def _compared(name: str, trace: Trace, stored: _Stored, tolerance: Tolerance) -> Outcome:
    times, values, unit = trace.time, trace[name], trace.units[name]
    knots, heights = np.array(stored.points).T
    if not len(times) or (times[0], times[-1]) != (knots[0], knots[-1]):
        raise CannotJudgeError(
            f"it was accepted from {span(knots[0])} to {span(knots[-1])}, which is not this run"
        )
    if not np.isfinite(values).all():
        raise CannotJudgeError(f"{name} is not finite")
    if unit != stored.unit:
        raise CannotJudgeError(f'it was accepted in "{stored.unit}", and is now in "{unit}"')
    if tolerance.abs < 2 * stored.error.abs or tolerance.rel < 2 * stored.error.rel:
        raise CannotJudgeError("it was stored too coarsely for this tolerance")
    accepted = np.interp(times, knots, heights)
    width = tolerance.at(accepted) - stored.error.at(accepted)
    reach = int(min(tolerance.time / (times[1] - times[0]) + 1e-6, len(times)))
    low, high = extremes(accepted, reach) if reach else (accepted, accepted)
    drift = np.maximum(low - values, values - high)
    if reach:
        # The other way round too, or the slack would hide a pulse that has gone.
        sides, covered = np.array([low, high]), extremes(values, reach)
        for way in (slice(None), slice(None, None, -1)):  # the start is the end of the run backwards
            allow_for_the_end(accepted[way], values[way], width[way], reach, sides[:, way], covered[:, way])
        (low, high), (lowest, highest) = sides, covered
        drift = np.max([low - values, values - high, lowest - accepted, accepted - highest], axis=0)
    worst = int(np.argmax(drift - width))
    size, limit, time = max(float(drift[worst]), 0.0), float(width[worst]), float(times[worst])
    now, then = quantity(values[worst], unit), quantity(accepted[worst], unit)
    found = f"{name} is {now} at {moment(time)}, where {then} was accepted"
    message = f"{found}: a drift of {quantity(size, unit)} in a tube of ±{quantity(limit, unit)}"
    shown = np.searchsorted(times, knots) if not reach else slice(None)
    tube = Envelope(times[shown], (low - width)[shown], (high + width)[shown], is_baseline=True)
    passed = size <= limit
    return Outcome(
        f"baseline of {name}",
        passed,
        message if passed else f"{message}. {_ADVICE}",
        name,
        limit,
        size,
        time,
        limit - size,
        tube,
        unit,
    )
