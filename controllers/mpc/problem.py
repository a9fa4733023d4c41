"""The one MPC problem, written as a quadratic program in two ways.

Everything is a change from now: v[k] of the inputs from their last command, and x[k] of the states.

    x[k+1] = A·x[k] + B·v[k] + push,   x[0] = 0, and a kick adds to x[1]
    y[k+1] = C·x[k+1] + D·v[k] + offset

An output is read before the command of its sample is applied, hence v[k] and not v[k+1]. The unknowns
stand for v over the control horizon, and for a slack at each soft limit and sample. Neither form depends on the
units of the signals, or on a common factor of the weights.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from plantloop.controllers.mpc.qp import Nearest, SparseQp
from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.mpc.trajectories import Trajectories
from plantloop.linear import Floats, LinearModel

LEEWAY = 1e-11  # of an output's limit, at the first sample


class Situation(NamedTuple):
    """What changes at every sample. `targets` has r[1] ... r[horizon] as rows, or one row for all."""

    push: Floats
    offset: Floats
    command: Floats
    targets: Floats
    kick: Floats | None = None


class Formulation(ABC):
    """The part that both forms share: the `limits` of the rows [v; limited moves; limited outputs less slacks].

    `is_plain` says that the model is well enough conditioned for a solver's word that the limits cannot be met.
    """

    is_plain = False

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        n, moves, m, p = tuning.horizon, tuning.moves, len(tuning.move_weights), len(tuning.output_weights)
        self._size = moves * m
        self._moved = (m * np.arange(moves)[:, None] + tuning.limited_moves).ravel()
        self._limited = (p * np.arange(n)[:, None] + tuning.limited_outputs).ravel()
        self.first_output = self._size + len(self._moved)
        # Which of the outputs, the moves and the inputs each row is.
        self.signal_of = np.concatenate(
            (p + m + np.arange(self._size) % m, p + self._moved % m, self._limited % p)
        )
        limits = np.hstack((tuning.output_limits, tuning.move_limits, tuning.limits))
        self.limits: Floats = limits.take(self.signal_of, axis=1)
        # An output that was steered onto its limit may be beyond it by round-off, once no move can reach it in time.
        leeway = LEEWAY / (1 + self._limited // p)
        self.limits[:, self.first_output :] += (
            [[-1], [1]] * leeway * np.abs(self.limits[:, self.first_output :])
        )
        self._no_moves = np.zeros(m)
        self.slack_weights = np.tile(tuning.soft_limits[tuning.soft_outputs], n)
        self._slack_of = np.equal.outer(tuning.limited_outputs, tuning.soft_outputs).astype(float)

    @abstractmethod
    def set_model(self, model: LinearModel) -> None:
        """Take a discrete model whose inputs are those that the MPC drives."""

    def room(self, now: Situation) -> Floats:
        """Lows and highs of the rows, as changes from now."""
        present: Floats = np.concatenate((now.offset, self._no_moves, now.command))
        room: Floats = self.limits - present[self.signal_of]
        return room

    def _bounds(self, now: Situation) -> Floats:
        """The room, but an input that cannot be inside its limits yet is fixed at its fastest way there."""
        bounds, tuning = self.room(now), self._tuning
        if not tuning.is_inside(now.command):
            fall, rise = np.kron(1 + np.arange(tuning.moves), tuning.move_limits)
            inputs, moves = bounds[:, : self._size], bounds[:, self._size : self.first_output]
            for is_forced, fastest in ((inputs[0] >= rise, rise), (inputs[1] <= fall, fall)):
                inputs[:, is_forced] = fastest[is_forced]
                moves[:, is_forced[self._moved]] = [[-np.inf], [np.inf]]  # they would only say the same
        return bounds


class Condensed(Formulation):
    """The states are eliminated, and the cost is ½|c|² about the optimum without limits. Small and dense.

    In their `units`, the rows are rows·c + response·parameters. The slacks come last in c.
    """

    def __init__(self, tuning: Tuning) -> None:
        super().__init__(tuning)
        self.trajectories = Trajectories(tuning)
        self._weights = np.tile(tuning.output_weights, tuning.horizon)
        self._chosen = np.concatenate((np.arange(self._size), self._moved, self._size + self._limited))
        self.slacks = np.zeros((len(self._chosen), len(self.slack_weights)))
        self.slacks[self.first_output :] = -np.kron(np.eye(tuning.horizon), self._slack_of)

    def limited_rows(self, table: Floats) -> Floats:
        """From a table of trajectories."""
        rows, m = table.take(self._chosen, axis=0), len(self._no_moves)
        if len(later := self._moved[len(self._tuning.limited_moves) :]):
            rows[self.first_output - len(later) : self.first_output] -= table[later - m]
        return rows

    def set_model(self, model: LinearModel) -> None:
        self._table = self.trajectories.whitened(model)
        self.is_plain = self.trajectories.is_plain
        limited, self._no_kick = self.limited_rows(self._table), np.zeros(len(model.a))
        rows = limited[:, : self._size]
        if len(self.slack_weights):
            rows = np.hstack((rows, self.slacks / np.sqrt(self.slack_weights)))
        self.units = units = np.sqrt(np.vecdot(rows, rows))
        if len(self._limited):  # no move reaches an output's first samples if the plant has a dead time
            outputs = units[self.first_output :].reshape(self._tuning.horizon, -1)
            np.maximum(outputs, outputs[: len(model.a) + 1].max(axis=0), out=outputs)
            sizes = np.nan_to_num(np.abs(self.limits), posinf=0).max(axis=0)
            units[units == 0] = np.where(sizes > 0, sizes, 1)[units == 0]
        column = units[:, None]
        self.rows, self.response = rows / column, limited[:, self._size :] / column

    def parameters(self, now: Situation) -> Floats:
        errors, strains = now.offset - now.targets[0], now.command - self._tuning.nominal_inputs
        return np.concatenate((errors, strains, now.push, self._no_kick if now.kick is None else now.kick))

    def qp(self, now: Situation) -> Nearest:
        size, free = self._size, self.response.dot(self.parameters(now))
        if len(now.targets) > 1:
            pulls = self._weights * (now.targets - now.targets[0]).ravel()
            free += self.rows[:, :size].dot(pulls.dot(self._table[size:, :size]))
        units = self.units[: len(now.command)]
        return Nearest(self.rows, free, self._bounds(now) / self.units, units, _level(now, units))


class Sparse(Formulation):
    """The states and outputs stay unknowns, after v and the slacks, and the dynamics are constraints.

    All is in the model's own units, from `Tuning.units`.
    """

    def __init__(self, tuning: Tuning) -> None:
        super().__init__(tuning)
        self._states = -1

    def _lay_out(self, model: LinearModel) -> None:
        """Fix the pattern. Entries 1 and −1 are themselves, and k ≥ 2 stands for the k-th model coefficient."""
        from scipy import sparse

        tuning, n, (p, nx), m = self._tuning, self._tuning.horizon, model.c.shape, model.b.shape[1]
        shapes = [(nx, nx), (nx, m), (p, nx), (p, m)]
        ends = 2 + np.cumsum([rows * columns for rows, columns in shapes])
        a, b, c, d = (
            np.arange(end - r * k, end).reshape(r, k) for end, (r, k) in zip(ends, shapes, strict=True)
        )

        def kron(left: Any, right: Any) -> Any:
            return sparse.kron(sparse.coo_matrix(left), sparse.coo_matrix(right), format="coo")

        each, eye = sparse.identity(n), sparse.identity
        held = eye(tuning.moves, format="csr")[tuning.held]
        moves = (eye(self._size) - sparse.eye(self._size, k=-m)).tocsr()
        blocks = [
            [eye(self._size), None, None, None],
            [moves[self._moved], None, None, None],
            [None, kron(each, -self._slack_of), None, eye(n * p, format="csr")[self._limited]],
            [kron(held, b), None, kron(sparse.eye(n, k=-1), a) - eye(n * nx), None],
            [kron(held, d), None, kron(each, c), -eye(n * p)],
        ]
        self._pattern = sparse.bmat(blocks, format="csc")
        self._pattern.sort_indices()
        self._entries = self._pattern.data.astype(int)
        of_moves = moves.T @ sparse.diags(np.tile(tuning.move_weights, tuning.moves)) @ moves
        others = np.concatenate((self.slack_weights, np.zeros(n * nx), np.tile(tuning.output_weights, n)))
        self._costs = sparse.block_diag((of_moves + sparse.diags(tuning.pull), sparse.diags(others)), "csc")
        self._costs.sort_indices()
        self._states = nx

    def set_model(self, model: LinearModel) -> None:
        if len(model.a) != self._states:
            self._lay_out(model)
        tuning, n = self._tuning, self._tuning.horizon
        self._units = x, u, y = units = tuning.units(model)
        self._row_units = np.concatenate((y, u, u))[self.signal_of]
        self._sizes = np.concatenate(
            (self._row_units[: self._size], *(np.tile(part, n) for part in (y[tuning.soft_outputs], x, y)))
        )
        self._hessian, self._rows = self._costs.copy(), self._pattern.copy()
        self._hessian.data *= self._sizes[self._hessian.indices] ** 2  # it links only signals of one unit
        coefficients = (matrix.ravel() for matrix in units.matrices(model))
        self._rows.data = np.concatenate(([0, 1], *coefficients, [-1]))[self._entries]

    def qp(self, now: Situation) -> SparseQp:
        tuning, limits, states = self._tuning, len(self.signal_of), self._units.states
        gradient, bounds = np.zeros(len(self._sizes)), np.zeros((2, self._rows.shape[0]))
        gradient[: self._size] = tuning.pull * np.tile(now.command - tuning.nominal_inputs, tuning.moves)
        of_outputs = gradient[-tuning.horizon * len(now.offset) :].reshape(tuning.horizon, -1)
        of_outputs[:] = tuning.output_weights * (now.offset - now.targets)
        bounds[:, :limits] = self._bounds(now) / self._row_units
        bounds[:, limits : limits + tuning.horizon * len(states)] = np.tile(
            -now.push / states, tuning.horizon
        )
        if now.kick is not None:
            bounds[:, limits : limits + len(states)] -= now.kick / states
        units = self._units.inputs
        about = units, _level(now, units), self._size, tuning.has_hard_outputs
        return SparseQp(self._hessian, gradient * self._sizes, self._rows, bounds, *about)


def _level(now: Situation, units: Floats) -> float:
    return math.hypot(*(now.command / units).tolist())
