"""Whenever A, then B within a time and for at least another."""

import operator
import re
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainValidator

from plantloop.harness.formats.document import NUMBER
from plantloop.harness.formats.spec import Wait, refusal, shown
from plantloop.harness.formats.time_unit import moment, span, time_unit
from plantloop.harness.requirements.base import CannotJudgeError, Evidence, Requirement
from plantloop.harness.requirements.outcome import Outcome
from plantloop.trace import Trace

_RELATIONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


class Condition(NamedTuple):
    signal: str
    relation: str
    other: str | float

    def __str__(self) -> str:
        return f"{self.signal} {self.relation} {self.other if isinstance(self.other, str) else format(self.other, 'g')}"

    def holds(self, trace: Trace) -> NDArray[np.bool_]:
        other = trace[self.other] if isinstance(self.other, str) else self.other
        return np.asarray(_RELATIONS[self.relation](trace[self.signal], other))


def _condition(value: Any) -> Condition:
    parts = (
        re.fullmatch(rf"\s*([^<>=!]+?)\s*({'|'.join(_RELATIONS)})\s*([^<>=!]+?)\s*", value)
        if isinstance(value, str)
        else None
    )
    if not parts:
        raise refusal(f'expected a condition such as "level > 0.6" or "level <= target", not {shown(value)}')
    return Condition(parts[1], parts[2], float(parts[3]) if NUMBER.fullmatch(parts[3]) else parts[3])


Spelt = Annotated[Condition, PlainValidator(_condition, json_schema_input_type=str)]


class Response(Requirement):
    whenever: Spelt
    """A condition, such as "level > 0.6". Each time that it comes true in the window is a trigger."""
    then: Spelt
    """The condition that must follow."""
    within: Wait = 0.0
    """The longest time from the trigger until it does."""
    lasting: Wait = Field(0.0, alias="for")
    """The shortest time that it must then hold."""

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        named = {"whenever": self.whenever, "then": self.then}
        signals: dict[tuple[str, ...], str] = {(key,): condition.signal for key, condition in named.items()}
        return signals | {(key, "right"): c.other for key, c in named.items() if isinstance(c.other, str)}

    @property
    def summary(self) -> str:
        lasting = f" for {span(self.lasting)}" if self.lasting else ""
        return f"whenever {self.whenever}, {self.then} within {span(self.within)}{lasting}"

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        times, slack = trace.time, 1e-6 * (trace.time[1] - trace.time[0])
        triggers = times[rows][np.diff(self.whenever.holds(trace)[rows].astype(int), prepend=0) == 1]
        if not len(triggers):
            raise CannotJudgeError(f"{self.whenever} never happens, so nothing was tested")
        edges = np.diff(self.then.holds(trace).astype(int), prepend=0, append=0)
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
            self.within, waited, trigger, signal=self.then.signal, what="", unit=time_unit()
        )
        answer = "never follows" if np.isinf(delay) else f"follows after {span(waited)}"
        message = (
            f"{self.whenever} at {moment(trigger)}, and {wanted} {answer}; its limit is {span(self.within)}"
        )
        return replace(outcome, passed=outcome.passed and bool(np.isfinite(delay)), message=message)
