from typing import Self

import numpy as np
from pydantic import model_validator

from plantloop.harness.formats.spec import Number, refusal
from plantloop.harness.formats.time_unit import moment
from plantloop.harness.requirements.base import Evidence, OnSignal, quantity
from plantloop.harness.requirements.outcome import Envelope, Outcome


class Bounds(OnSignal):
    """A signal stays within limits throughout the window."""

    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min is None and self.max is None:
            raise refusal("it needs a number for min or max")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise refusal(f"min, {self.min:g}, is above max, {self.max:g}", "min")
        return self

    @property
    def summary(self) -> str:
        if self.min is not None and self.max is not None:
            return f"{self.signal} between {self.min:g} and {self.max:g}"
        return (
            f"{self.signal} at least {self.min:g}"
            if self.max is None
            else f"{self.signal} at most {self.max:g}"
        )

    @property
    def looks_between(self) -> bool:
        return True

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        values, unit = trace[self.signal][rows], trace.units[self.signal]
        sides = []
        if self.min is not None:
            sides.append((values.min() - self.min, int(values.argmin()), self.min, "min"))
        if self.max is not None:
            sides.append((self.max - values.max(), int(values.argmax()), self.max, "max"))
        margin, worst, limit, key = min(sides)
        value, time = float(values[worst]), float(trace.time[rows][worst])
        relation = (
            "within" if margin >= 0 else f"{quantity(-margin, unit)} {'below' if key == 'min' else 'above'}"
        )
        found = f"{self.signal} is {quantity(value, unit)} at {moment(time)}"
        message = f"{found}, {relation} its {key} of {quantity(limit, unit)}"
        low, high = (None if side is None else np.full(2, side) for side in (self.min, self.max))
        envelope = Envelope(trace.time[rows][[0, -1]], low, high)
        return Outcome(
            self.title,
            bool(margin >= 0),
            message,
            self.signal,
            limit,
            value,
            time,
            float(margin),
            envelope,
            unit,
        )
