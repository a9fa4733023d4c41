"""Model predictive control on a plant's nonlinear equations, which may also minimise an economic cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable
from plantloop.controllers.estimation.observers import Belief, Observer
from plantloop.controllers.mpc.collocation import Collocation, Cost, Present, Shape
from plantloop.controllers.mpc.law import Preview, SuccessiveMpc
from plantloop.controllers.mpc.problem import Situation
from plantloop.controllers.mpc.qp import Status
from plantloop.controllers.mpc.settings import MpcSettings, Tuning
from plantloop.equations import Equations
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel
from plantloop.scaling import exponential

MOST_UNKNOWNS = 50_000


class NonlinearMpc(SuccessiveMpc):
    """It minimises the cost of `MpcSettings` over the `equations`, and adds any `cost` for each sample.

    The `model` is the same plant, which its observer linearises. The outputs of the equations begin with those of
    the model. `prices(t)` has a row for each of t, t + sample, ... t + horizon·sample, and a column for each of
    `price_names`. The equations are solved in so many `elements` of a sample.
    """

    def __init__(
        self,
        model: Linearizable,
        equations: Equations,
        settings: MpcSettings,
        *,
        cost: Cost | None = None,
        price_names: Sequence[str] = (),
        prices: Callable[[float], ArrayLike] | None = None,
        elements: int = 1,
        time: float = 0.0,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        preview: Preview | None = None,
    ) -> None:
        self._program: Collocation | None = None
        super().__init__(
            model, settings, drive=drive, disturbances=disturbances, initial=initial, preview=preview
        )
        if (list(self._point.states), list(self._point.inputs)) != (equations.states, equations.inputs):
            raise InputError("its equations have other states or inputs than its model")
        size = (
            3 * elements * (self.delay + settings.horizon) * (len(equations.states) + len(equations.unknowns))
        )
        if size > MOST_UNKNOWNS:
            raise InputError(
                f"its problem has {size} unknowns, beyond the limit of {MOST_UNKNOWNS}. Shorten the horizon"
            )
        self._equations, self.prices, self._cost = equations, prices, cost
        ranges = np.ptp(self.tuning.limits, axis=0)
        sizes = np.where((ranges > 0) & np.isfinite(ranges), ranges, equations.input_sizes[self.driven])
        shape = Shape(
            settings.sample, elements, self.delay, self.driven.tolist(), sizes, 1.0, cost, list(price_names)
        )
        self._program = Collocation(
            equations, self.tuning, shape._replace(cost_size=self._cost_size(shape, time))
        )

    def _cost_size(self, shape: Shape, time: float) -> float:
        """What a step of an input by its size costs. So a common factor on the weights changes nothing."""
        tuning, equations = self.tuning, self._equations
        model = self._source.linearize(time, self._point.x0, self.first_inputs).discretize(shape.sample)
        first = model.c @ model.b[:, self.driven] + model.d[:, self.driven]
        squares = (
            tuning.output_weights @ first**2 + tuning.move_weights + tuning.input_weights
        ) * shape.input_sizes**2
        size = squares[squares > 0].min(initial=np.inf) if squares.any() else 0.0
        if shape.cost:
            names = [*equations.outputs, *equations.inputs]
            sizes, at = (
                np.concatenate((equations.output_sizes, equations.input_sizes)),
                ca.SX.sym("at", len(names)),
            )
            prices = np.abs(self._prices_at(time)).max(axis=0).tolist()
            values = dict(
                zip([*names, *shape.prices, "time"], [*ca.vertsplit(at), *prices, time], strict=True)
            )
            slopes = (
                ca.Function("slopes", [at], [ca.gradient(ca.SX(shape.cost(values)), at)])(sizes)
                .full()
                .ravel()
            )
            size += np.nan_to_num(np.abs(slopes * sizes), posinf=0).max()
        return float(size) or 1.0

    def _prices_at(self, time: float) -> Floats:
        return (
            np.asarray(self.prices(time), dtype=float)[:-1]
            if self.prices
            else np.zeros((self.tuning.horizon, 0))
        )

    def _new_observer(self, model: LinearModel) -> Observer:
        """With only an economic cost, no weight says how far the filter may trust an output."""
        own = self.tuning
        if not own.output_weights.any():
            self.tuning = Tuning(
                replace(self.settings, output_weights=1.0), len(self.driven), len(model.outputs)
            )
        try:
            return super()._new_observer(model)
        finally:
            self.tuning = own

    def reset(self) -> None:
        super().reset()
        if self._program:
            self._program.forget()

    def _observe(self, time: float, states: Floats, outputs: Floats) -> Belief | None:
        self._time = time
        if self.settings.state == "plant" and not self.settings.offset_free:  # there is nothing to estimate
            return Belief(states, np.zeros(len(states)), np.zeros(len(outputs)))
        return super()._observe(time, states, outputs)

    def _adopt(self, model: LinearModel) -> None:
        self._rates, self._model = model.a, model.discretize(self.sample)

    def _situation(self, belief: Belief, command: Floats, targets: Floats) -> Situation:
        push, n = belief.push, len(belief.states)
        if push.any():  # it acts over a sample, and the equations need the rate that does the same
            block = np.block([[self._rates, np.eye(n)], [np.zeros((n, 2 * n))]])
            push = np.linalg.lstsq(exponential(self.sample * block)[:n, n:], push)[0].astype(float)
        self._present = Present(
            self._time,
            belief.states,
            np.array([*self._under_way, self._inputs]),
            push,
            belief.bias,
            np.broadcast_to(targets, (self.tuning.horizon, targets.shape[1])),
            self._prices_at(self._time + self.delay * self.sample),
        )
        return Situation(push, belief.bias, command, targets)

    def _plan(self, now: Situation) -> tuple[Status, Floats]:
        assert self._program
        status, command = self._program.solve(self._present)
        return status, command - now.command
