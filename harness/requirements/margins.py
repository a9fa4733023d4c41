"""How far a loop is from instability, as measured on the running loop. `running/probing.py` makes the runs."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from plantloop.harness.engine.frequency import MOST_GAIN, LoopResponse, Margin, response_of, unseen
from plantloop.harness.formats.spec import Duration, Number, Positive, Text, refusal
from plantloop.harness.formats.time_unit import is_cyclic, span, time_unit
from plantloop.harness.requirements.base import (
    CannotJudgeError,
    Evidence,
    Probe,
    Requirement,
    Rerun,
    quantity,
)
from plantloop.harness.requirements.outcome import Outcome
from plantloop.linear import Floats
from plantloop.trace import Trace

# The columns of a probe's trace, besides the controlled signals: the step, and the command in each of three runs.
SIZE, RUNS = "probe.size", {"probe.none": 0.0, "probe.up": 1.0, "probe.down": -0.5}
_AT_REST = 0.02  # of a signal's whole movement, which it may still make after the scenario's end
_DIED_AWAY = 0.01  # of the answer, which may come in its last third
_RINGING, _CREEPING = 0.002, 0.02  # what the answer may still add to the sensitivity
_ALIKE = 0.05  # how far the answers to the two steps may differ


@lru_cache(maxsize=3)
def _shared(loop: str, answer: bytes, sample: float) -> LoopResponse:
    """All margins of a loop ask for the same three."""
    return response_of(loop, np.frombuffer(answer), sample)


class _OfALoop(Requirement):
    key: ClassVar[str]
    loop: Text
    """The plant input at which the loop is measured, with all other loops closed."""
    amplitude: Positive | None = None
    """The size of the step that is added to it. By default, a hundredth of how far it moves in the run."""

    @model_validator(mode="after")
    def _has_no_window(self) -> Self:
        if self.start is not None or self.end is not None:
            raise refusal(
                "a margin is measured where the run ends, so it has no window",
                "to" if self.start is None else "from",
            )
        return self

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        return {("loop",): self.loop}

    @property
    def _unit(self) -> str:
        return ""

    @property
    def _side(self) -> int:
        """1 if its limit is a least value, and -1 if it is a most."""
        return 1

    @property
    def summary(self) -> str:
        limit = quantity(getattr(self, self.key), self._unit)
        return (
            f"{self.key.replace('_', ' ')} of {self.loop} at {'least' if self._side > 0 else 'most'} {limit}"
        )

    def rerun(self, case: str | None) -> Rerun:
        return Rerun(case, probe=Probe(self.loop, self.amplitude))

    def _remark(self, response: LoopResponse) -> str:
        return ""

    def _agree(self, one: float, other: float) -> bool:
        return abs(one - other) <= 2 * _ALIKE * max(one, other)

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        assert evidence.other is not None
        up, down, size = self._answers(evidence.other)
        sample = float(evidence.other.time[1] - evidence.other.time[0])
        # So weighted, what the loop's curvature adds to the two cancels.
        response, *others = (
            _shared(self.loop, answer.tobytes(), sample) for answer in ((up + 2 * down) / 3, up, down)
        )
        if not self._agree(*(getattr(other, self.key).value for other in others)):
            raise self._not_linear(size)
        found: Margin = getattr(response, self.key)
        limit, unit = getattr(self, self.key), self._unit
        margin = self._side * (found.value - limit)
        where = f" at {found.frequency:.3g} rad/{'cycle' if is_cyclic() else 's'}"
        figure = quantity(float(f"{found.value:.4g}"), unit)
        figure = (
            f"{figure} or more" if math.isnan(found.frequency) else figure + where + self._remark(response)
        )
        relation = "within" if margin >= 0 else "below" if self._side > 0 else "above"
        message = f"the {self.key.replace('_', ' ')} of {self.loop} is {figure}, "
        message += f"{relation} its limit of {quantity(limit, unit)}"
        outcome = Outcome(self.title, margin >= 0, message, "", limit, found.value, None, margin, unit=unit)
        return replace(outcome, response=response)

    def _answers(self, trace: Trace) -> tuple[Floats, Floats, float]:
        """To the step up and to the step down, each as a share of its step; and the size of the first."""
        first, size = int(np.flatnonzero(trace[SIZE])[0]), float(trace[SIZE][-1])
        rest, *moved = (trace[name] for name in RUNS)
        if any(not np.array_equal(run[:first], rest[:first]) for run in moved):
            raise CannotJudgeError(
                "no two runs of it are alike, so the answer to a small step cannot be told apart"
            )
        for name in (name for name in list(trace)[1:] if name not in (SIZE, *list(RUNS)[1:])):
            values, is_command = trace[name], name in RUNS
            late = np.ptp(values[first:])
            if late > max(_AT_REST * np.ptp(values), 1e-5 * np.abs(values).max(), size * is_command):
                raise CannotJudgeError(
                    f"the loop has not settled when the run ends: {self.loop if is_command else name} goes on to "
                    f"move by {late:.3g}. If it is stable, make the run longer, with constant signals at the end"
                )
        up, down = (
            (run - rest)[first:] / (share * size)
            for run, share in zip(moved, list(RUNS.values())[1:], strict=True)
        )
        reaches = [float(np.abs(answer).max()) for answer in (up, down)]
        if min(reaches) <= 1e-6 * max(1.0, *reaches):
            raise CannotJudgeError(
                f"{self.loop} does not answer a small step{' in both directions' * (max(reaches) > 1e-6)}. "
                f"It is at a limit, at {rest[-1]:.6g}, or in a dead band, or its loop is open"
            )
        tail = len(up) // 3
        if np.ptp(up[-tail:]) > max(
            _DIED_AWAY * reaches[0], 2 * min(np.abs(up - down)[-tail:].max(), _DIED_AWAY * reaches[0])
        ):
            raise CannotJudgeError(
                f"the loop has not settled {span(trace.time[-1] - trace.time[first])} after a small step. "
                "It is unstable, or the run must be longer"
            )
        if np.abs(up - down).max() > _ALIKE * max(reaches):
            raise self._not_linear(size)
        ringing, creeping = unseen((up + 2 * down) / 3, up - down)
        if ringing > _RINGING or creeping > _CREEPING:
            raise CannotJudgeError(
                f"the loop has not settled {span(trace.time[-1] - trace.time[first])} after a small step: it still "
                f"{'rings' if ringing > _RINGING else 'creeps'} faintly. It is unstable, or the run must be longer"
            )
        return up, down, size

    def _not_linear(self, size: float) -> CannotJudgeError:
        return CannotJudgeError(
            f"the loop does not respond linearly: steps of {size:.3g} and {-size / 2:.3g} in {self.loop} get "
            "unlike answers. Near a limit, give a smaller amplitude. Where values are rounded, give a larger one"
        )


class GainMargin(_OfALoop):
    key = "gain_margin"
    gain_margin: Annotated[Number, Field(gt=1, lt=MOST_GAIN)]
    """The least factor by which the loop's gain may rise, and by which it may fall. It is not in decibels."""

    def _remark(self, response: LoopResponse) -> str:
        return ", for a gain that falls" * (response.down.value < response.up.value)

    def _agree(self, one: float, other: float) -> bool:
        return super()._agree(one, other) or abs(1 / one - 1 / other) < 0.002


class PhaseMargin(_OfALoop):
    key = "phase_margin"
    phase_margin: Annotated[Number, Field(gt=0, lt=180)]
    """The least, in degrees."""

    @property
    def _unit(self) -> str:
        return "deg"


class DelayMargin(_OfALoop):
    key = "delay_margin"
    delay_margin: Duration
    """The least dead time that the loop must stand on top of its own."""

    @property
    def _unit(self) -> str:
        return time_unit()


class MaxSensitivity(_OfALoop):
    key = "max_sensitivity"
    max_sensitivity: Positive
    """The most that the sensitivity may be at any frequency."""

    @property
    def _side(self) -> int:
        return -1
