"""The linear quadratic regulator with an observer, scheduled over operating points.

It follows section 4.2 of the course report "Controller Design for a Gas Separator Plant" (2024), with the sign of
its law put right. We add integral action, without which any error of the model leaves an offset.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plantloop.controllers.arguments import Each, Limits, checked_limits, checked_weights
from plantloop.controllers.units import units_of
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel, next_states, outputs_at
from plantloop.scaling import equilibrated

_SAMPLES = 100  # over which the units of a design are measured
_SINGULAR = 1e-12  # a steady gain, beside the largest, that is only round-off


class _Design(NamedTuple):
    """`target` takes a set point's distance from y0, and a 1, to the steady state's from (x0, u0)."""

    model: LinearModel
    gain: Floats
    integral_gain: Floats
    observer_gain: Floats
    target: Floats


class Lqr:
    """u = u_ref − K·(x̂ − x_ref) + v, where v integrates the errors. K minimises, over all samples,

        Σ output_weights·(y − r)² + input_weights·(u − u_ref)² + integral_weights·(∫(y − r) dt)²

    `step` takes the models' outputs, and then the set points of the first `controlled` of them, by default all. The
    others only feed the observer. Of several `models`, with the same states, it uses the one whose y0 is nearest
    to the set points; `point` is then its number from 0. The plant starts at `states`, or else at rest.
    A command whose `initial` value is outside its `limits` moves in as fast as its `move_limits` allow. `sample` is
    the time between two steps, in seconds, and is also a read-only attribute.

    The observer is Kalman's, for white `measurement_noise` on the outputs and `input_noise` on the inputs, by default
    1/√weights. An output with no weight gets as much noise as it moves with those that have one. With an
    `observer_time` it is Luenberger's: slower modes get about that time constant, and faster ones stay.

    >>> tank = LinearModel([[-0.1]], [[0.2]], [[1.0]])
    >>> round(Lqr([tank], sample=1.0, input_weights=1e9).step(0.0, [0.0, 1.0])[0], 6)
    0.5
    """

    def __init__(
        self,
        models: Sequence[LinearModel],
        *,
        sample: float,
        controlled: int | None = None,
        output_weights: Each = 1.0,
        input_weights: Each = 1.0,
        integral_weights: Each = 0.0,
        observer_time: float | None = None,
        measurement_noise: Each | None = None,
        input_noise: Each | None = None,
        limits: Limits = (-math.inf, math.inf),
        move_limits: Limits = (-math.inf, math.inf),
        initial: Sequence[float] | None = None,
        states: Sequence[float] | None = None,
    ) -> None:
        if not models or any((model.states, model.delay) != (models[0].states, 0) for model in models):
            raise InputError("an LQR needs one or more models, with the same states and no delay")
        if not sample > 0 or not (observer_time is None or observer_time > 0):
            raise InputError("sample and observer_time must be positive")
        (q, m), self._sample = models[0].d.shape, sample
        self._count = p = q if controlled is None else controlled
        self._output_weights = checked_weights("output_weights", output_weights, p, "output")
        self._input_weights = checked_weights("input_weights", input_weights, m, "input")
        self._integral_weights = checked_weights("integral_weights", integral_weights, p, "output")
        self._limits = checked_limits("limits", limits, m, "input")
        self._moves = checked_limits("move_limits", move_limits, m, "input")
        self._input_noise = (
            self._input_weights.clip(1e-300) ** -0.5
            if input_noise is None
            else checked_weights("input_noise", input_noise, m, "input")
        )
        self._measurement_noise = (
            None
            if measurement_noise is None
            else checked_weights("measurement_noise", measurement_noise, q, "measurement")
        )
        if (
            not (
                self._input_weights.all()
                and (self._measurement_noise is None or self._measurement_noise.all())
            )
            or (self._moves[0] > 0).any()
            or (self._moves[1] < 0).any()
        ):
            raise InputError(
                "input_weights and measurement_noise must be positive, and move_limits allow a move of 0"
            )
        linked = {name for model in models for name in model.linked().states}
        if not (kept := [i for i, name in enumerate(models[0].states) if name in linked]):
            raise InputError("in its model, nothing that it drives reaches what it measures through a state")
        self._designs = [
            self._design(model.keeping(kept).discretize(sample), observer_time) for model in models
        ]
        self._initial = models[0].u0 if initial is None else np.array(initial, dtype=float)
        self._first_states = None if states is None else np.array(states, dtype=float)[kept]
        self.reset()

    @property
    def sample(self) -> float:
        """The sample time that it is built for, in seconds."""
        return self._sample

    def reset(self) -> None:
        self._command, self._integral = self._initial, np.zeros(len(self._initial))
        self._states, self.point = self._first_states, 0

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        p, q = self._count, len(self._designs[0].model.c)
        if len(measured) != q + p:
            raise InputError(f"this LQR takes {q + p} measurements at a sample, not {len(measured)}")
        y, r = np.array(measured[:q], dtype=float), np.array(measured[q:], dtype=float)
        self.point = int(
            np.argmin([self._output_weights @ (design.model.y0[:p] - r) ** 2 for design in self._designs])
        )
        model, gain, integral_gain, observer_gain, target = self._designs[self.point]
        if self._states is None:
            self._states = model.x0 + (target @ np.append(y[:p] - model.y0[:p], 1))[: len(model.a)]
        states = self._states + observer_gain @ (y - outputs_at(model, self._states, self._command))
        x_ref, u_ref = np.split(
            np.append(model.x0, model.u0) + target @ np.append(r - model.y0[:p], 1), [len(states)]
        )

        wanted = u_ref - gain @ (states - x_ref) + self._integral
        u = np.clip(np.clip(wanted, *self._limits), *(self._command + self._moves))
        change = self._sample * integral_gain @ (r - y[:p])
        self._integral = self._integral + np.where(
            change * (wanted - u) > 0, 0.0, change
        )  # never against a limit
        self._command, self._states = u, next_states(model, states, u)
        return u.tolist()  # type: ignore[no-any-return]

    def _design(self, model: LinearModel, observer_time: float | None) -> _Design:
        """It is worked out in the model's own units."""
        p, weights = self._count, np.pad(self._output_weights, (0, len(model.c) - self._count))
        x, u, y = units = units_of(model, weights, self._input_weights, _SAMPLES)
        scaled = model.changed(**dict(zip("abcd", units.matrices(model), strict=True)), drift=model.drift / x)
        controlled = scaled.changed(c=scaled.c[:p], d=scaled.d[:p])
        costs = self._output_weights * y[:p] ** 2, self._input_weights * u**2
        gain, integral_gain = _gains(controlled, *costs, self._integral_weights * (self._sample * y[:p]) ** 2)
        noise = units.typical(weights) if self._measurement_noise is None else self._measurement_noise
        observer = (
            _kalman(scaled, self._input_noise / u, noise / y)
            if observer_time is None
            else _luenberger(scaled, self._sample / observer_time)
        )
        return _Design(
            model,
            u[:, None] * gain / x,
            u[:, None] * integral_gain / (self._sample * y[:p]),
            x[:, None] * observer / y,
            np.append(x, u)[:, None] * _target(controlled, *costs) / np.append(y[:p], 1),
        )


def _gains(
    model: LinearModel, output_weights: Floats, input_weights: Floats, sum_weights: Floats
) -> tuple[Floats, Floats]:
    """On the states, and on the running sums of the errors."""
    from scipy.linalg import block_diag, solve_discrete_are

    (n, m), c, d, summed = model.b.shape, model.c, model.d, np.flatnonzero(sum_weights)
    a = np.block([[model.a, np.zeros((n, len(summed)))], [c[summed], np.eye(len(summed))]])
    b = np.vstack((model.b, d[summed]))
    weights = block_diag(c.T * output_weights @ c, np.diag(sum_weights[summed]))
    effort = np.diag(input_weights) + d.T * output_weights @ d
    cross = np.vstack((c.T * output_weights @ d, np.zeros((len(summed), m))))
    try:
        cost = solve_discrete_are(a, b, (weights + weights.T) / 2, (effort + effort.T) / 2, s=cross)
        gains = np.linalg.solve(effort + b.T @ cost @ b, b.T @ cost @ a + cross.T)
        if np.abs(np.linalg.eigvals(a - b @ gains)).max() > 1 - 1e-12:
            raise ValueError
    except (np.linalg.LinAlgError, ValueError):
        advice = "Its inputs cannot steer an unstable mode, or cannot hold all its integrated outputs at once"
        raise InputError(f"no gain makes this model stable. {advice}.") from None
    of_sums = np.zeros((m, len(c)))
    of_sums[:, summed] = gains[:, n:]
    return gains[:, :n], of_sums


def _target(model: LinearModel, output_weights: Floats, input_weights: Floats) -> Floats:
    """The steady state that is nearest to the set points and, among those, costs the least input."""
    from scipy.linalg import null_space

    p, n = model.c.shape
    rest, read = np.hstack((model.a - np.eye(n), model.b)), np.hstack((model.c, model.d))
    rows, sizes = equilibrated(np.vstack((rest, read)))
    scaled = rows[:n, None] * rest * sizes
    ways = sizes[:, None] * null_space(scaled)
    importance = np.sqrt(output_weights)[:, None]
    reach, strain = importance * read @ ways, np.sqrt(input_weights)[:, None] * ways[n:]
    spare, target = null_space(reach, _SINGULAR), np.zeros((len(sizes), p + 1))
    for _ in range(2):  # the second pass takes up what rounding left of the first
        drift = rest @ target + np.outer(model.drift, np.eye(p + 1)[p])
        target -= sizes[:, None] * np.linalg.lstsq(scaled, rows[:n, None] * drift)[0]
        found = np.linalg.lstsq(reach, importance * (np.eye(p, p + 1) - read @ target), _SINGULAR)[0]
        found -= spare @ np.linalg.lstsq(strain @ spare, strain @ found)[0] if spare.size else 0
        target += ways @ found
    return target


def _kalman(model: LinearModel, input_noise: Floats, measurement_noise: Floats) -> Floats:
    from scipy.linalg import solve_discrete_are

    size = measurement_noise.max()  # only the noises' ratios count
    spread, noise, c = model.b * input_noise / size, np.diag((measurement_noise / size) ** 2), model.c
    process = spread @ spread.T
    try:
        doubt = solve_discrete_are(model.a.T, c.T, (process + process.T) / 2, noise)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "no observer of this model is stable: an unstable mode does not show in what it measures"
        ) from None
    return np.asarray(np.linalg.solve(c @ doubt @ c.T + noise, c @ doubt).T, dtype=float)


def _luenberger(model: LinearModel, rate: float) -> Floats:
    """Only the slow modes are placed, in an ordered Schur form, since placing many poles is ill-conditioned.

    `rate` is the sample time over the time constant. The poles lie between one and two times that rate.
    """
    from scipy.linalg import schur
    from scipy.signal import place_poles

    form, basis, fast = schur(
        model.a.T, output="real", sort=lambda re, im: math.hypot(re, im) <= math.exp(-rate)
    )
    if not (count := len(form) - fast):
        return np.zeros(model.c.T.shape)
    slow, seen = form[fast:, fast:], basis[:, fast:].T @ (model.c @ model.a).T
    left, sizes, right = np.linalg.svd(seen, full_matrices=False)
    rank, poles = int((sizes > 1e-9 * sizes[0]).sum()), np.exp(-rate * (1 + np.arange(count) / count))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it has not made the placement as robust as it hoped
            placed = place_poles(slow, left[:, :rank] * sizes[:rank], poles)
        if not np.allclose(np.sort(placed.computed_poles), np.sort(poles), rtol=0, atol=0.1 * (1 - poles[0])):
            raise ValueError
    except (np.linalg.LinAlgError, ValueError):
        advice = "Lengthen observer_time, add sensors, or use the Kalman observer"
        raise InputError(
            f"the observer's {count} slow modes do not all show in what it measures. {advice}."
        ) from None
    return np.asarray(basis[:, fast:] @ placed.gain_matrix.T @ right[:rank])
