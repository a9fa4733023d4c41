"""The Kalman filter, with the constant disturbances that make an MPC offset-free."""

import math

import numpy as np

from plantloop.controllers.estimation.gains import FilterSettings, SteadyGain, VaryingGain, augmented
from plantloop.controllers.estimation.observers import Augmented, Belief
from plantloop.linear import Floats, LinearModel
from plantloop.scaling import inverse_of


class KalmanFilter:
    """With z the states' distance from x0 and then the disturbances, and e the surprise in the outputs:

        z[k|k] = z[k] + M·e        z[k+1] = A·z[k|k] + B·(u − u0) + drift + kick·e

    M and the kick come from the noise that an identified model brings along, or else from the settings. The filter
    is the extended one when its model is linearised again at each estimate.

    It starts at the states of its `point`. If those are only a guess, it first moves them, and the disturbances, by as
    much as a plant at rest would differ for its first inputs and outputs. An identified model's are always a guess.
    """

    _a: Floats
    _c: Floats

    def __init__(self, point: LinearModel, settings: FilterSettings, *, is_guess: bool) -> None:
        self._settings, self._origin, self._count = settings, point.x0, len(point.x0)
        self._estimate = np.zeros(self._count)
        self._model: LinearModel | None = None
        self._kick: Floats | None = None
        self._is_identified = point.noise is not None
        self._is_guess = self._is_identified or (is_guess and settings.offset_free)
        if self._is_identified:
            self._follow(point)  # so that a model with no stable filter is refused now

    def expected(self, states: Floats) -> Floats:
        return self._origin + self._estimate[: self._count]

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        self._follow(model)
        n, moved = self._count, inputs - model.u0
        seen = outputs - model.y0 - model.d.dot(moved)
        if math.isfinite(seen.dot(seen)):
            if self._is_guess:
                rest, to_rest = self._rest(model)
                sides = np.concatenate((model.b @ moved + model.drift, seen))
                self._estimate, self._is_guess = rest + to_rest @ sides, False
            change, self._kick = self._gain.answer(seen - self._c.dot(self._estimate), self._c)
            self._estimate = self._estimate + change
        disturbances = self._estimate[n:]
        push, bias = self._a[:n, n:].dot(disturbances), self._c[:, n:].dot(disturbances)
        return Belief(
            model.x0 + self._estimate[:n], push, bias, None if self._kick is None else self._kick[:n]
        )

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        self._follow(model)
        estimate = self._a.dot(self._estimate)
        estimate[: self._count] += model.b.dot(inputs - model.u0) + model.drift
        if math.isfinite(sum(estimate.tolist())):
            self._estimate = estimate if self._kick is None else estimate + self._kick
            self._gain.advance(self._a)
        self._kick = None

    def augmented(self, model: LinearModel) -> Augmented:
        self._follow(model)
        tables = self._gain.tables() | {"start": self._estimate}
        if self._is_guess:
            tables["rest"], tables["to_rest"] = self._rest(model)
        return Augmented("steady" if self._is_identified else "varying", self._a, self._c, tables)

    def _rest(self, model: LinearModel) -> tuple[Floats, Floats]:
        """The estimate that balances the model is rest + to_rest·[B·(u − u0) + drift; what the outputs show].

        The outputs are matched only by a filter that is offset-free. A linearised plant may really be drifting.
        """
        n, (rows, columns) = self._count, self._gain.units
        balance = np.vstack(((np.eye(len(self._a)) - self._a)[:n], self._c))
        used, to_rest = len(balance) if self._settings.offset_free else n, np.zeros(balance.T.shape)
        to_rest[:, :used] = inverse_of(balance[:used], rows[:used], columns)
        return -to_rest[:, :n] @ model.drift * (not self._is_identified), to_rest

    def _follow(self, model: LinearModel) -> None:
        if model is self._model:
            return
        if self._model is None:
            kind = SteadyGain if self._is_identified else VaryingGain
            self._gain: SteadyGain | VaryingGain = kind(model, self._settings)
            self._estimate = np.pad(self._estimate, (0, self._gain.placing.shape[1]))
        n = self._count
        self._estimate[:n] += self._origin - model.x0
        self._model, self._origin = model, model.x0
        self._a, self._c = augmented(model, self._settings.driven, self._gain.placing)
        self._gain.follow(model, self._a)
