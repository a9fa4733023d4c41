"""How an MPC learns the plant's state, and the constant disturbances that explain what its model cannot.

An observer works on a discrete model that may change at any sample. It keeps absolute states, and gives
disturbances as a `push` on the next state and a `bias` on the outputs.
"""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.units import samples_to_grow
from plantloop.linear import Floats, LinearModel
from plantloop.scaling import equilibrated

_FIRST_DOUBT = 100.0  # the variance of the first estimate, in horizons of process noise
_MOST_GROWTH = 20.0  # an unstable plant's horizon counts only until it has grown by this much
_SINGULAR = 1e-11


class Belief(NamedTuple):
    """A `kick` acts on the next state only."""

    states: Floats
    push: Floats
    bias: Floats
    kick: Floats | None = None


class Augmented(NamedTuple):
    """An observer on a fixed model, for generated code: A and C of the states and then the disturbances."""

    kind: Literal["read", "varying", "steady"]
    a: Floats
    c: Floats
    tables: dict[str, Floats]


class Observer(Protocol):
    def expected(self, states: Floats) -> Floats:
        """The best guess of the state before this sample's outputs are used: where to linearise."""

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        """Use the outputs, which were read while `inputs` were applied."""

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        """Move on a sample."""

    def augmented(self, model: LinearModel) -> Augmented:
        """As it is before its first sample."""


def next_states(model: LinearModel, states: Floats, inputs: Floats) -> Floats:
    change: Floats = model.a.dot(states - model.x0) + model.b.dot(inputs - model.u0)
    return model.x0 + change + model.drift


def outputs_at(model: LinearModel, states: Floats, inputs: Floats) -> Floats:
    change: Floats = model.c.dot(states - model.x0) + model.d.dot(inputs - model.u0)
    return model.y0 + change


class ReadStates:
    """The state is read from the plant. To be offset-free, the last errors of prediction are taken to persist."""

    def __init__(self, states: int, outputs: int, *, offset_free: bool) -> None:
        self._offset_free = offset_free
        self._push, self._bias = np.zeros(states), np.zeros(outputs)
        self._predicted: Floats | None = None

    def expected(self, states: Floats) -> Floats:
        self._states = states
        return states

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        if self._offset_free:
            if self._predicted is not None and np.isfinite(self._predicted.sum()):
                self._push = states - self._predicted
            self._bias = outputs - outputs_at(model, states, inputs)
        return Belief(states, self._push, self._bias)

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        if self._offset_free:
            self._predicted = next_states(model, self._states, inputs)

    def augmented(self, model: LinearModel) -> Augmented:
        (p, n), tables = model.c.shape, {"x0": model.x0}
        if not self._offset_free:
            return Augmented("read", model.a, model.c, tables)
        a = np.eye(2 * n + p)
        a[:n, :n], a[:n, n : 2 * n] = model.a, np.eye(n)
        return Augmented("read", a, np.hstack((model.c, np.zeros((p, n)), np.eye(p))), tables)


class KalmanFilter:
    """A Kalman filter, which is the extended one when its model is linearised again at each estimate.

    To be offset-free it has an integrating disturbance for each output (Pannocchia and Rawlings, 2003). They
    sit on the driven inputs as far as the outputs can tell them apart, which also suits plants that
    integrate, and the rest on outputs. Process noise enters through the driven inputs.

    It starts at `states`. If those are only the model's own point, `is_guess` lets an offset-free filter first move
    them, and the disturbances, by as much as a plant at rest would differ for its first inputs and outputs.
    """

    def __init__(
        self, states: Floats, driven: list[int], tuning: Tuning, *, offset_free: bool, is_guess: bool
    ) -> None:
        from scipy.linalg.lapack import dposv

        self._solve = dposv  # by Cholesky's factors, whose accuracy does not depend on the outputs' units
        self._estimate, self._is_guess = np.array(states, dtype=float), is_guess and offset_free
        self._count, self._driven, self._tuning, self._offset_free = len(states), driven, tuning, offset_free
        self._model: LinearModel | None = None
        self._covariance: Floats = np.zeros((0, 0))

    def expected(self, states: Floats) -> Floats:
        return self._estimate[: self._count]

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        self._follow(model)
        n, c, covariance = self._count, self._c, self._covariance
        if self._is_guess and np.isfinite(outputs.sum()):
            sides = model.b @ (inputs - model.u0), outputs - outputs_at(model, model.x0, inputs)
            point = np.pad(model.x0, (0, len(covariance) - n))
            self._estimate, self._is_guess = point + self._to_rest() @ np.concatenate(sides), False
        surprise = outputs - outputs_at(model, self._estimate[:n], inputs) - c[:, n:] @ self._estimate[n:]
        if np.isfinite(surprise.sum()):
            shared = c @ covariance
            _, solved, failure = self._solve(shared @ c.T + self._measurement_noise, shared)
            gain = solved.T * np.nan if failure else solved.T
            self._estimate = self._estimate + gain @ surprise
            kept = np.eye(len(covariance)) - gain @ c
            # Joseph's form
            self._covariance = kept @ covariance @ kept.T + gain @ self._measurement_noise @ gain.T
        disturbances = self._estimate[n:]
        return Belief(self._estimate[:n], self._a[:n, n:] @ disturbances, c[:, n:] @ disturbances)

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        self._follow(model)
        n, disturbances = self._count, self._estimate[self._count :]
        states = next_states(model, self._estimate[:n], inputs) + self._a[:n, n:] @ disturbances
        if np.isfinite(states.sum()):
            self._estimate = np.concatenate((states, disturbances))
            self._covariance = self._a @ self._covariance @ self._a.T + self._process_noise

    def augmented(self, model: LinearModel) -> Augmented:
        self._follow(model)
        tables = {
            "start": self._estimate - np.pad(model.x0, (0, len(self._a) - self._count)),
            "covariance": self._covariance,
            "process_noise": self._process_noise,
            "measurement_noise": np.diag(self._measurement_noise),
        }
        return Augmented(
            "varying", self._a, self._c, tables | ({"to_rest": self._to_rest()} if self._is_guess else {})
        )

    def _to_rest(self) -> Floats:
        """From B·(u − u0) and the surprise in the outputs, to the change of the estimate that balances both."""
        return inverse_of(np.vstack(((np.eye(len(self._a)) - self._a)[: self._count], self._c)), *self._units)

    def _follow(self, model: LinearModel) -> None:
        if model is self._model:
            return
        is_first, self._model = self._model is None, model
        if is_first:
            self._design(model)
        n, size = self._count, len(self._estimate)
        b = model.b[:, self._driven]
        self._a = np.eye(size)
        self._a[:n, :n], self._a[:n, n:] = model.a, b @ self._on_inputs
        self._c = np.concatenate(
            (model.c, model.d[:, self._driven] @ self._on_inputs + self._on_outputs), axis=1
        )
        self._process_noise = self._drifts.copy()
        self._process_noise[:n, :n] = (b * self._input_noise**2) @ b.T
        if is_first:
            self._covariance = np.zeros((size, size))
            for _ in range(self._reach):
                self._covariance = self._a @ self._covariance @ self._a.T + _FIRST_DOUBT * self._process_noise

    def _design(self, model: LinearModel) -> None:
        """Place the disturbances, and size each noise by how far it moves the outputs within the horizon."""
        tuning, m, p = self._tuning, len(self._driven), len(model.c)
        b, d = model.b[:, self._driven], model.d[:, self._driven]
        driven = model.changed(b=b, d=d)
        units, self._reach = tuning.units(driven), samples_to_grow(model, _MOST_GROWTH, tuning.horizon)
        measurement, disturbance = tuning.noises(units.typical(tuning.output_weights))
        step, effect = np.zeros_like(b), np.zeros(m)
        for _ in range(max(self._reach, self._count)):
            step = model.a @ step + b
            effect = np.maximum(effect, np.abs((model.c @ step + d).T / disturbance).max(axis=1))
        self._input_noise = np.divide(1, effect, out=np.zeros(m), where=effect > 0)

        a, b, c, d = units.matrices(driven)
        candidates = np.block([[b, np.zeros((len(b), p))], [d, np.eye(p)]])
        chosen = _detectable(np.vstack((a - np.eye(len(a)), c)), candidates, p * self._offset_free)
        of_disturbances = np.append(units.inputs, units.outputs)[chosen]
        self._units = np.append(units.states, units.outputs), np.append(units.states, of_disturbances)
        self._on_inputs, self._on_outputs = np.split(np.eye(m + p)[:, chosen], [m])
        drifts = np.concatenate((self._input_noise, disturbance))[chosen]
        self._drifts = np.diag(np.concatenate((np.zeros(self._count), drifts**2)))
        self._measurement_noise = np.diag(measurement**2)
        self._estimate = np.concatenate((self._estimate, np.zeros(len(chosen))))


def _detectable(matrix: Floats, candidates: Floats, most: int) -> list[int]:
    """The first columns that each add to the rank of [A − I; C]."""
    chosen: list[int] = []
    for j, candidate in enumerate(candidates.T):
        wider = np.column_stack((matrix, candidate))
        if len(chosen) < most and _rank(wider) > _rank(matrix):
            matrix = wider
            chosen.append(j)
    return chosen


def _rank(matrix: Floats) -> int:
    rows, columns = equilibrated(matrix)
    return int(np.linalg.matrix_rank(rows[:, None] * matrix * columns, rtol=_SINGULAR)) if matrix.size else 0


def inverse_of(matrix: Floats, row_units: Floats, column_units: Floats) -> Floats:
    """The pseudo-inverse of a matrix whose rows and columns are in these units."""
    scaled = matrix * column_units / row_units[:, None]
    rows, columns = equilibrated(scaled)
    inverse = np.linalg.pinv(rows[:, None] * scaled * columns, rtol=_SINGULAR)
    return np.asarray((column_units * columns)[:, None] * inverse * (rows / row_units))
