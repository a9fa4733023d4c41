"""How soon a signal is back after a disturbance."""

from collections.abc import Iterator
from dataclasses import replace

from plantloop.harness.engine import metrics
from plantloop.harness.formats.spec import Duration, Positive
from plantloop.harness.formats.time_unit import moment, span, time_unit
from plantloop.harness.requirements.base import Evidence, Stay, Tracking
from plantloop.harness.requirements.outcome import Outcome


class RecoveryTime(Tracking):
    recovery_time: Duration
    """From the start of the window until the signal is in the band for good."""
    band: Positive
    """The distance from the set point that counts as back."""

    @property
    def summary(self) -> str:
        return f"{self.signal} recovers within {span(self.recovery_time)}"

    def lacks_setpoint(self, evidence: Evidence) -> bool:
        return self._target(evidence.setpoints) is None

    def stays(self, evidence: Evidence) -> Iterator[Stay]:
        rows = self._rows(evidence.trace)
        if (back := self._back(evidence, rows)) is not None:
            yield Stay(evidence.trace.time[rows][0], back, evidence.trace.time[rows][-1])

    def _back(self, evidence: Evidence, rows: slice) -> float | None:
        trace = evidence.trace
        targets = self._first_value(trace) if self.lacks_setpoint(evidence) else self._targets(evidence)
        return metrics.recovery(trace.time[rows], trace[self.signal][rows], targets[rows], self.band)

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        times, back = evidence.trace.time[rows], self._back(evidence, rows)
        time, what = times[-1] if back is None else back, f"the recovery time of {self.signal}"
        taken = metrics.between(times[0], time)
        outcome = self._at_most(
            self.recovery_time, taken, time, signal=self.signal, what=what, unit=time_unit()
        )
        if back is not None:
            return outcome
        message = f"{self.signal} is not back within {self.band:g} by {moment(time)}"
        return replace(outcome, passed=False, message=message, margin=min(self.recovery_time - taken, 0.0))
