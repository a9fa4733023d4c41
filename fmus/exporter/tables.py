"""Interpolation in the Standard Library's table blocks, whose own code is external C.

A table's numbers are fixed at export and lie in one array in the FMU, so its size costs neither compiling nor running.
"""

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from plantloop.fmus.exporter import values
from plantloop.fmus.exporter.conditions import Level, Switch
from plantloop.fmus.exporter.splines import Extrapolation, Smoothness, pieces
from plantloop.fmus.exporter.syntax import Place
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.values import Value, is_symbolic
from plantloop.linear import Floats

if TYPE_CHECKING:
    from plantloop.fmus.exporter.expressions import Evaluator

_FAR = 1e150


class Tables:
    """CasADi's scalars have no arrays, so `copysign(symbol, i)` stands for `data[i]`, and becomes that in the C."""

    def __init__(self, files: TableFiles, symbol: Value) -> None:
        self.files, self._symbol = files, symbol
        self.data: list[float] = []

    def store(self, numbers: Iterable[float]) -> int:
        first = len(self.data)
        self.data += map(float, numbers)
        return first

    def fetch(self, position: Value) -> Value:
        return ca.copysign(self._symbol, position) if is_symbolic(position) else self.data[round(position)]


class _Axis:
    """Piece k lies between the edges k and k + 1. The rows are the edges from 1 on, and the outer two are far away."""

    def __init__(self, table: "_Table", rows: Floats, *, may_repeat: bool = False) -> None:
        if len(falling := np.flatnonzero(np.diff(rows) < 0 if may_repeat else np.diff(rows) <= 0)):
            before, after = rows[falling[0] : falling[0] + 2]
            raise ValueError(f"the first column of a table must rise, but {after:g} comes after {before:g}")
        self._table, self.count, self.first, self.last = table, len(rows), float(rows[0]), float(rows[-1])
        self.period = self.last - self.first if table.extrapolation is Extrapolation.PERIODIC else 0.0
        self._start = table.tables.store([-_FAR, *rows, _FAR])

    def edge(self, piece: Value) -> Value:
        return self._table.tables.fetch(self._start + piece)

    def piece(self, u: Value) -> Value:
        """By halving. NaN is in the first."""
        found = 0
        for power in reversed(range(self.count.bit_length())):
            trial = values.least(found + 2**power, self.count)
            found = values.select(self.edge(trial) <= u, trial, found)
        return found

    def cycles(self, u: Value) -> Value:
        return ca.floor((u - self.first) / self.period) if self.period else 0

    def inside(self, evaluator: "Evaluator", u: Value, place: Place) -> Value:
        """The same point within the table, if it repeats."""
        is_outside = values.either(u < self.first, u > self.last)
        if self._table.extrapolation is Extrapolation.NONE and self.count > 1:
            message = ("the table has no value at ", ca.SX(u), f", outside {self.first:g} to {self.last:g}")
            evaluator.note(is_outside, message, Level.ERROR, place)
        return u - self.period * values.select(is_outside, self.cycles(u), 0)


class _Table:
    def __init__(self, tables: Tables, given: Mapping[str, Value]) -> None:
        """`given` are the inputs of the library's constructor."""
        self.tables = tables
        self.smoothness = Smoothness(given["smoothness"])
        self.extrapolation = Extrapolation(given.get("extrapolation", Extrapolation.LAST_TWO_POINTS))
        file, name = (given[key].strip() for key in ("fileName", "tableName"))
        if name in ("", "NoName"):
            self.numbers: Floats = given["table"].astype(float)
        elif file in ("", "NoName"):
            raise ValueError(f'the table "{name}" needs a fileName')
        else:
            self.numbers = tables.files.table(
                file, name, given.get("delimiter", ","), given.get("nHeaderLines", 0)
            )
        if not self.numbers.size or not np.isfinite(self.numbers).all():
            raise ValueError("a table must hold numbers, and only finite ones")


class Curves(_Table):
    """Columns of a table, as functions of its first."""

    may_repeat = False

    def __init__(self, tables: Tables, given: Mapping[str, Value]) -> None:
        super().__init__(tables, given)
        is_plain = self.smoothness in (Smoothness.LINEAR, Smoothness.CONSTANT)
        self.axis = _Axis(self, self.numbers[:, 0], may_repeat=self.may_repeat and is_plain)
        self._columns = []
        for column in map(round, given["columns"]):
            if not 1 <= column <= self.numbers.shape[1]:
                raise ValueError(
                    f"the table has {self.numbers.shape[1]} columns, so it has no column {column}"
                )
            found = pieces(
                self.numbers[:, 0], self.numbers[:, column - 1], self.smoothness, self.extrapolation
            )
            self._columns.append((tables.store(found.flat), found.shape[1]))

    def _on(self, piece: Value, column: float, u: Value) -> Value:
        (start, count), found = self._columns[round(column) - 1], 0
        distance = u - self.axis.edge(values.greatest(piece, 1))
        for power in reversed(range(count)):
            found = found * distance + self.tables.fetch(start + count * piece + power)
        return found

    def value(self, evaluator: "Evaluator", place: Place, column: float, u: Value) -> Value:
        axis = self.axis
        if axis.count == 1:
            return self._on(0, column, axis.first)
        u = axis.inside(evaluator, u, place)
        piece = axis.piece(u)
        if is_symbolic(piece):
            inwards = ca.fmin(u - axis.edge(piece), axis.last - axis.first) * ca.fmin(
                axis.edge(piece + 1) - u, axis.last - axis.first
            )
            indicator = (1 - 2 * ca.fmod(piece, 2)) * inwards
            switch = Switch(
                indicator, piece, evaluator.reached, evaluator.mode == "events", place, is_optional=True
            )
            evaluator.switch(switch, lambda held: ())
        return self._on(piece, column, u)


class TimeCurves(Curves):
    """Its rows are time events, and a time may stand twice, for a jump."""

    may_repeat = True

    def __init__(self, tables: Tables, given: Mapping[str, Value]) -> None:
        super().__init__(tables, given)
        self._start, self._shift = given["startTime"], given.get("shiftTime", given["startTime"])

    def _stage(self, time: Value) -> Value:
        """The number of the piece, counted on through the cycles. A row that only rounding keeps ahead has come."""
        axis, u = self.axis, time - self._shift + 4 * sys.float_info.epsilon * ca.fabs(time)
        if not axis.period:
            return axis.piece(u)
        piece = axis.piece(u - axis.period * axis.cycles(u))
        return axis.cycles(u) * (axis.count - 1) + values.least(values.greatest(piece, 1), axis.count - 1)

    def _decoded(self, stage: Value) -> tuple[Value, Value]:
        """The piece, and the time at which the table's own time is zero in that cycle."""
        cycles = ca.floor((stage - 1) / (self.axis.count - 1)) if self.axis.period else 0
        return stage - cycles * (self.axis.count - 1), self._shift + cycles * self.axis.period

    def value(self, evaluator: "Evaluator", place: Place, column: float, u: Value) -> Value:
        def margins(stage: Value) -> tuple[Value, Value]:
            piece, origin = self._decoded(stage)
            return u - (origin + self.axis.edge(piece)), (origin + self.axis.edge(piece + 1)) - u

        has_started = evaluator.relation(">=", u, self._start, place)
        with evaluator.only_if(has_started):
            self.axis.inside(evaluator, u - self._shift, place)
        if is_symbolic(stage := self._stage(u)):
            indicator = (1 - 2 * ca.fmod(ca.fabs(stage), 2)) * ca.fmin(*margins(stage))
            stage = evaluator.switch(
                Switch(indicator, stage, evaluator.reached, evaluator.mode == "events", place), margins
            )
        piece, origin = self._decoded(stage)
        return values.select(has_started, self._on(piece, column, u - origin), 0)

    def next_row(self, time: Value) -> Value:
        piece, origin = self._decoded(self._stage(time))
        following = values.select(
            piece >= self.axis.count, sys.float_info.max, origin + self.axis.edge(piece + 1)
        )
        return values.select(time < self._start, self._start, following)


class Surface(_Table):
    """The first column and the first row are its axes."""

    def __init__(self, tables: Tables, given: Mapping[str, Value]) -> None:
        super().__init__(tables, given)
        if min(self.numbers.shape) < 2:
            raise ValueError("a table of two inputs needs at least two rows and two columns")
        self.axes = _Axis(self, self.numbers[1:, 0]), _Axis(self, self.numbers[0, 1:])
        self._start = tables.store(np.pad(self.numbers[1:, 1:], (0, 1), mode="edge").flat)

    def value(self, evaluator: "Evaluator", place: Place, *point: Value) -> Value:
        if self.smoothness not in (Smoothness.LINEAR, Smoothness.CONSTANT):
            raise place.unsupported("smooth interpolation in a table of two inputs")
        (i, s), (j, t) = (
            self._cell(axis, axis.inside(evaluator, u, place))
            for axis, u in zip(self.axes, point, strict=True)
        )
        if self.smoothness is Smoothness.CONSTANT:  # which the library extrapolates as if it were linear
            is_inside = values.both(*(values.both(share >= 0, share <= 1) for share in (s, t)))
            s, t = (values.select(is_inside, ca.floor(share), share) for share in (s, t))
        width = self.axes[1].count + 1
        a, b, c, d = (
            self.tables.fetch(self._start + i * width + j + more) for more in (0, 1, width, width + 1)
        )
        return (1 - s) * ((1 - t) * a + t * b) + s * ((1 - t) * c + t * d)

    def _cell(self, axis: _Axis, u: Value) -> tuple[Value, Value]:
        """The row before it, from 0, and the share of the way to the next."""
        if axis.count == 1:
            return 0, 0
        piece = values.least(values.greatest(axis.piece(u), 1), axis.count - 1)
        share = (u - axis.edge(piece)) / (axis.edge(piece + 1) - axis.edge(piece))
        is_held = self.extrapolation is Extrapolation.HOLD
        return piece - 1, values.select(
            share < 0, 0, values.select(share > 1, 1, share)
        ) if is_held else share
