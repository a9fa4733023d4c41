"""All that an MPC's inputs and outputs can do over its horizon, in unknowns of which the cost is ½|c|².

A table has a row for each v[k] and then each y[k+1] − offset of `problem.py`. It has a column for each unknown, and
then for each parameter: offset − target, command − nominal input, push and kick. In the open loop the unknowns are v.
Once the table is whitened they are c, and c = 0 is the optimum without limits. No unit of any signal is left in c.

An unstable plant's open loop grows until round-off hides all else. So its table is built in short stretches, and is
whitened after each, as a square-root Kalman smoother would do. Each stretch then starts from a loop that is already
closed. Unlike a pre-stabilising feedback, that also holds after the control horizon, where no input is free.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.units import powers_of, samples_to_grow
from plantloop.linear import Floats, LinearModel

_STRETCH = 10  # samples
_MOST_GROWTH = 100.0  # of the open loop, in one stretch
_MOST_CONDITION = 1e4
_RIDGE = 1e-13  # the weight of an input that has none, as a share of what it does to the outputs


class Trajectories:
    """After `whitened`, `is_plain` says that one stretch was enough, and `ridge` has the weights added to v."""

    def __init__(self, tuning: Tuning) -> None:
        from scipy.linalg import lapack

        n, moves, m, p = tuning.horizon, tuning.moves, len(tuning.move_weights), len(tuning.output_weights)
        self._tuning, self._lapack, self._m, self._p, self.size = tuning, lapack, m, p, moves * m
        lags = np.arange(n)[:, None] - np.arange(moves)
        self._lags = np.where(lags >= 0, lags, n)
        self._of_outputs = np.sqrt(np.tile(tuning.output_weights, n))[:, None]
        self._of_moves = np.sqrt(np.tile(tuning.move_weights, moves))[:, None]
        self._of_inputs = np.sqrt(tuning.pull)[:, None]
        self._strains = np.tile(np.eye(m), (moves, 1))
        self._is_weightless = tuning.move_weights + tuning.input_weights == 0
        self._needs_ridge = bool(self._is_weightless.any())
        self.ridge, self.is_plain = np.zeros(self.size), True
        self._states = -1

    def whitened(self, model: LinearModel) -> Floats:
        horizon = self._tuning.horizon
        with np.errstate(all="ignore"):  # the open loop may overflow
            if self._needs_ridge:
                self._set_ridge(model)
            table, growth = self.open_loop(model)
            self.is_plain = (
                growth <= _MOST_GROWTH**2 or samples_to_grow(model, _MOST_GROWTH, horizon) == horizon
            )
            if self.is_plain:
                residuals = np.concatenate((self._output_residuals(table, 0, horizon), self._of_open_loop))
                change = self._whitening(residuals, self.size)
                self.is_plain = horizon <= _STRETCH or self._condition(residuals, change) < _MOST_CONDITION
            return table.dot(change) if self.is_plain else self._by_stretches(model)

    def open_loop(self, model: LinearModel) -> tuple[Floats, float]:
        """The table, and about the square of how much the model grows over the horizon, or more."""
        horizon, size, n = self._tuning.horizon, self.size, len(model.a)
        if n != self._states:
            self._lay_out(n)
        powers, square = powers_of(model.a, model.c, horizon)
        impulses = np.zeros((horizon + 1, *model.d.shape))  # the last stays zero, for the future
        impulses[:horizon] = powers.dot(model.b)
        impulses[0] += model.d
        response = impulses.take(self._lags, axis=0)
        if self._tuning.moves < horizon:
            response[:, -1] = response[:, -1].cumsum(axis=0)  # the last v is held: a step, not a pulse
        table, rows = self._blank.copy(), horizon * self._p
        table[size:, :size] = response.transpose(0, 2, 1, 3).reshape(rows, size)
        table[size:, self._push] = np.add.accumulate(powers).reshape(rows, n)
        table[size:, self._kick] = powers.reshape(rows, n)
        return table, float(np.vdot(sizes := np.abs(square), sizes.T))

    def residuals(self, table: Floats, start: int, end: int) -> Floats:
        """The rows whose squares are the cost of these samples."""
        return np.concatenate(
            (self._output_residuals(table, start, end), self._input_residuals(table, start, end))
        )

    def _lay_out(self, n: int) -> None:
        first = self.size + self._p + self._m
        self._states, self._push, self._kick = n, slice(first, first + n), slice(first + n, None)
        self._errors = np.tile(np.eye(self._p, first + 2 * n, self.size), (self._tuning.horizon, 1))
        self._blank = np.concatenate((np.eye(self.size, first + 2 * n), 0 * self._errors))
        self._of_open_loop = self._input_residuals(self._blank, 0, self._tuning.horizon)

    def _set_ridge(self, model: LinearModel) -> None:
        """Without it the optimum need not be unique."""
        tuning = self._tuning
        weights = tuning.output_weights.copy()
        weights[tuning.soft_outputs] += tuning.soft_limits[tuning.soft_outputs]
        samples = samples_to_grow(model, _MOST_GROWTH, len(model.a) + 1)
        pulses = powers_of(model.a, model.c, samples)[0] @ model.b
        effects = weights @ ((pulses**2).sum(axis=0) + model.d**2)
        self.ridge = np.tile(self._is_weightless * np.where(effects > 0, _RIDGE * effects, 1), tuning.moves)
        self._lay_out(len(model.a))

    def _output_residuals(self, table: Floats, start: int, end: int) -> Floats:
        rows = slice(start * self._p, end * self._p)
        return (table[self.size :][rows] + self._errors[rows]) * self._of_outputs[rows]

    def _input_residuals(self, table: Floats, start: int, end: int) -> Floats:
        m, rows = self._m, slice(start * self._m, min(end * self._m, self.size))
        v = table[rows]
        before = np.concatenate((table[rows.start - m : rows.start] if start else 0 * v[:m], v))[: len(v)]
        strains = v.copy()
        strains[:, self.size + self._p : self._push.start] += self._strains[rows]
        parts = self._of_moves[rows] * (v - before), self._of_inputs[rows] * strains
        every = np.concatenate((*parts, np.sqrt(self.ridge[rows, None]) * v))
        return np.asarray(every[every.any(axis=1)])

    def _whitening(self, residuals: Floats, count: int) -> Floats:
        """The change of the first `count` unknowns that makes the residuals' squares |c|² and a constant."""
        identity, is_upper = _patterns(residuals.shape[1], count)
        if len(residuals) < count:  # by a NaN in the model
            return identity * np.nan
        change = identity.copy("F")
        np.copyto(change[:count], self._lapack.dgeqrf(residuals)[0][:count], where=is_upper)
        inverse, failure = self._lapack.dtrtri(change, overwrite_c=True)
        return identity * np.nan if failure else inverse

    def _condition(self, residuals: Floats, change: Floats) -> float:
        """About that of the residuals, once their columns are of one length."""
        columns, rows = residuals[:, : self.size], change[: self.size, : self.size]
        return float((np.vecdot(columns.T, columns.T) * np.vecdot(rows, rows)).max() ** 0.5)

    def _by_stretches(self, model: LinearModel) -> Floats:
        """The future depends on only the `live` unknowns. The others are finished."""
        horizon, m, p, n, size = self._tuning.horizon, self._m, self._p, len(model.a), self.size
        table = np.concatenate((self._blank, np.zeros((n, self._blank.shape[1]))))  # the state comes last
        x, live, known = table[len(self._blank) :], 0, 0
        pushed, kicked = np.zeros((2, *x.shape))
        pushed[:, self._push] = kicked[:, self._kick] = np.eye(n)
        stretch = samples_to_grow(model, _MOST_GROWTH, _STRETCH)
        for start in range(0, horizon, stretch):
            end = min(start + stretch, horizon)
            for k in range(start, end):
                v = table[min(k * m, size - m) :][:m]
                x[:] = model.a @ x + model.b @ v + (pushed if k else pushed + kicked)
                table[size + k * p :][:p] = model.c @ x + model.d @ v
            old, known = known - live, min(end * m, size)
            columns = np.r_[live:known, size : table.shape[1]]
            residuals = np.concatenate(
                (np.eye(old, len(columns)), self.residuals(table, start, end)[:, columns])
            )
            table[:, columns] = table[:, columns] @ self._whitening(residuals, known - live)
            if known - live > n + m:
                carried = np.r_[known - m : known, len(self._blank) : len(table)]
                turn = np.linalg.qr(table[carried, live:known].T, "complete")[0]
                table[:, live:known] = table[:, live:known] @ turn[:, ::-1]
                table[carried, live : known - n - m] = 0
                live = known - n - m
        return table[: len(self._blank)]


@lru_cache(maxsize=8)
def _patterns(size: int, count: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The identity, and where the first rows of an upper triangle are."""
    return np.eye(size), np.triu(np.ones((count, size), dtype=bool))
