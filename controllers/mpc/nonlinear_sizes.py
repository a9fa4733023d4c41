"""The units in which the nonlinear MPC's solver sees its problem.

IPOPT keeps away from each limit by a barrier, which is a fixed share of the cost's size. If that size came from a
generous limit, or from a price that has since fallen, the barrier would move the answer and the solver would not know.
So the sizes follow what is at stake.
"""

import math

import casadi as ca
import numpy as np

from plantloop.controllers.mpc.collocation import Present, Shape, Sizes
from plantloop.controllers.mpc.settings import Tuning
from plantloop.equations import Equations
from plantloop.linear import Floats, LinearModel

_GENEROUS = 16  # limits that are no further apart than so many times what is needed give the size
_RUNG = 4.0  # sizes change by such factors, since each change costs a cold start


def _on_a_rung(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(_RUNG ** np.ceil(np.log(values) / np.log(_RUNG)))


class Scaling:
    """The `first` model is the discrete one at the start."""

    def __init__(self, equations: Equations, tuning: Tuning, shape: Shape, first: LinearModel) -> None:
        self._equations, self._tuning, self._shape, self._first = equations, tuning, shape, first
        prompt = first.c @ first.b[:, shape.driven] + first.d[:, shape.driven]
        # What a step of each input costs, over its square.
        self._curvatures = tuning.output_weights @ prompt**2 + tuning.move_weights + tuning.input_weights
        self._worth = np.where(self._curvatures > 0, self._curvatures, np.inf) ** -0.5
        ranges = np.ptp(tuning.limits, axis=0)
        self._ranges = np.where(ranges > 0, ranges, np.inf)
        self._slope = self._slope_of_cost() if shape.cost else None
        self.forget()

    def forget(self) -> None:
        self._needed, self._by_reach = np.zeros(len(self._ranges)), False
        self._economic = 0.0
        self._sizes: Sizes | None = None

    def size_states_otherwise(self) -> None:
        """By how far the inputs can move them, in the place of their nominals, or else the other way round."""
        self._by_reach, self._sizes = not self._by_reach, None

    def _slope_of_cost(self) -> ca.Function:
        """Of the prices and the time: the most that a variable adds to the economic cost, if it moves by its size."""
        equations, shape = self._equations, self._shape
        assert shape.cost
        names = [*equations.outputs, *equations.inputs]
        sizes = np.concatenate((equations.output_sizes, equations.input_sizes))
        at, given = ca.SX.sym("at", len(names)), ca.SX.sym("given", len(shape.prices) + 1)
        values = dict(zip([*names, *shape.prices, "time"], ca.vertsplit(ca.vertcat(at, given)), strict=True))
        slopes = ca.substitute(ca.gradient(ca.SX(shape.cost(values)), at), at, ca.SX(sizes))
        return ca.Function("slope", [given], [ca.mmax(ca.fabs(slopes * sizes))])

    def sizes(self, now: Present, outputs: Floats) -> Sizes:
        """The same object, for as long as they hold."""
        economic = 0.0
        if self._slope:
            slope = float(self._slope([*np.abs(now.prices).max(axis=0), now.time]))
            economic = float(_on_a_rung(np.array(slope))) if math.isfinite(slope) else 0.0
        stake = ((outputs - now.targets) ** 2).dot(self._tuning.output_weights).max()
        # The command itself, and a step that costs as much as the error does.
        needed = np.fmax(np.abs(now.inputs[-1, self._shape.driven]), math.sqrt(stake) * self._worth)
        if self._sizes is None or economic != self._economic or (needed > self._needed).any():
            self._needed, self._economic = np.fmax(self._needed, _on_a_rung(needed)), economic
            sizes = self._sized()
            if self._sizes is None or not np.array_equal(np.hstack(sizes), np.hstack(self._sizes)):
                self._sizes = sizes
        return self._sizes

    def _sized(self) -> Sizes:
        nominals = self._equations.input_sizes[self._shape.driven]
        wanted = np.where(self._needed > 1e-3 * np.minimum(nominals, self._ranges), self._needed, nominals)
        inputs = np.where(self._ranges <= _GENEROUS * wanted, self._ranges, wanted)
        squares = self._curvatures * inputs**2
        cost = (squares[squares > 0].min() if squares.any() else 0.0) + self._economic
        return Sizes(
            self._reach(inputs) if self._by_reach else self._equations.state_sizes, inputs, cost or 1.0
        )

    def _reach(self, inputs: Floats) -> Floats:
        model = self._first
        moved, largest = np.zeros((len(model.a), len(inputs))), np.zeros(len(model.a))
        for _ in range(min(self._tuning.horizon, len(model.a) + 3)):
            moved = model.a @ moved + model.b[:, self._shape.driven] * inputs
            largest = np.maximum(largest, np.abs(moved).max(axis=1))
        return np.where(np.isfinite(largest) & (largest > 0), largest, self._equations.state_sizes)
