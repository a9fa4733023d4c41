"""Figures of the response to each step of the set point. They are defined as in python-control's step_info."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from plantloop.harness.engine.metrics import between
from plantloop.harness.formats.spec import Duration, Limit, Positive
from plantloop.harness.formats.time_unit import moment, span, time_unit
from plantloop.harness.requirements.base import CannotJudgeError, Evidence, Stay, Tracking
from plantloop.harness.requirements.outcome import Outcome
from plantloop.linear import Floats

SETTLED = 0.02  # of the step


class Step(NamedTuple):
    """The samples from one step up to and including that of the next, whose command has not acted yet."""

    times: Floats
    values: Floats
    origin: float
    target: float

    @property
    def progress(self) -> Floats:
        return (self.values - self.origin) / (self.target - self.origin)


class Figure(NamedTuple):
    """With `missed`, the response never got there, and the value is only how long it was given."""

    value: float
    time: float
    missed: str = ""


class StepRequirement(Tracking):
    key: ClassVar[str]

    @property
    def _unit(self) -> str | None:
        """That of its figure, if not the signal's own."""
        return time_unit()

    @property
    def summary(self) -> str:
        limit = f"{getattr(self, self.key):g} {self._unit or ''}".strip()
        return f"{self.key.replace('_', ' ')} of {self.signal} at most {limit}"

    @abstractmethod
    def _figure(self, step: Step) -> Figure: ...

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        figures = ((self._figure(step), step) for step in self._steps(evidence, rows))
        figure, step = max(figures, key=lambda pair: (bool(pair[0].missed), pair[0].value))
        limit, which = getattr(self, self.key), f"the step to {step.target:g} at {moment(step.times[0])}"
        what = f"after {which}, the {self.key.replace('_', ' ')} of {self.signal}"
        unit = self._unit or evidence.trace.units[self.signal]
        outcome = self._at_most(limit, figure.value, figure.time, signal=self.signal, what=what, unit=unit)
        if not figure.missed:
            return outcome
        message = f"after {which}, {self.signal} has not {figure.missed} by {moment(figure.time)}"
        message += f"; its limit is {span(limit)}"
        return replace(outcome, passed=False, message=message, margin=min(limit - figure.value, 0.0))

    def _steps(self, evidence: Evidence, rows: slice) -> list[Step]:
        trace = evidence.trace
        targets, values = self._targets(evidence), trace[self.signal]
        changes = np.flatnonzero(np.diff(targets)) + 1
        changes = changes[(changes >= rows.start) & (changes < rows.stop - 1)]
        if (np.diff(trace.time[changes]) < 1.5 * evidence.sample).any():
            raise CannotJudgeError("its set point changes at sample after sample, so it is not made of steps")
        starts = {int(k): float(targets[k - 1]) for k in changes}
        # The start of the run is a step too, unless the signal begins as good as settled.
        scale = max(
            (abs(targets[k] - origin) for k, origin in starts.items()), default=1e-4 * abs(targets[0])
        )
        if rows.start == 0 and abs(targets[0] - values[0]) > SETTLED * scale:
            starts = {0: float(values[0])} | starts
        if self.key == "final_error":  # which also means something with no step before it
            starts = {rows.start: float(values[rows.start])} | starts
        if not starts:
            raise CannotJudgeError("its set point makes no step in the window")
        ends = [*list(starts)[1:], rows.stop - 1]
        return [
            Step(trace.time[k : end + 1], values[k : end + 1], origin, float(targets[k]))
            for (k, origin), end in zip(starts.items(), ends, strict=True)
        ]


class SettlingTime(StepRequirement):
    key = "settling_time"
    settling_time: Duration
    """From each step until the signal is in the band for good."""
    band: Positive | None = None
    """The distance from the set point that counts as settled. By default, 2 % of the step."""

    def _figure(self, step: Step) -> Figure:
        band = self.band or SETTLED * abs(step.target - step.origin)
        outside = np.flatnonzero(np.abs(step.values - step.target) >= band)
        settled = outside[-1] + 1 if len(outside) else 0
        time = step.times[min(settled, len(step.times) - 1)]
        return Figure(between(step.times[0], time), time, "settled" * bool(settled == len(step.times)))

    def stays(self, evidence: Evidence) -> Iterator[Stay]:
        for step in self._steps(evidence, self._rows(evidence.trace)):
            yield Stay(step.times[0], self._figure(step).time, step.times[-1])


class RiseTime(StepRequirement):
    key = "rise_time"
    rise_time: Duration
    """From 10 % to 90 % of each step."""

    def _figure(self, step: Step) -> Figure:
        if step.progress.max() < 0.9:
            return Figure(between(step.times[0], step.times[-1]), step.times[-1], "covered 90 % of it")
        first, last = (step.times[np.argmax(step.progress >= share)] for share in (0.1, 0.9))
        return Figure(between(first, last), last)


class Overshoot(StepRequirement):
    key = "overshoot"
    overshoot: Limit
    """In percent of each step."""

    @property
    def _unit(self) -> str:
        return "%"

    @property
    def looks_between(self) -> bool:
        return True

    def _figure(self, step: Step) -> Figure:
        return Figure(max(100 * (step.progress.max() - 1), 0.0), step.times[step.progress.argmax()])


class FinalError(StepRequirement):
    key = "final_error"
    final_error: Limit
    """The distance from the set point when the next step comes, or the window ends."""

    @property
    def _unit(self) -> None:
        return None

    def _figure(self, step: Step) -> Figure:
        return Figure(abs(step.values[-1] - step.target), step.times[-1])
