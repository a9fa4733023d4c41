"""How closely a signal follows its set point, and at what effort."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from plantloop.harness.engine import metrics
from plantloop.harness.formats.spec import Limit
from plantloop.harness.formats.time_unit import moment, time_unit
from plantloop.harness.requirements.base import CannotJudgeError, Evidence, OnSignal, Tracking, quantity
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.linear import Floats


class Band(Tracking):
    band: Limit
    """The signal stays within this distance of its set point."""

    @property
    def summary(self) -> str:
        return f"{self.signal} within {self.band:g} of its set point"

    @property
    def looks_between(self) -> bool:
        return True

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        times, targets = trace.time[rows], self._targets(evidence)[rows]
        errors = np.abs(trace[self.signal][rows] - targets)
        moves = np.flatnonzero(np.diff(targets))
        corners = np.unique(np.concatenate(([0], moves, moves + 1, [len(times) - 1])))
        return self._at_most(
            self.band,
            errors.max(),
            times[errors.argmax()],
            signal=self.signal,
            what=f"the error of {self.signal}",
            unit=trace.units[self.signal],
            envelope=Envelope(times[corners], targets[corners] - self.band, targets[corners] + self.band),
        )


class Summed(OnSignal):
    """A sum over the window. The time of a violation is when the sum passes its limit."""

    key: ClassVar[str]

    @property
    def summary(self) -> str:
        return f"{metrics.label(self.key)} of {self.signal} at most {getattr(self, self.key):g}"

    @abstractmethod
    def _shares(self, evidence: Evidence, rows: slice) -> Floats:
        """What each step adds."""

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        times, limit = evidence.trace.time[rows], getattr(self, self.key)
        if len(times) < 2:
            raise CannotJudgeError("its window holds only one sample")
        sums = self._shares(evidence, rows).cumsum()
        passed_at = min(int(np.searchsorted(sums, limit, side="right")), len(sums) - 1) + 1
        unit = metrics.unit_of(self.key, evidence.trace.units[self.signal], time_unit())
        what = f"the {metrics.label(self.key)} of {self.signal}"
        outcome = self._at_most(limit, sums[-1], times[passed_at], signal=self.signal, what=what, unit=unit)
        relation = (
            "within its limit of {}"
            if outcome.passed
            else f"and passes its limit of {{}} at {moment(times[passed_at])}"
        )
        return replace(
            outcome, message=f"{what} is {quantity(sums[-1], unit)}, {relation.format(quantity(limit, unit))}"
        )


class ErrorIntegral(Summed, Tracking):
    def _shares(self, evidence: Evidence, rows: slice) -> Floats:
        trace, shares = evidence.trace, {"iae": metrics.iae_shares, "ise": metrics.ise_shares}[self.key]
        targets = self._targets(evidence)
        return shares(trace.time[rows], trace[self.signal][rows], targets[rows])


class Iae(ErrorIntegral):
    key = "iae"
    iae: Limit
    """The most that ∫|error| dt may be."""


class Ise(ErrorIntegral):
    key = "ise"
    ise: Limit
    """The most that ∫error² dt may be."""


class Travel(Summed):
    key = "travel"
    travel: Limit
    """The most that the sizes of the signal's moves may add up to."""

    def _shares(self, evidence: Evidence, rows: slice) -> Floats:
        return metrics.travel_shares(evidence.trace[self.signal][rows])
