"""Model predictive control, on a fixed linear model or on one that is linearised again as the plant moves.

The successive-linearisation scheme is that of L. Wu and M. Nauta, "A rapid-prototype MPC tool based on gPROMS
platform". We depart from it in discretising exactly by default, since one Euler step is unstable on stiff
plants, and in offering an estimator, since a real plant does not show its state.

The dead band and the delay are those of M. Urich's thesis (Lehigh University, 2018), section 5.4. It makes up
for a delay of one sample by applying the second move of the plan. So do we, but with the first move fixed at what
is already under way, where the thesis leaves it free.
"""

import logging
import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from importlib import import_module
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Linearizable
from plantloop.controllers.arguments import each
from plantloop.controllers.estimation.gains import FilterSettings
from plantloop.controllers.estimation.kalman import KalmanFilter
from plantloop.controllers.estimation.observers import Belief, Observer, ReadStates
from plantloop.controllers.mpc.backends import BACKENDS
from plantloop.controllers.mpc.problem import Situation
from plantloop.controllers.mpc.qp import Status
from plantloop.controllers.mpc.settings import MOST_PREDICTED, MpcSettings, Tuning
from plantloop.differences import template_of
from plantloop.errors import InputError, PlantError, unknown
from plantloop.linear import Floats, LinearModel, next_states

_log = logging.getLogger("plantloop")

Preview = Callable[[float], ArrayLike]


class Prediction(NamedTuple):
    """The `whole` model made discrete, and the `model` from the driven inputs through its `kept` states."""

    whole: LinearModel
    model: LinearModel
    kept: slice | list[int]


class Mpc(ABC):
    """`step` takes the outputs, their set points, the measured disturbances, and the states if they are read.

    `drive` and `disturbances` name inputs of the model; its other inputs are taken to stay as they start.
    `initial` is the command before the first sample. `preview(t)` gives a row of set points for each of
    t, t + sample, ... t + horizon·sample; without it the present set points are held.

    After a step, `status` says how the solve ended, and `stage_cost` is the measured cost of the sample before.
    `is_resting` says that nothing was solved, since the outputs were in the dead band. The read-only `sample` is
    the sample time of its settings, in seconds.
    """

    _knows_start = False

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
        self.driven = np.array([point.inputs.index(name) for name in drive], dtype=int)
        self.disturbed = [point.inputs.index(name) for name in disturbances]
        self.settings, self._point, self.preview = settings, point, preview
        self.tuning = Tuning(settings, len(drive), len(point.outputs))
        self.first_inputs = point.u0.copy()
        if initial is not None:
            self.first_inputs[self.driven] = each("initial", initial, len(drive), "input")
        self._size = (
            2 * len(point.outputs) + len(disturbances) + (settings.state == "plant") * len(point.states)
        )
        self.delay = point.delay if settings.delay is None else settings.delay
        if not 0 <= self.delay <= MOST_PREDICTED:
            raise InputError(f"delay must be from 0 to {MOST_PREDICTED} samples")
        if settings.discretization == "exact":
            import_module("scipy.linalg")  # now, so that the first sample is not late
        self.reset()

    @property
    def sample(self) -> float:
        """The sample time that it is built for, in seconds."""
        return self.settings.sample

    def __getstate__(self) -> dict[str, object]:
        """A copy gets a solver of its own, since those hold native memory."""
        return {key: value for key, value in vars(self).items() if key != "_backend"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._backend = BACKENDS[self.settings.solver](self.tuning)
        if self._model:
            self._adopt(self._model)

    @abstractmethod
    def _new_model(self, time: float, states: Floats, inputs: Floats, outputs: Floats) -> LinearModel | None:
        """The model to use from now on, or None to keep the present one."""

    def _new_observer(self, model: LinearModel) -> Observer:
        offset_free = self.settings.offset_free
        if self.settings.state == "plant":
            return ReadStates(len(model.states), len(model.outputs), offset_free=offset_free)
        tuning, driven = self.tuning, self.driven.tolist()
        weights = tuning.output_weights, tuning.move_weights + tuning.input_weights
        settings = FilterSettings(driven, offset_free, tuning.horizon, *weights, *tuning.noises)
        return KalmanFilter(model, settings, is_guess=not self._knows_start)

    def reset(self) -> None:
        self.status, self.stage_cost, self.is_resting = Status.SOLVED, 0.0, False
        self._inputs = self.first_inputs.copy()  # as last commanded or measured
        self._acting = self._inputs.copy()
        self._under_way = deque([self._acting] * self.delay)
        self._backend = BACKENDS[self.settings.solver](self.tuning)
        self._model: LinearModel | None = None
        self._owed: tuple[list[float], list[float], list[float]] | None = None
        self._observer = self._new_observer(self._point)

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        began, tuning = perf_counter(), self.tuning
        if len(measured) != self._size:
            raise InputError(f"this MPC takes {self._size} measurements at a sample, not {len(measured)}")
        values, p = np.array(measured, dtype=float), len(tuning.output_weights)
        outputs, states = values[:p], values[2 * p + len(self.disturbed) :]
        targets = np.asarray(self.preview(time))[1:] if self.preview else values[None, p : 2 * p]
        if self._owed:
            self.stage_cost = tuning.stage_cost(outputs.tolist(), *self._owed)

        command = previous = self._inputs[self.driven]
        belief, is_finite = self._observe(time, states, outputs), math.isfinite(sum(measured))
        if self.disturbed and is_finite:
            self._inputs[self.disturbed] = values[2 * p : 2 * p + len(self.disturbed)]
        self.status, self.is_resting = Status.FAILED, False
        if belief and is_finite:
            ahead = targets
            if self.preview and self.delay:
                ahead = np.asarray(self.preview(time + self.delay * self.settings.sample))[1:]
            if self._may_rest(outputs, ahead, previous):
                self.status, self.is_resting = Status.SOLVED, True
            else:
                command = self._solve(self._situation(belief, previous, ahead), began)

        self._inputs[self.driven] = limited = tuning.limited(command.tolist(), last := previous.tolist())
        self._under_way.append(self._inputs.copy())
        self._acting = self._under_way.popleft()
        if self._model:
            self._observer.predict(self._model, self._acting)
        self._owed = targets[0].tolist(), limited, last
        return limited.copy()

    def _may_rest(self, outputs: Floats, targets: Floats, command: Floats) -> bool:
        tuning = self.tuning
        if tuning.dead_band is None or (np.abs(outputs - targets) > tuning.dead_band).any():
            return False
        limited = ((command, tuning.limits), (outputs, tuning.output_limits))
        return all(((low <= values) & (values <= high)).all() for values, (low, high) in limited)

    def _plan(self, now: Situation) -> tuple[Status, Floats]:
        """The status, and the next moves."""
        return self._backend.solve(now)

    def _solve(self, now: Situation, began: float) -> Floats:
        """The new command, before its limits. It is the last one if there is no answer in time."""
        deadline = self.settings.deadline
        self.status, moves = self._plan(now)
        if deadline and perf_counter() - began > deadline:
            self.status = Status.LATE
        return now.command + moves if self.status is Status.SOLVED else now.command

    def _observe(self, time: float, states: Floats, outputs: Floats) -> Belief | None:
        expected = self._observer.expected(states)
        try:
            model = (
                self._new_model(time, expected, self._acting, outputs)
                if math.isfinite(sum(expected.tolist()))
                else None
            )
        except PlantError:  # the model's equations do not hold at this state
            return None
        if model is not None:
            self._adopt(model)
        return self._observer.correct(self._model, states, self._acting, outputs) if self._model else None

    def prediction(self, model: LinearModel) -> Prediction:
        """It predicts with only the states that link inputs to outputs. The observer follows them all."""
        sample, method = self.settings.sample, self.settings.discretization
        linked = model.linked([model.inputs[i] for i in self.driven.tolist() + self.disturbed])
        whole = model.discretize(sample, method)
        kept: slice | list[int] = slice(None)
        if linked is model:
            linked = whole
        else:
            positions = {name: i for i, name in enumerate(model.states)}
            linked, kept = linked.discretize(sample, method), [positions[name] for name in linked.states]
        driven = linked.changed(b=linked.b.take(self.driven, axis=1), d=linked.d.take(self.driven, axis=1))
        return Prediction(whole, driven, kept)

    def _adopt(self, model: LinearModel) -> None:
        is_first = self._model is None
        self._model, driven, self._kept = self.prediction(model)
        if is_first and not (driven.b.any() or driven.d.any()):
            _log.warning("in the MPC's first model, nothing that it drives reaches what it measures")
        self._backend.set_model(driven)

    def _situation(self, belief: Belief, command: Floats, targets: Floats) -> Situation:
        """The states that are left out act on the others as they do now, throughout the horizon."""
        assert self._model is not None
        states, kick = belief.states, belief.kick
        for inputs in self._under_way:
            states = next_states(self._model, states, inputs) + belief.push
            states, kick = states if kick is None else states + kick, None
        model = self._model
        x, u = states - model.x0, self._inputs - model.u0
        push = model.a.dot(x) - x + model.b.dot(u) + model.drift + belief.push
        offset = model.y0 + model.c.dot(x) + model.d.dot(u) + belief.bias
        return Situation(
            push[self._kept], offset, command, targets, kick if kick is None else kick[self._kept]
        )


class LinearMpc(Mpc):
    """MPC on one linear model, continuous or discrete, whose state starts at `states`.

    Without them it starts at the model's x0. If it is offset-free, it then takes any difference of the first inputs and
    outputs from u0 and y0 to be that of a plant at rest.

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
        self._fixed, self._knows_start = model, states is not None
        start = model if states is None else model.changed(x0=each("states", states, len(model.a), "state"))
        model.discretize(settings.sample, settings.discretization)  # refuses another sample time now
        super().__init__(start, settings, drive, disturbances, initial, preview)

    def bank(self) -> list[tuple[LinearModel, Observer]]:
        """Its one model, with a new observer."""
        return [(self._fixed, self._new_observer(self._point))]

    def _new_model(self, time: float, states: Floats, inputs: Floats, outputs: Floats) -> LinearModel | None:
        return None if self._model else self._fixed


class SuccessiveMpc(Mpc):
    """MPC on a nonlinear model, linearised at the present state and the last command.

    `relinearize` is a number of samples, or the times in seconds at which to do it after the first sample.
    """

    _knows_start = True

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
        sides = model.states, model.inputs, model.outputs
        x0, u0 = (np.array([variable.start for variable in side], dtype=float) for side in sides[:2])
        point = template_of(*([variable.name for variable in side] for side in sides)).changed(x0=x0, u0=u0)
        super().__init__(point, settings, drive, disturbances, initial, preview)

    def reset(self) -> None:
        super().reset()
        self._samples, self._period = -1, -1

    def _new_model(self, time: float, states: Floats, inputs: Floats, outputs: Floats) -> LinearModel | None:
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
