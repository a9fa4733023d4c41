"""A requirement that the true run meets and a surviving mutant does not."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from plantloop.harness.engine import metrics
from plantloop.harness.formats import document
from plantloop.harness.judging.result import Result
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.requirements.base import Evidence, Requirement
from plantloop.linear import Floats

_LEAST_GAP = 1e-4  # of a signal's size, or the limit would fence in mere rounding


def proposal(
    true: Result, wrong: Result, sensors: Sequence[str], commands: Sequence[str], *, chatters: bool
) -> str:
    """As it is written in a scenario, or nothing. It is tried on both runs before it is proposed."""
    checker: TypeAdapter[Requirement] = TypeAdapter(AnyRequirement)
    of_sensors = [keys for name in sensors for keys in _on_sensor(name, true, wrong)]
    of_commands = [keys for name in commands for keys in _on_command(name, true, wrong)]
    for keys in [*of_commands, *of_sensors] if chatters else [*of_sensors, *of_commands]:
        requirement = checker.validate_python(keys)
        runs = (Evidence(run.trace, run.setpoints) for run in (true, wrong))
        if [requirement.judge(run).passed for run in runs] == [True, False]:
            return " ".join(document.dumped(keys).split())
    return ""


def _on_sensor(name: str, true: Result, wrong: Result) -> Iterator[dict[str, Any]]:
    """Over the whole run, and then over its last quarter."""
    times, ours, theirs = true.trace.time, true.trace[name], wrong.trace[name]
    least, late = _LEAST_GAP * float(np.abs(ours).max()), 3 * len(times) // 4
    for rows, window in ((slice(None), {}), (slice(late, None), {"from": _short(times[late], 6)})):
        if name in true.setpoints:
            errors = [np.abs(run.trace[name] - _targets(run, name))[rows].max() for run in (true, wrong)]
            yield from (
                {"signal": name, "band": limit} | window for limit in _between(*errors, least, errors[0])
            )
        room = float(np.ptp(ours)) / 10
        for key, sign in (("max", 1), ("min", -1)):
            peaks = [(sign * values[rows]).max() for values in (ours, theirs)]
            yield from (
                {"signal": name, key: sign * limit} | window for limit in _between(*peaks, least, room)
            )
    if name in true.setpoints:
        sums = [
            metrics.iae_shares(times, run.trace[name], _targets(run, name)).sum() for run in (true, wrong)
        ]
        yield from (
            {"signal": name, "iae": limit} for limit in _between(*sums, least * np.ptp(times), sums[0] / 2)
        )


def _on_command(name: str, true: Result, wrong: Result) -> Iterator[dict[str, Any]]:
    sums = [metrics.travel_shares(run.trace[name]).sum() for run in (true, wrong)]
    least = _LEAST_GAP * float(np.abs(true.trace[name]).max())
    yield from ({"signal": name, "travel": limit} for limit in _between(*sums, least, sums[0] / 2))


def _targets(run: Result, name: str) -> Floats:
    target = run.setpoints[name]
    return run.trace[target] if isinstance(target, str) else np.full(len(run.trace.time), target)


def _between(*numbers: float) -> Iterator[float]:
    """A round limit above the true run's figure, by some `room` but well short of the mutant's, if they are apart."""
    ours, theirs, least, room = map(float, numbers)
    if theirs - ours > max(least, room / 5) and theirs > ours:
        gap = min(max(room, least, (theirs - ours) / 50), (theirs - ours) / 2)
        digits = -math.floor(math.log10(gap / 1.5))
        yield _short(round(ours + gap, digits), 12)


def _short(value: float, digits: int) -> float:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded
