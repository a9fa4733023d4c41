"""What the requirements share that are written as conditions."""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantloop.harness.engine.evaluation import deciding, room, series
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.expressions import RELATIONS, Expression, Node
from plantloop.harness.formats.time_unit import moment
from plantloop.harness.requirements.base import CannotJudgeError, Requirement, quantity
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.linear import Floats
from plantloop.trace import Trace

_MOST_SHOWN = 4  # signals, whose values a message gives


class Course(NamedTuple):
    """Whether a condition `holds` at each row of a trace, and the `room` that it has."""

    tree: Node
    holds: NDArray[np.bool_]
    room: Floats


class OnConditions(Requirement):
    @property
    def conditions(self) -> dict[str, Expression]:
        """By their keys."""
        fields = type(self).model_fields
        return {fields[name].alias or name: value for name, value in self if isinstance(value, Expression)}

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        return {}

    def reads_among(self, known: Container[str], where: Where) -> Iterator[tuple[str, Where]]:
        for key, condition in self.conditions.items():
            with where.at(key).blaming():
                names = condition.tree(known).signals
            yield from ((name, where.at(key)) for name in names)

    def _course(self, condition: Expression, trace: Trace, rows: slice | NDArray[np.bool_]) -> Course:
        """At every row of the trace. It must have a value at those `rows` that matter."""
        tree, count = condition.tree(trace), len(trace.time)
        truth = series(tree, trace, count)
        if (undefined := np.isnan(truth[rows])).any():
            when = trace.time[rows][undefined.argmax()]
            raise CannotJudgeError(f"{condition} has no value at {moment(when)}, as for a division by zero")
        for name in _switches(tree):
            if not np.isin(trace[name], (0, 1)).all():
                raise CannotJudgeError(
                    f"{name} is not only 0 or 1, so it is no condition. Compare it with something"
                )
        return Course(tree, np.nan_to_num(truth) != 0, room(tree, trace, count))

    def _outcome(
        self,
        course: Course,
        trace: Trace,
        row: int,
        margin: float,
        finding: str,
        *,
        passed: bool,
        rows: slice | None = None,
    ) -> Outcome:
        """With the two sides of the comparison that decides at this row. A fixed limit is drawn over `rows`."""
        values = {name: trace[name][row] for name in course.tree.signals}
        leaf = deciding(course.tree, values)
        sides = leaf.parts if leaf.kind in RELATIONS else (leaf, Node("number", "", (), 0.5))
        sides = sides if sides[0].signals else sides[::-1]
        value, limit = (float(series(side, values, 1)[0]) for side in sides)
        signal, is_alone = next(iter(sides[0].signals or course.tree.signals)), sides[0].kind == "signal"
        margin = float(margin if np.isfinite(margin) else 1.0 if passed else -1.0) + 0.0
        envelope = None
        if (
            rows
            and leaf is course.tree
            and is_alone
            and not sides[1].signals
            and np.isfinite(course.room[row])
            and margin
        ):
            line = np.full(2, limit)
            envelope = Envelope(
                trace.time[rows][[0, -1]], *((None, line) if (value < limit) == passed else (line, None))
            )
        shown = [
            f"{name} is {quantity(values[name], trace.units[name])}" for name in values if name != "time"
        ]
        message = finding + (": " + ", ".join(shown[:_MOST_SHOWN])) * bool(shown)
        unit, time = trace.units[signal] * is_alone, float(trace.time[row])
        return Outcome(self.title, passed, message, signal, limit, value, time, margin, envelope, unit=unit)


def _switches(node: Node) -> list[str]:
    """The signals that stand alone as conditions."""
    if node.kind == "signal":
        return [node.value]
    return (
        [name for part in node.parts for name in _switches(part)] if node.kind in ("and", "or", "not") else []
    )


def worst_row(room: Floats, is_wrong: NDArray[np.bool_]) -> int:
    """That with the least room. Where the room is 0, only the condition itself knows which side it is on."""
    rows = np.flatnonzero(is_wrong) if is_wrong.any() else np.arange(len(room))
    return int(rows[room[rows].argmin()])
