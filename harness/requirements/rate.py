from typing import Self

import numpy as np
from pydantic import model_validator

from plantloop.harness.formats.spec import refusal
from plantloop.harness.formats.time_unit import is_cyclic
from plantloop.harness.laws.shapes import RateLimits
from plantloop.harness.requirements.base import CannotJudgeError, Evidence, OnSignal
from plantloop.harness.requirements.outcome import Outcome


class Rate(OnSignal):
    rate: RateLimits
    """The fastest change per second from one sample to the next, or [fastest fall, fastest rise]."""

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.rate[0] <= 0 <= self.rate[1] or not np.isfinite(self.rate).any():
            raise refusal("expected a number, or [fastest fall, fastest rise] with the fall negative", "rate")
        return self

    @property
    def summary(self) -> str:
        fall, rise = self.rate
        return f"rate of {self.signal} " + (
            f"at most {rise:g}" if rise == -fall else f"between {fall:g} and {rise:g}"
        )

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        times, values = evidence.trace.time[rows], evidence.trace[self.signal][rows]
        if len(times) < 2:
            raise CannotJudgeError("its window holds only one sample")
        lengths = np.diff(times)
        if self.signal in evidence.commands:  # which make a whole move also where the last step is short
            lengths = np.maximum(lengths, evidence.sample)
        rates = np.diff(values) / lengths
        sides = []
        for word, limit, speeds in (("fall", -self.rate[0], -rates), ("rise", self.rate[1], rates)):
            row = int(speeds.argmax())
            # A command that keeps to the very same limit must not fail by its rounding.
            rounding = (
                4e-16 * (np.abs(values).max() + limit * np.abs(times).max()) / lengths[row] + 1e-12 * limit
            )
            speed = limit if limit < speeds[row] <= limit + 4 * rounding else float(speeds[row])
            sides.append((limit - speed, word, limit + 0.0, speed + 0.0, times[row + 1]))
        _, word, limit, speed, time = min(sides)
        unit = evidence.trace.units[self.signal]
        unit = unit if unit.isalnum() or unit == "%" else f"({unit})" if unit else "1"
        unit += "/cycle" if is_cyclic() else "/s"
        return self._at_most(
            limit, speed, time, signal=self.signal, what=f"the {word} of {self.signal}", unit=unit
        )
