"""Model predictive control on a plant's nonlinear equations, which may also minimise an economic cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable
from plantloop.controllers.estimation.observers import Belief, Observer
from plantloop.controllers.mpc.collocation import Collocation, Cost, Present, Shape
from plantloop.controllers.mpc.law import Preview, SuccessiveMpc
from plantloop.controllers.mpc.nonlinear_sizes import Scaling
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
        shape = Shape(settings.sample, elements, self.delay, self.driven.tolist(), cost, list(price_names))
        first = self._source.linearize(time, self._point.x0, self.first_inputs).discretize(settings.sample)
        self._scaling = Scaling(equations, self.tuning, shape, first)
        self._program = Collocation(equations, self.tuning, shape)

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
            self._scaling.forget()

    def _observe(self, time: float, states: Floats, outputs: Floats) -> Belief | None:
        self._time, self._outputs = time, outputs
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
        status, command = self._program.solve(
            self._present, self._scaling.sizes(self._present, self._outputs)
        )
        if status in (Status.FAILED, Status.CAPPED) and not self.settings.iterations:
            self._scaling.size_states_otherwise()
            again, command = self._program.solve(
                self._present, self._scaling.sizes(self._present, self._outputs)
            )
            status = again if again is Status.SOLVED else status
        return status, command - now.command
