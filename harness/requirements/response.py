"""Whenever A, then B within a time and for at least another."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from plantloop.harness.formats.expressions import PlainCondition
from plantloop.harness.formats.spec import Wait
from plantloop.harness.formats.time_unit import moment, span, time_unit
from plantloop.harness.requirements.base import CannotJudgeError, Evidence
from plantloop.harness.requirements.conditions import OnConditions
from plantloop.harness.requirements.outcome import Outcome


class Response(OnConditions):
    whenever: PlainCondition
    """A condition, such as "level > 0.6". Each time that it comes true in the window is a trigger."""
    then: PlainCondition
    """The condition that must follow."""
    within: Wait = 0.0
    """The longest time from the trigger until it does."""
    lasting: Wait = Field(0.0, alias="for")
    """The shortest time that it must then hold."""

    @property
    def summary(self) -> str:
        lasting = f" for {span(self.lasting)}" if self.lasting else ""
        return f"whenever {self.whenever}, {self.then} within {span(self.within)}{lasting}"

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        times, slack = trace.time, 1e-6 * evidence.sample
        cause, effect = self._course(self.whenever, trace, rows), self._course(self.then, trace, slice(0))
        triggers = times[rows][np.diff(cause.holds[rows].astype(int), prepend=0) == 1]
        if not len(triggers):
            raise CannotJudgeError(f"{self.whenever} never happens, so nothing was tested")
        edges = np.diff(effect.holds.astype(int), prepend=0, append=0)
        begins, ends = times[np.flatnonzero(edges == 1)], times[np.flatnonzero(edges == -1) - 1]
        latest = ends - self.lasting + slack  # the last moment from which each spell still lasts long enough
        begins, latest = begins[latest >= begins], latest[latest >= begins]
        answers = np.maximum(np.append(begins, np.inf)[np.searchsorted(latest, triggers)], triggers)
        worst = int(np.argmax(answers - triggers))
        trigger, delay = triggers[worst], answers[worst] - triggers[worst]

        wanted = f"{self.then}" + (f" for {span(self.lasting)}" if self.lasting else "")
        if np.isinf(delay) and trigger + self.within + self.lasting > times[-1] + slack:
            raise CannotJudgeError(
                f"{self.whenever} at {moment(trigger)}, and the run ends before {wanted} is due"
            )
        waited = min(delay, times[-1] - trigger)
        waited = self.within if abs(waited - self.within) <= slack else waited
        outcome = self._at_most(
            self.within, waited, trigger, signal=effect.tree.signals[0], what="", unit=time_unit()
        )
        answer = "never follows" if np.isinf(delay) else f"follows after {span(waited)}"
        message = (
            f"{self.whenever} at {moment(trigger)}, and {wanted} {answer}; its limit is {span(self.within)}"
        )
        return replace(outcome, passed=outcome.passed and bool(np.isfinite(delay)), message=message)
