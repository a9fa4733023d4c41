"""Model predictive control, on a fixed linear model or on one that is linearised again as the plant moves.

The successive-linearisation scheme is that of L. Wu and M. Nauta, "A rapid-prototype MPC tool based on gPROMS
platform". We depart from it in discretising exactly by default, since one Euler step is unstable on stiff
plants, and in offering an estimator, since a real plant does not show its state.
"""

import logging
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from importlib import import_module
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable
from plantloop.controllers.mpc_problem import Condensed, Situation, Sparse
from plantloop.controllers.mpc_settings import MpcSettings, Tuning, each
from plantloop.controllers.observers import (
    Belief,
    KalmanFilter,
    Observer,
    ReadStates,
    next_states,
    outputs_at,
)
from plantloop.controllers.qp import Daqp, Osqp, Status
from plantloop.errors import InputError, PlantError, unknown
from plantloop.linear import Floats, LinearModel

_log = logging.getLogger("plantloop")

Preview = Callable[[float], ArrayLike]
_SOLVERS = {"daqp": (Condensed, Daqp), "osqp": (Sparse, Osqp)}


class Mpc(ABC):
    """`step` takes the outputs, their set points, the measured disturbances, and the states if they are read.

    `drive` and `disturbances` name inputs of the model; its other inputs are taken to stay as they start.
    `initial` is the command before the first sample. `preview(t)` gives a row of set points for each of
    t, t + sample, ... t + horizon·sample; without it the present set points are held.

    After a step, `status` says how the solve ended, and `stage_cost` is the measured cost of the sample before.
    """

    def __init__(
        self,
        point: LinearModel,
        settings: MpcSettings,
        drive: Sequence[str] | None,
        disturbances: Sequence[str],
        initial: Sequence[float] | None,
        preview: Preview | None,
    ) -> None:
        drive = [name for name in point.inputs if name not in disturbances] if drive is None else drive
        for name in (*drive, *disturbances):
            if name not in point.inputs:
                raise InputError("its model has " + unknown("input", name, point.inputs))
        if len({*drive, *disturbances}) < len(drive) + len(disturbances):
            raise InputError("an input can be named only once among drive and disturbances")
        self._driven = [point.inputs.index(name) for name in drive]
        self._disturbed = [point.inputs.index(name) for name in disturbances]
        self._settings, self._point, self.preview = settings, point, preview
        self._tuning = Tuning(settings, len(drive), len(point.outputs))
        self._initial = (
            point.u0[self._driven] if initial is None else each("initial", initial, len(drive), "input")
        )
        self._size = (
            2 * len(point.outputs) + len(disturbances) + (settings.state == "plant") * len(point.states)
        )
        formulation, self._solver_type = _SOLVERS[settings.solver]
        self._formulation = formulation(self._tuning)
        self._positions = {name: i for i, name in enumerate(point.states)}
        if settings.discretization == "exact":
            import_module("scipy.linalg")  # now, so that the first sample is not late
        self.reset()

    @abstractmethod
    def _new_model(self, time: float, states: Floats, inputs: Floats) -> LinearModel | None:
        """The model to use from now on, or None to keep the present one."""

    def reset(self) -> None:
        settings, point = self._settings, self._point
        self.status, self.stage_cost = Status.SOLVED, 0.0
        self._inputs = point.u0.copy()
        self._inputs[self._driven] = self._initial
        self._solver = self._solver_type(settings.deadline)
        self._model: LinearModel | None = None
        self._owed: tuple[Floats, float] | None = None
        self._observer: Observer = (
            ReadStates(len(point.states), len(point.outputs), offset_free=settings.offset_free)
            if settings.state == "plant"
            else KalmanFilter(point.x0, self._driven, self._tuning, offset_free=settings.offset_free)
        )

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        began, tuning = perf_counter(), self._tuning
        if len(measured) != self._size:
            raise InputError(f"this MPC takes {self._size} measurements at a sample, not {len(measured)}")
        values, p = np.array(measured, dtype=float), len(tuning.output_weights)
        outputs, states = values[:p], values[2 * p + len(self._disturbed) :]
        targets = np.asarray(self.preview(time))[1:] if self.preview else values[None, p : 2 * p]
        if self._owed:
            self.stage_cost = (
                0.5 * float(tuning.output_weights @ (outputs - self._owed[0]) ** 2) + self._owed[1]
            )

        command = previous = self._inputs[self._driven]
        belief = self._observe(time, states, outputs)
        if self._disturbed and np.isfinite(values.sum()):
            self._inputs[self._disturbed] = values[2 * p : 2 * p + len(self._disturbed)]
        self.status = Status.FAILED
        if belief and np.isfinite(values.sum()):
            self.status, plan = self._solver.solve(
                self._formulation.qp(self._situation(belief, previous, targets))
            )
            if self._settings.deadline and perf_counter() - began > self._settings.deadline:
                self.status = Status.LATE
            if self.status is Status.SOLVED:
                move = np.minimum(
                    np.maximum(plan[: len(previous)], tuning.move_limits[0]), tuning.move_limits[1]
                )
                command = np.minimum(np.maximum(previous + move, tuning.limits[0]), tuning.limits[1])

        self._inputs[self._driven] = command
        if self._model:
            self._observer.predict(self._model, self._inputs)
        effort = (
            tuning.move_weights @ (command - previous) ** 2
            + tuning.input_weights @ (command - tuning.nominal_inputs) ** 2
        )
        self._owed = targets[0], 0.5 * float(effort)
        return command.tolist()  # type: ignore[no-any-return]

    def _observe(self, time: float, states: Floats, outputs: Floats) -> Belief | None:
        expected = self._observer.expected(states)
        try:
            model = self._new_model(time, expected, self._inputs) if np.isfinite(expected.sum()) else None
        except PlantError:  # the model's equations do not hold at this state
            return None
        if model is not None:
            self._adopt(model)
        return self._observer.correct(self._model, states, self._inputs, outputs) if self._model else None

    def _adopt(self, model: LinearModel) -> None:
        """Predict with only the states that link inputs to outputs. The observer follows them all."""
        sample, method = self._settings.sample, self._settings.discretization
        is_first = self._model is None
        linked = model.linked([model.inputs[i] for i in self._driven + self._disturbed])
        self._model = self._linked = model.discretize(sample, method)
        self._kept: slice | list[int] = slice(None)
        if linked is not model:
            self._linked = linked.discretize(sample, method)
            self._kept = [self._positions[name] for name in linked.states]
        driven = self._linked.changed(b=self._linked.b[:, self._driven], d=self._linked.d[:, self._driven])
        if is_first and not (driven.b.any() or driven.d.any()):
            _log.warning("in the MPC's first model, nothing that it drives reaches what it measures")
        self._formulation.set_model(driven)

    def _situation(self, belief: Belief, command: Floats, targets: Floats) -> Situation:
        """The states that are left out act on the others as they do now, throughout the horizon."""
        assert self._model is not None
        push = next_states(self._model, belief.states, self._inputs) - belief.states + belief.push
        offset = outputs_at(self._model, belief.states, self._inputs) + belief.bias
        return Situation(push[self._kept], offset, command, targets)


class LinearMpc(Mpc):
    """MPC on one linear model, continuous or discrete, whose state starts at `states`, or else at its x0.

    >>> from plantloop import LinearModel
    >>> tank = LinearModel([[-0.1]], [[0.2]], [[1.0]])
    >>> mpc = LinearMpc(tank, MpcSettings(sample=1.0, horizon=10, limits=(0.0, 1.0)))
    >>> (inflow,) = mpc.step(0.0, [0.0, 1.5])  # the level, then its set point
    >>> round(inflow, 6)
    1.0
    """

    def __init__(
        self,
        model: LinearModel,
        settings: MpcSettings,
        *,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        preview: Preview | None = None,
        states: Sequence[float] | None = None,
    ) -> None:
        self._fixed = model
        start = model if states is None else model.changed(x0=each("states", states, len(model.a), "state"))
        super().__init__(start, settings, drive, disturbances, initial, preview)
        model.discretize(
            settings.sample, settings.discretization
        )  # refuses another sample time now, not later

    def _new_model(self, time: float, states: Floats, inputs: Floats) -> LinearModel | None:
        return None if self._model else self._fixed


class SuccessiveMpc(Mpc):
    """MPC on a nonlinear model, linearised at the present state and the last command.

    `relinearize` is a number of samples, or the times in seconds at which to do it after the first sample.
    """

    def __init__(
        self,
        model: Linearizable,
        settings: MpcSettings,
        *,
        relinearize: int | Sequence[float] = 1,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        preview: Preview | None = None,
    ) -> None:
        if isinstance(relinearize, int) and relinearize < 1:
            raise InputError("relinearize must be at least 1 sample")
        self._source = model
        self._schedule = relinearize if isinstance(relinearize, int) else sorted(relinearize)
        n, m, p = len(model.states), len(model.inputs), len(model.outputs)
        point = LinearModel(
            *(np.zeros(shape) for shape in ((n, n), (n, m), (p, n))),
            states=[variable.name for variable in model.states],
            inputs=[variable.name for variable in model.inputs],
            x0=[variable.start for variable in model.states],
            u0=[variable.start for variable in model.inputs],
        )
        super().__init__(point, settings, drive, disturbances, initial, preview)

    def reset(self) -> None:
        super().reset()
        self._samples, self._period = -1, -1

    def _new_model(self, time: float, states: Floats, inputs: Floats) -> LinearModel | None:
        self._samples += 1
        if isinstance(self._schedule, int):
            period = self._samples // self._schedule
        else:
            period = bisect_right(self._schedule, time)
        if period == self._period:
            return None
        model = self._source.linearize(time, states, inputs)
        self._period = period
        return model
