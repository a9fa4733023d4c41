"""A first control loop for a plant that we know nothing about, found by trying it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.contracts import Variable
from plantloop.errors import InputError, PlantError, unknown
from plantloop.harness.commands.starter.trials import (
    LONGEST_RUN,
    MOST_SAMPLES,
    SAMPLES,
    Pace,
    Response,
    Trials,
    rounded,
    title_of,
)
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.judging.result import Result

_MOST_WATCHED = 20  # outputs, among which one that responds is looked for


@dataclass(frozen=True)
class FirstLoop:
    """`drive` is None if the plant has no input. `arguments` are the controller's.

    If no loop that was tried settled, there is no `settling_time`, and the gain is 0. `step_halving` is for an
    FMU that takes plain Euler steps.
    """

    measure: str
    drive: str | None
    start: float
    pace: Pace
    before: float
    after: float = 0.0
    arguments: dict[str, float] = field(default_factory=dict)
    low: float = 0.0
    high: float = 0.0
    settling_time: float = 0.0
    step_halving: float = 0.0
    travel: float = 0.0

    @property
    def step_time(self) -> float:
        return rounded(self.start + self.pace.duration / 10, 12)


def first_loop(
    keys: dict[str, Any], source: PlantSource, measure: str | None, drive: str | None, controller: Path
) -> FirstLoop:
    """`controller` is a file that holds the law."""
    names, driven = _ends(source.under_names([drive] if drive else []), measure, drive)
    initial, nudge = _step_of(driven) if driven else (0.0, 0.0)
    trials = Trials(keys, source, {driven.name: initial} if driven else {}, nudge)
    response = trials.response(names)
    pace, sample = response.pace, response.longest_sample
    if sample < pace.sample:
        pace = trials.pace(sample, min(pace.duration, MOST_SAMPLES * sample), pace.step)
    idle = FirstLoop(
        response.signal, driven.name if driven else None, trials.start, pace, rounded(response.free[0], 4)
    )
    if driven:
        limits = {
            key: limit for key, limit in (("low", driven.min), ("high", driven.max)) if abs(limit) < 1e30
        }
        idle = replace(idle, arguments={"k": 0.0, "ti": 1.0, "initial": initial} | limits)
        for loop in _tunings(trials, idle, response):
            if (result := _closed(trials, loop, controller)).passed:
                taken = result.requirements[0].value or 0.0
                loop = replace(loop, settling_time=rounded(1.5 * taken + loop.pace.sample))
                return _fenced(trials, loop, result, controller)
            if result.wall_time >= LONGEST_RUN:
                break
    result = trials.run(idle.pace, signals=trials.rest, record=[idle.measure], timeout=None)
    if result.error:
        raise PlantError(f"{trials.name} does not run even with its inputs left alone: {result.error}")
    return _fenced(trials, idle, result, controller)


def _ends(source: PlantSource, measure: str | None, drive: str | None) -> tuple[list[str], Variable | None]:
    """The outputs to watch, and the input to try. Those that are not whole numbers come first."""
    title = title_of(source)
    for name in filter(None, (measure, drive)):
        if not source.variable(name):
            known = [*(variable.name for variable in (*source.inputs, *source.outputs)), *source.others]
            raise InputError(f"{title}: " + unknown("numeric variable", name, known))
    outputs = [v.name for v in source.outputs if v.name not in source.connected]
    names = (
        [measure]
        if measure
        else sorted(outputs, key=source.is_whole) or [state.name for state in source.states]
    )
    inputs = [v for v in source.inputs if (v.name == drive if drive else not source.is_whole(v.name))]
    if not names:
        raise InputError(f"{title}: it has no output. Name a variable to watch with --measure.")
    if drive and not inputs:
        raise InputError(f'{title}: "{drive}" is not an input')
    return names[:_MOST_WATCHED], next(iter(inputs), None)


def _step_of(driven: Variable) -> tuple[float, float]:
    """Where an input rests, and a step from there that keeps within its range."""
    initial, span = min(max(driven.start, driven.min), driven.max), driven.max - driven.min
    nudge = min(0.1 * abs(initial) or (0.1 * span if span < 1e6 else driven.nominal), span / 4)
    return initial, nudge if driven.max - initial >= min(2 * nudge, initial - driven.min) else -nudge


def _tunings(trials: Trials, idle: FirstLoop, response: Response) -> Iterator[FirstLoop]:
    """PI controllers by the lambda rule, each slower than the last."""
    free, nudge, change, pace = response.free, response.nudge, float(response.change[-1]), response.pace
    if not response.responds or not change or (response.period < math.inf and not response.settles):
        return
    if response.shows_all and response.period == math.inf:
        lag = response.lag
        gain, ti, rise = nudge / change, lag, change
    elif response.settles:  # there is no lag to cancel, so the integral does the work
        lag = max(2 * response.lag, 10 * pace.sample)
        gain, ti, rise = nudge / change / 10, lag / 10, change
    else:  # it is taken for an integrator
        lag = pace.duration / 25
        gain, ti, rise = 2 * nudge * pace.duration / change / lag, 2 * lag, change * lag / pace.duration
    has_come_to_rest = np.ptp(free[len(free) // 2 :]) <= 0.1 * np.ptp(free) > 0.1 * abs(rise)
    before = float(free[-1] if has_come_to_rest else free[0])
    before = round(before, 2 - math.floor(math.log10(abs(rise)))) + 0.0  # and not -0
    for slowness in (1, 4, 16):
        duration = rounded(25 * lag * slowness, 1)
        sample = max(min(lag / 10, duration / SAMPLES, response.longest_sample), duration / MOST_SAMPLES)
        yield replace(
            idle,
            pace=trials.pace(sample, duration, pace.step),
            before=before,
            after=rounded(before + rounded(rise), 12),
            arguments=idle.arguments
            | {"k": rounded(gain / slowness), "ti": rounded(ti if response.settles else ti * slowness)},
            settling_time=duration / 2,
        )


def _closed(trials: Trials, loop: FirstLoop, controller: Path, *more: dict[str, Any]) -> Result:
    """A run of the loop as it will be written."""
    keys: dict[str, Any] = {"record": [loop.measure, *filter(None, [loop.drive])], "requirements": list(more)}
    if loop.drive:
        wiring = {"measure": [loop.measure, "setpoint"], "drive": [loop.drive], "arguments": loop.arguments}
        keys["controllers"] = [{"type": "python", "use": f"{controller}:Controller"} | wiring]
        keys["signals"] = {"setpoint": loop.before}
    if loop.settling_time:
        keys["signals"] = {"setpoint": {"steps": [[loop.start, loop.before], [loop.step_time, loop.after]]}}
        settles = {"setpoint": "setpoint", "settling_time": loop.settling_time, "from": loop.step_time}
        keys["requirements"].append({"signal": loop.measure} | settles)
    return trials.run(loop.pace, timeout=4 * LONGEST_RUN, **keys)


def _fenced(trials: Trials, loop: FirstLoop, result: Result, controller: Path) -> FirstLoop:
    """With limits around what the run did."""
    values = result.trace[loop.measure]
    room = 0.25 * np.ptp(values) or 0.1 * abs(values[0]) or 1.0
    digits = 1 - math.floor(math.log10(room))
    low, high = (round(float(limit), digits) for limit in (values.min() - room, values.max() + room))
    moved = 0.0
    if trials.is_coarse:
        halved = _closed(trials, loop, controller, {"signal": loop.measure, "step_halving": float(room)})
        moved = rounded(max(2 * (halved.requirements[0].value or 0.0), room / 100))
    travel = rounded(2 * result.metrics.get(f"{loop.drive}.travel", 0.0))
    return replace(loop, low=low, high=high, step_halving=moved, travel=travel)
