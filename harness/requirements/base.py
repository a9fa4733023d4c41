from abc import abstractmethod
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from plantloop.harness.requirements.outcome import Outcome
from plantloop.harness.spec import Spec, Text, Time, refusal
from plantloop.trace import Trace


class CannotJudgeError(Exception):
    """The trace does not show whether the requirement holds, so it fails."""


class Requirement(Spec):
    name: Text | None = None
    """What results call it."""
    start: Time | None = Field(None, alias="from")
    """The first time at which it applies. By default it is the start of the run."""
    end: Time | None = Field(None, alias="to")
    """The last time at which it applies. By default it is the end of the run."""

    @model_validator(mode="after")
    def _window_is_in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise refusal(f"the window ends at {self.end:g} s, before it begins at {self.start:g} s", "to")
        return self

    @property
    @abstractmethod
    def reads(self) -> dict[tuple[str, ...], str]:
        """The signals that it needs, under the keys that name them."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """What it asks, in a few words."""

    @abstractmethod
    def _judge(self, trace: Trace, rows: slice) -> Outcome: ...

    @property
    def title(self) -> str:
        window = "".join(
            f" {word} {t:g} s" for word, t in (("from", self.start), ("to", self.end)) if t is not None
        )
        return self.name or self.summary + window

    def judge(self, trace: Trace) -> Outcome:
        try:
            return self._judge(trace, self._rows(trace))
        except CannotJudgeError as reason:
            return Outcome(self.title, passed=False, message=f"it cannot be judged: {reason}")

    def _rows(self, trace: Trace) -> slice:
        times = trace.time
        if not len(times):
            raise CannotJudgeError("the trace is empty")
        start, end = (
            times[0] if self.start is None else self.start,
            times[-1] if self.end is None else self.end,
        )
        if max(start, end) > times[-1]:
            raise CannotJudgeError(
                f"its window reaches {max(start, end):g} s, but the run ends at {times[-1]:g} s"
            )
        rows = slice(int(np.searchsorted(times, start)), int(np.searchsorted(times, end, side="right")))
        if rows.start >= rows.stop:
            raise CannotJudgeError(f"no sample lies between {start:g} s and {end:g} s")
        for signal in self.reads.values():
            if not (finite := np.isfinite(trace[signal][rows])).all():
                raise CannotJudgeError(f"{signal} is not finite at t = {times[rows][finite.argmin()]:g} s")
        return rows


def quantity(value: float, unit: str) -> str:
    return f"{value:.6g} {unit}" if unit not in ("", "1") else f"{value:.6g}"
