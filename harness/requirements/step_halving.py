"""Whether the plant's step is short enough for the run to be trusted."""

from dataclasses import replace

import numpy as np

from plantloop.harness.formats.spec import Limit
from plantloop.harness.requirements.base import (
    Evidence,
    OnSignal,
    Rerun,
)
from plantloop.harness.requirements.outcome import Outcome


class StepHalving(OnSignal):
    step_halving: Limit
    """The most that the signal may change when the run is repeated with half the plant's step."""

    @property
    def summary(self) -> str:
        return f"{self.signal} moves at most {self.step_halving:g} at half the step"

    def rerun(self, case: str | None) -> Rerun:
        return Rerun(case, half_step=True)

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        assert evidence.other is not None
        trace = evidence.trace
        changes = np.abs(trace[self.signal][rows] - evidence.other[self.signal][rows])
        time = trace.time[rows][changes.argmax()]
        what = f"with half the plant's step, the change in {self.signal}"
        outcome = self._at_most(
            self.step_halving,
            changes.max(),
            time,
            signal=self.signal,
            what=what,
            unit=trace.units[self.signal],
        )
        return (
            outcome
            if outcome.passed
            else replace(outcome, message=f"{outcome.message}. Give the plant a smaller step.")
        )
