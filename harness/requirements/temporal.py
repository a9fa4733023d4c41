"""Conditions that must hold always, never, while another does, or at some time.

The margin of each is how far the signals could be off before its verdict changed.
"""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from plantloop.harness.formats.expressions import Condition
from plantloop.harness.formats.spec import Duration, Wait
from plantloop.harness.formats.time_unit import moment, span
from plantloop.harness.requirements.base import CannotJudgeError, Evidence
from plantloop.harness.requirements.conditions import OnConditions, worst_row
from plantloop.harness.requirements.outcome import Outcome
from plantloop.linear import Floats


class Always(OnConditions):
    always: Condition
    """A condition that must hold throughout the window."""

    @property
    def summary(self) -> str:
        return f"always {self.always}"

    @property
    def looks_between(self) -> bool:
        return True

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        course = self._course(self.always, trace, rows)
        is_wrong = ~course.holds[rows]
        row = rows.start + worst_row(course.room[rows], is_wrong)
        finding = f"it holds, and is nearest to failing at {moment(trace.time[row])}"
        if is_wrong.any():
            first = trace.time[rows][is_wrong.argmax()]
            finding = f"{self.always} is false from {moment(first)}, and most so at {moment(trace.time[row])}"
        return self._outcome(
            course, trace, row, course.room[row], finding, passed=not is_wrong.any(), rows=rows
        )


class Never(OnConditions):
    never: Condition
    """A condition that must not hold."""
    lasting: Wait = Field(0.0, alias="for")
    """It may hold for less than this on end. A sample counts until the next."""

    @property
    def summary(self) -> str:
        return f"never {self.never}" + f" for {span(self.lasting)}" * bool(self.lasting)

    @property
    def looks_between(self) -> bool:
        return True

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        course, times = self._course(self.never, trace, rows), trace.time[rows]
        hair = _hair(evidence)
        starts = int(np.searchsorted(times, times[-1] - self.lasting + hair, side="right"))
        if not starts:
            raise CannotJudgeError(f"its window is shorter than {span(self.lasting)}, so it could not fail")
        ends = np.searchsorted(times, times[:starts] + self.lasting - hair)
        counts = np.maximum(ends - np.arange(starts), 1)
        is_wrong = _least_of(course.holds[rows].astype(float), counts) > 0
        rooms = -_least_of(course.room[rows], counts)
        first = worst_row(rooms, is_wrong)
        row = rows.start + first + int(course.room[rows][first : first + counts[first]].argmin())
        finding = f"it never happens, and is nearest to that at {moment(trace.time[row])}"
        if is_wrong.any():
            begins = int(is_wrong.argmax())
            until = times[
                min(begins + int(np.append(course.holds[rows][begins:], False).argmin()), len(times) - 1)
            ]
            finding = f"{self.never} from {moment(times[begins])}, for {span(until - times[begins])}. "
            finding += f"At {moment(trace.time[row])}"
        shown = None if self.lasting else rows
        return self._outcome(course, trace, row, rooms[first], finding, passed=not is_wrong.any(), rows=shown)


def _least_of(values: Floats, counts: NDArray[np.intp]) -> Floats:
    """Of so many values from each row on. Two overlapping runs cover them, whose length is a power of 2."""
    least, levels = np.empty(len(counts)), np.frexp(counts)[1] - 1
    for level in range(levels.max() + 1):
        rows, reach = np.flatnonzero(levels == level), 2**level
        least[rows] = np.minimum(values[rows], values[rows + counts[rows] - reach])
        values = np.minimum(values[:-reach], values[reach:])
    return least


class While(OnConditions):
    during: Condition = Field(alias="while")
    """As long as this condition holds, the other must."""
    then: Condition
    """The condition that must hold."""
    within: Wait = 0.0
    """The time that it has to come true, each time that the first one does."""

    @property
    def summary(self) -> str:
        return f"while {self.during}, {self.then}" + f" within {span(self.within)}" * bool(self.within)

    @property
    def looks_between(self) -> bool:
        return True

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        times, active = trace.time, self._course(self.during, trace, rows).holds
        began = np.maximum.accumulate(np.where(np.diff(active, prepend=False) & active, times, -np.inf))
        is_due = np.zeros(len(times), dtype=bool)
        is_due[rows] = (active & (times - began >= self.within - _hair(evidence)))[rows]
        if not is_due.any():
            how = f"never lasts for {span(self.within)}" if active[rows].any() else "never happens"
            raise CannotJudgeError(f"{self.during} {how}, so nothing was tested")
        course, due = self._course(self.then, trace, is_due), np.flatnonzero(is_due)
        is_wrong = ~course.holds[due]
        if rows.stop == len(times) and active[-1] and not (is_due[-1] or course.holds[-1] or is_wrong.any()):
            raise CannotJudgeError(
                f"{self.during} at {moment(began[-1])}, and the run ends before {self.then} is due"
            )
        row = int(due[worst_row(course.room[due], is_wrong)])
        finding = f"it holds, and is nearest to failing at {moment(times[row])}"
        if is_wrong.any():
            finding = (
                f"{self.during} since {moment(began[row])}, but {self.then} is false at {moment(times[row])}"
            )
        return self._outcome(course, trace, row, course.room[row], finding, passed=not is_wrong.any())


class Eventually(OnConditions):
    eventually: Condition
    """A condition that must hold at some sample."""
    within: Duration | None = None
    """How soon, from the start of the window. By default, it has the whole window."""

    @property
    def summary(self) -> str:
        return f"eventually {self.eventually}" + (f" within {span(self.within)}" if self.within else "")

    def _judge(self, evidence: Evidence, rows: slice) -> Outcome:
        trace = evidence.trace
        times, hair = trace.time, _hair(evidence)
        opens = times[0] if self.start is None else max(self.start, times[0])
        last = times[-1] if self.end is None else self.end
        due = opens + self.within if self.within else last
        rows = slice(rows.start, min(rows.stop, int(np.searchsorted(times, due + hair, side="right"))))
        if rows.start >= rows.stop:
            raise CannotJudgeError(f"no sample lies between {span(opens)} and {span(due)}")
        course = self._course(self.eventually, trace, rows)
        holds = course.holds[rows]
        if not holds.any() and due > last + hair:
            raise CannotJudgeError(f"its window ends at {moment(last)}, before {self.eventually} is due")
        row = rows.start + worst_row(-course.room[rows], holds)
        finding = f"{self.eventually} never holds by {moment(due)}. It comes nearest at {moment(times[row])}"
        if holds.any():
            finding = (
                f"it first holds at {moment(times[rows][holds.argmax()])}, and best at {moment(times[row])}"
            )
        return self._outcome(course, trace, row, course.room[row], finding, passed=bool(holds.any()))


def _hair(evidence: Evidence) -> float:
    return 1e-6 * evidence.sample + 4 * math.ulp(evidence.trace.time[-1])
