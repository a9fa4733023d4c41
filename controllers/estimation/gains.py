"""The two sources of a Kalman filter's gain: the noise of an identified model, and noise that is assumed.

Each also places the filter's integrating disturbances (Pannocchia and Rawlings, 2003). Its `placing` has a column
for each, and a row for each driven input and then each output. Its `units` are those of the states and outputs, and
those of the states and disturbances.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from plantloop.controllers.units import samples_to_grow, units_of
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel
from plantloop.scaling import rank_of

_FIRST_DOUBT = 100.0  # the variance of the first estimate, in horizons of process noise
_MOST_GROWTH = 20.0  # an unstable plant's horizon counts only until it has grown by this much


class FilterSettings(NamedTuple):
    """The weights and the horizon are the controller's, and say how large each signal is."""

    driven: list[int]
    offset_free: bool
    horizon: int
    output_weights: Floats
    input_weights: Floats
    measurement_noise: Floats | None
    disturbance_noise: Floats | None

    def noises(self, typical: Floats) -> tuple[Floats, Floats]:
        """Those of measurements and of disturbances, given what is typical of the first."""
        measurement = typical if self.measurement_noise is None else self.measurement_noise
        return measurement, measurement if self.disturbance_noise is None else self.disturbance_noise


def augmented(model: LinearModel, driven: list[int], placing: Floats) -> tuple[Floats, Floats]:
    """A and C of the states and then the disturbances."""
    n, on_inputs, on_outputs = len(model.a), placing[: len(driven)], placing[len(driven) :]
    a = np.eye(n + placing.shape[1])
    a[:n, :n], a[:n, n:] = model.a, model.b[:, driven] @ on_inputs
    return a, np.concatenate((model.c, model.d[:, driven] @ on_inputs + on_outputs), axis=1)


class SteadyGain:
    """The disturbances sit on the outputs, which suits a stable model.

    There is a kick because an identified model's state and output noises are correlated. Without disturbances,
    A·M + kick is the model's own Kalman gain.
    """

    def __init__(self, model: LinearModel, settings: FilterSettings) -> None:
        from scipy.linalg import block_diag, solve_discrete_are

        assert model.noise is not None
        (p, n), count = model.c.shape, len(model.c) * settings.offset_free
        self.placing = np.eye(len(settings.driven) + p, count, -len(settings.driven))
        spreads = np.sqrt(np.diag(model.noise)[n:])
        measurement, disturbance = settings.noises(spreads)
        scales = np.concatenate((np.ones(n), measurement / spreads))
        noise = model.noise * scales * scales[:, None]
        q, r = block_diag(noise[:n, :n], np.diag(disturbance[:count] ** 2)), noise[n:, n:]
        s = np.vstack((noise[:n, n:], np.zeros((count, p))))
        unforced = model.changed(b=0 * model.b, d=0 * model.d)
        states = units_of(unforced, measurement**-2, np.ones(len(model.u0)), settings.horizon).states
        z, y = np.append(states, measurement[:count]), measurement  # the units in which it is solved for
        self.units, (a, c) = (np.append(states, y), z), augmented(model, settings.driven, self.placing)
        a, c = a * z / z[:, None], c * z / y[:, None]
        q, r, s = q / np.outer(z, z), r / np.outer(y, y), s / np.outer(z, y)
        try:
            doubt = solve_discrete_are(a.T, c.T, (q + q.T) / 2, (r + r.T) / 2, s=s)
            inverse = np.linalg.inv(c @ doubt @ c.T + r) / y
        except (np.linalg.LinAlgError, ValueError):
            raise InputError("its model has no stable Kalman filter. Try  offset_free: false") from None
        self._gain, self._kick_gain = z[:, None] * (doubt @ c.T @ inverse), z[:, None] * (s @ inverse)

    def answer(self, surprise: Floats, c: Floats) -> tuple[Floats, Floats | None]:
        """The change of the estimate, and the kick."""
        return self._gain.dot(surprise), self._kick_gain.dot(surprise)

    def follow(self, model: LinearModel, a: Floats) -> None:
        """Its model never changes."""

    def advance(self, a: Floats) -> None:
        """It is in its steady state."""

    def tables(self) -> dict[str, Floats]:
        return {"gain": self._gain, "kick_gain": self._kick_gain}


class VaryingGain:
    """The disturbances sit on the driven inputs as far as the outputs can tell them apart, which also suits plants
    that integrate, and the rest on outputs. Process noise enters through the driven inputs.

    Each noise is sized by how far it moves the outputs within the horizon.
    """

    def __init__(self, model: LinearModel, settings: FilterSettings) -> None:
        _cholesky_solver()  # now, so that the first sample is not late
        self._driven, (p, n), m = settings.driven, model.c.shape, len(settings.driven)
        driven = model.changed(b=model.b[:, self._driven], d=model.d[:, self._driven])
        units = units_of(driven, settings.output_weights, settings.input_weights, settings.horizon)
        self._reach = samples_to_grow(model, _MOST_GROWTH, settings.horizon)
        measurement, disturbance = settings.noises(units.typical(settings.output_weights))
        step, effect = np.zeros((n, m)), np.zeros(m)
        for _ in range(max(self._reach, n)):
            step = model.a @ step + driven.b
            effect = np.maximum(effect, np.abs((model.c @ step + driven.d).T / disturbance).max(axis=1))
        self._input_noise = np.divide(1, effect, out=np.zeros(m), where=effect > 0)

        a, b, c, d = units.matrices(driven)
        candidates = np.block([[b, np.zeros((n, p))], [d, np.eye(p)]])
        chosen = _detectable(np.vstack((a - np.eye(n), c)), candidates, p * settings.offset_free)
        of_disturbances = np.append(units.inputs, units.outputs)[chosen]
        self.units = np.append(units.states, units.outputs), np.append(units.states, of_disturbances)
        self.placing, drifts = np.eye(m + p)[:, chosen], np.append(self._input_noise, disturbance)[chosen]
        self._process_noise = np.diag(np.append(np.zeros(n), drifts**2))
        self._measurement_noise = np.diag(measurement**2)
        self._covariance = np.zeros(self._process_noise.shape)

    def answer(self, surprise: Floats, c: Floats) -> tuple[Floats, Floats | None]:
        covariance, noise, shared = self._covariance, self._measurement_noise, c @ self._covariance
        _, solved, failure = _cholesky_solver()(shared @ c.T + noise, shared)
        gain = solved.T * np.nan if failure else solved.T
        kept = np.eye(len(covariance)) - gain @ c
        self._covariance = kept @ covariance @ kept.T + gain @ noise @ gain.T  # Joseph's form
        return gain @ surprise, None

    def follow(self, model: LinearModel, a: Floats) -> None:
        b = model.b[:, self._driven]
        self._process_noise[: len(b), : len(b)] = (b * self._input_noise**2) @ b.T
        for _ in range(self._reach):
            self._covariance = a @ self._covariance @ a.T + _FIRST_DOUBT * self._process_noise
        self._reach = 0  # only the first model sets the first doubt

    def advance(self, a: Floats) -> None:
        self._covariance = a @ self._covariance @ a.T + self._process_noise

    def tables(self) -> dict[str, Floats]:
        noises = {"process_noise": self._process_noise, "measurement_noise": np.diag(self._measurement_noise)}
        return {"covariance": self._covariance} | noises


def _detectable(matrix: Floats, candidates: Floats, most: int) -> list[int]:
    """The first columns that each add to the rank of [A − I; C]."""
    chosen: list[int] = []
    for j, candidate in enumerate(candidates.T):
        wider = np.column_stack((matrix, candidate))
        if len(chosen) < most and rank_of(wider) > rank_of(matrix):
            matrix = wider
            chosen.append(j)
    return chosen


@cache
def _cholesky_solver() -> Any:
    """Its accuracy does not depend on the outputs' units. An object that held it could not be copied."""
    from scipy.linalg.lapack import dposv

    return dposv
