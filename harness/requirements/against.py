"""One run against another."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from plantloop.harness.engine import metrics
from plantloop.harness.formats.spec import Limit, Positive, Text, refusal
from plantloop.harness.formats.time_unit import moment, time_unit
from plantloop.harness.requirements.base import (
    START,
    CannotJudgeError,
    Evidence,
    Rerun,
    Stay,
    Tracking,
    quantity,
)
from plantloop.harness.requirements.outcome import Outcome
from plantloop.linear import Floats
from plantloop.trace import Trace

# From times, values and targets to a series whose largest entry is the figure.
_SERIES: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "dip": lambda times, values, targets: np.maximum(targets - values, 0),
    "peak": lambda times, values, targets: np.maximum(values - targets, 0),
    "max_error": lambda times, values, targets: np.abs(values - targets),
    "iae": lambda *series: np.append(0, metrics.iae_shares(*series).cumsum()),
    "ise": lambda *series: np.append(0, metrics.ise_shares(*series).cumsum()),
    "travel": lambda times, values, targets: np.append(0, metrics.travel_shares(values).cumsum()),
}


_SAME_START = 0.05  # of the other case's largest error


def _held(values: Floats, times: Floats, at: Floats) -> Floats:
    return values[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]


class Against(Tracking):
    against: Text
    """The case to compare with. In that case itself, this requirement is left out."""
    metric: Literal["dip", "peak", "max_error", "iae", "ise", "travel", "recovery_time"]
    """Both cases are measured from one set point: that of whichever has one."""
    ratio: Limit
    """The most that the figure may be, as a multiple of the other case's."""
    band: Positive | None = None
    """For recovery_time: the distance that counts as back."""

    @model_validator(mode="after")
    def _has_a_band_to_recover_into(self) -> Self:
        if (self.metric == "recovery_time") != (self.band is not None):
            raise refusal("band and the metric recovery_time go together", "metric")
        return self

    @property
    def summary(self) -> str:
        return f"{metrics.label(self.metric)} of {self.signal} at most {self.ratio:g} of {self.against}"

    def rerun(self, case: str | None) -> Rerun:
        return Rerun(self.against)

    def lacks_setpoint(self, evidence: Evidence) -> bool:
        known = (self._target(setpoints) for setpoints in (evidence.setpoints, evidence.other_setpoints))
        return self.metric != "travel" and all(target is None for target in known)

    def stays(self, evidence: Evidence) -> Iterator[Stay]:
        if self.band:
            times = evidence.trace.time[self._rows(evidence.trace)]
            yield Stay(times[0], self._figure(evidence.trace, self._shared(evidence)[0])[1], times[-1])

    def _shared(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """The one set point, at the samples of this run and at those of the other."""
        assert evidence.other is not None
        ours, theirs = evidence.trace, evidence.other
        if self.metric == "travel" or self.lacks_setpoint(evidence):
            return self._first_value(ours), self._first_value(theirs)
        own, other = self._target(evidence.setpoints), self._target(evidence.other_setpoints)
        if other is None or (other == own and isinstance(own, str) and own in ours and own not in theirs):
            return (values := self._targets(evidence)), _held(values, ours.time, theirs.time)
        yardstick = self._values_of(other, theirs)
        if own is None:
            return _held(yardstick, theirs.time, ours.time), yardstick
        self._check_alike(values := self._targets(evidence), ours, yardstick, theirs)
        if self.setpoint == START and START not in ours:
            self._check_regulates(yardstick, evidence)
        return values, yardstick

    def _check_regulates(self, start: Floats, evidence: Evidence) -> None:
        """Measured from its start, a controller that goes to its set point would lose to one that stays put."""
        assert evidence.other is not None
        if (target := evidence.other_setpoints.get(self.signal)) is not None:
            rows, trace = self._rows(evidence.other), evidence.other
            goal, first, last = (
                v[rows][-1] for v in (self._values_of(target, trace), start, trace[self.signal])
            )
            way = abs(goal - first)
            if abs(goal - last) < way / 2 and way > np.abs(trace[self.signal][rows] - first).max() / 2:
                raise CannotJudgeError(
                    f"{self.against} takes {self.signal} from {first:g} to its set point of {goal:g}, so its start "
                    "is nothing to measure from. Remove  setpoint: start"
                )

    def _check_alike(self, values: Floats, ours: Trace, yardstick: Floats, theirs: Trace) -> None:
        """A case could otherwise win by choosing a set point that is easy to keep."""
        rows, others = self._rows(ours), self._rows(theirs)
        times, i, j = np.intersect1d(ours.time[rows], theirs.time[others], return_indices=True)
        pairs = (
            (values[rows][i], yardstick[others][j])
            if len(times)
            else (values[rows][:1], yardstick[others][:1])
        )
        gaps, worst_error = np.abs(pairs[0] - pairs[1]), np.abs(theirs[self.signal] - yardstick)[others].max()
        # Two runs never begin a later window at quite the same value.
        is_start = self.setpoint == START and START not in ours
        if gaps[k := int(gaps.argmax())] > (_SAME_START if is_start else 1e-9) * worst_error:
            here, there = (quantity(side[k], ours.units[self.signal]) for side in pairs)
            time = times[k] if len(times) else ours.time[rows][0]
            raise CannotJudgeError(
                f"the set point of {self.signal} is {here} at {moment(time)}, "
                f"but {there} in {self.against}. Under setpoint, give a number or a signal that both cases share"
            )

    def _figure(self, trace: Trace, targets: Floats, where: str = "") -> tuple[float, float]:
        rows = self._rows(trace)
        times, values, targets = trace.time[rows], trace[self.signal][rows], targets[rows]
        if self.band:
            if (back := metrics.recovery(times, values, targets, self.band)) is None:
                raise CannotJudgeError(
                    f"{self.signal} is not back within {self.band:g} by {moment(times[-1])}{where}"
                )
            return metrics.between(times[0], back), back
        series = _SERIES[self.metric](times, values, targets)
        return float(series.max()), float(times[series.argmax()])

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        assert evidence.other is not None
        spans = [trace.time[self._rows(trace)][[0, -1]] for trace in (evidence.trace, evidence.other)]
        if not np.allclose(spans[0], spans[1], rtol=0, atol=0.01 * np.ptp(spans[0])):
            raise CannotJudgeError(
                f"{self.against} covers other times. Give both one window with from and to"
            )
        targets = self._shared(evidence)
        ours, time = self._figure(evidence.trace, targets[0])
        theirs, _ = self._figure(evidence.other, targets[1], f" in {self.against}")
        what = f"{metrics.label(self.metric)} of {self.signal}"
        unit = metrics.unit_of(self.metric, evidence.trace.units[self.signal], time_unit())
        if theirs == 0:
            raise CannotJudgeError(f"the {what} is 0 in {self.against}")
        outcome = self._at_most(self.ratio, ours / theirs, time, signal=self.signal, what=what, unit="")
        found = f"the {what} is {quantity(ours, unit)} at {moment(time)}"
        found += f", which is {ours / theirs:.4g} of the {quantity(theirs, unit)} in {self.against}"
        return replace(outcome, message=f"{found}; its limit is {self.ratio:g}")
