"""The Kalman filter of an identified model, whose noise is known, in its steady state."""

import math

import numpy as np

from plantloop.controllers.estimation.observers import Augmented, Belief, inverse_of
from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.units import units_of
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel


class SteadyKalmanFilter:
    """With z the deviation of the states and then the disturbances, and e the surprise in the outputs:

        z[k|k] = z[k] + M·e        z[k+1] = A·z[k|k] + B·u + kick·e

    The kick is there because an identified model's state and output noises are correlated. Without disturbances,
    A·M + kick is the model's own Kalman gain. To be offset-free there is an integrating disturbance on each
    output, which suits a stable model. The plant is taken to be at rest at the first sample.
    """

    def __init__(self, model: LinearModel, tuning: Tuning, *, offset_free: bool) -> None:
        from scipy.linalg import block_diag, solve_discrete_are

        assert model.noise is not None
        (p, n), count = model.c.shape, len(model.c) * offset_free
        self._a = block_diag(model.a, np.eye(count))
        self._b = np.vstack((model.b, np.zeros((count, len(model.u0)))))
        self._c = np.hstack((model.c, np.eye(p, count)))
        self._drift = np.concatenate((model.drift, np.zeros(count)))

        spreads = np.sqrt(np.diag(model.noise)[n:])
        measurement, disturbance = tuning.noises(spreads)
        scales = np.concatenate((np.ones(n), measurement / spreads))
        noise = model.noise * scales * scales[:, None]
        q, r = block_diag(noise[:n, :n], np.diag(disturbance[:count] ** 2)), noise[n:, n:]
        s = np.vstack((noise[:n, n:], np.zeros((count, p))))
        unforced = model.changed(b=0 * model.b, d=0 * model.d)
        states = units_of(unforced, measurement**-2, np.ones(len(model.u0)), tuning.horizon).states
        z, y = np.append(states, measurement[:count]), measurement  # the units in which it is solved for
        a, c = self._a * z / z[:, None], self._c * z / y[:, None]
        q, r, s = q / np.outer(z, z), r / np.outer(y, y), s / np.outer(z, y)
        try:
            doubt = solve_discrete_are(a.T, c.T, (q + q.T) / 2, (r + r.T) / 2, s=s)
            inverse = np.linalg.inv(c @ doubt @ c.T + r) / y
        except (np.linalg.LinAlgError, ValueError):
            raise InputError("its model has no stable Kalman filter. Try  offset_free: false") from None
        self._gain, self._kick_gain = z[:, None] * (doubt @ c.T @ inverse), z[:, None] * (s @ inverse)
        self._count, self._no_push, self._no_bias = n, np.zeros(n), np.zeros(p)
        self._estimate = self._kick = self._no_kick = np.zeros(n + count)
        self._has_started = False
        self._to_rest = inverse_of(np.vstack(((np.eye(n + count) - self._a)[:n], self._c[:count])), z, z)

    def expected(self, states: Floats) -> Floats:
        return self._estimate[: self._count]

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        n, moved = self._count, inputs - model.u0
        seen = outputs - model.y0 - model.d.dot(moved)
        if math.isfinite(seen.dot(seen)):
            if not self._has_started:
                self._estimate, self._has_started = self._at_rest(moved, seen), True
            surprise = seen - self._c.dot(self._estimate)
            self._estimate, self._kick = (
                self._estimate + self._gain.dot(surprise),
                self._kick_gain.dot(surprise),
            )
        bias = self._estimate[n:] if len(self._estimate) > n else self._no_bias
        return Belief(model.x0 + self._estimate[:n], self._no_push, bias, self._kick[:n])

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        self._estimate = (
            self._a.dot(self._estimate) + self._b.dot(inputs - model.u0) + self._drift + self._kick
        )
        self._kick = self._no_kick

    def augmented(self, model: LinearModel) -> Augmented:
        tables = {"gain": self._gain, "kick_gain": self._kick_gain, "at_rest": self._to_rest}
        return Augmented("steady", self._a, self._c, tables)

    def _at_rest(self, moved: Floats, seen: Floats) -> Floats:
        """The outputs are matched only if there are disturbances to match them with."""
        sides = np.concatenate(((self._b @ moved + self._drift)[: self._count], seen))
        return self._to_rest @ sides[: len(self._a)]
