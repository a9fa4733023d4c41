"""N4SID, after P. Van Overschee and B. De Moor, "Subspace Identification for Linear Systems" (1996).

    x[k+1] = A·x[k] + B·u[k] + K·e[k]
      y[k] = C·x[k] + offset + e[k]

There is no D, since an output is read before the input of its sample acts. We depart from the book in fitting
B and the offset to the free simulation, which is what a predictive controller relies on, and in mirroring
unstable poles into the unit circle.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plantloop.linear import Floats

_ROWS_PER_PASS = 20_000
_LARGEST_POLE = 0.9999
_RANK = 1e-10  # directions this much weaker than the strongest are rounding


class Realization(NamedTuple):
    """`start` is the state at the first sample."""

    a: Floats
    b: Floats
    c: Floats
    k: Floats
    offset: Floats
    start: Floats

    def simulated(self, u: Floats) -> Floats:
        """The outputs from the inputs alone."""
        return self.offset + _response(self.a, self.b, self.c, self.start, u)

    def predicted(self, u: Floats, y: Floats) -> Floats:
        """Each output as the Kalman filter expects it, from all inputs and outputs before."""
        a, b, inputs = self.a - self.k @ self.c, np.hstack((self.b, self.k)), np.hstack((u, y - self.offset))
        return self.offset + _response(a, b, self.c, self.start, inputs)


class Subspace:
    """What `window` samples of the past say of as many to come. Rows of `u` and `y` are samples."""

    def __init__(self, u: Floats, y: Floats, window: int) -> None:
        self._u, self._y = u, y
        m, width = u.shape[1], u.shape[1] + y.shape[1]
        # Every regression below is between columns of the block Hankel matrix, so its R factor stands for it.
        spans = sliding_window_view(np.hstack((u, y)), (2 * window, width))[:, 0]
        factor = np.zeros((0, 2 * window * width + 1))
        for first in range(0, len(spans), _ROWS_PER_PASS):
            rows = spans[first : first + _ROWS_PER_PASS].reshape(-1, 2 * window * width)
            factor = np.asarray(np.linalg.qr(np.vstack((factor, np.insert(rows, 0, 1, axis=1))), mode="r"))
        hankel = factor[1:, 1:].reshape(-1, 2 * window, width) / np.sqrt(len(spans))  # less its means
        self._past, self._next_past = _flat(hankel[:, :window]), _flat(hankel[:, 1 : window + 1])
        self._u_now, self._y_now = hankel[:, window, :m], hankel[:, window, m:]

        # The oblique projection of the future outputs on the past, along the future inputs.
        inputs, outputs = _flat(hankel[:, window:, :m]), _flat(hankel[:, window:, m:])
        past = self._past - inputs @ _regress(inputs, self._past)
        projection = _regress(past, outputs)
        _, self.singular_values, directions = np.linalg.svd(past @ projection, full_matrices=False)
        self._to_states = projection @ directions.T

    @property
    def largest_order(self) -> int:
        return int((self.singular_values > 1e3 * _RANK * self.singular_values[0]).sum())

    def realize(self, order: int) -> Realization:
        to_states = self._to_states[:, :order] / self.singular_values[:order]
        states, following = self._past @ to_states, self._next_past @ to_states
        causes = np.hstack((states, self._u_now))
        dynamics, c = _regress(causes, following), _regress(states, self._y_now).T
        noise = np.hstack((following - causes @ dynamics, self._y_now - states @ c.T))
        a = _stable(dynamics[:order].T)
        b, offset, start = self._fit_simulation(a, c)
        return Realization(a, b, c, _kalman_gain(a, c, noise.T @ noise), offset, start)

    def _fit_simulation(self, a: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs are linear in B, the offset and the first state."""
        (count, m), (p, n) = self._u.shape, c.shape
        powers = _powers(a, c, count)
        driven = _convolved(powers[..., None], self._u[:, None, None, :]).reshape(count, p, n * m)
        terms = np.concatenate((driven, np.broadcast_to(np.eye(p), (count, p, p)), powers), axis=2)
        found = _regress(terms.reshape(count * p, -1), self._y.ravel())
        return found[: n * m].reshape(n, m), found[n * m : n * m + p], found[n * m + p :]


def _flat(blocks: Floats) -> Floats:
    return blocks.reshape(len(blocks), -1)


def _regress(causes: Floats, effects: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(causes, effects, rcond=_RANK)[0], dtype=float)


def _stable(a: Floats) -> Floats:
    poles, modes = np.linalg.eig(a)
    sizes = np.maximum(np.abs(poles), 1e-300)
    if sizes.max() <= _LARGEST_POLE:
        return a
    mirrored = poles / sizes * np.minimum(np.minimum(sizes, 1 / sizes), _LARGEST_POLE)
    return np.asarray(np.linalg.solve(modes.T, (modes * mirrored).T).T.real, dtype=float)


def _kalman_gain(a: Floats, c: Floats, noise: Floats) -> Floats:
    """From the joint covariance of the noises on states and outputs. A floor serves data that have none."""
    from scipy.linalg import solve_discrete_are

    n = len(a)
    noise = noise / max(np.trace(noise), 1e-300) + 1e-9 * np.eye(len(noise))
    q, s, r = noise[:n, :n], noise[:n, n:], noise[n:, n:]
    p = solve_discrete_are(a.T, c.T, q, r, s=s)
    return np.asarray(np.linalg.solve(c @ p @ c.T + r, (a @ p @ c.T + s).T).T, dtype=float)


def _powers(a: Floats, c: Floats, count: int) -> Floats:
    """C, CA, CA², ... by doubling."""
    powers = c[None]
    while len(powers) < count:
        powers, a = np.concatenate((powers, powers @ a)), a @ a
        a[np.abs(a) < 1e-100] = 0  # before they become denormal, and slow
    return powers[:count]


def _convolved(impulses: Floats, u: Floats) -> Floats:
    """Along the first axis, a sample late."""
    from scipy.signal import fftconvolve

    whole = fftconvolve(impulses, u, axes=0)[: len(u) - 1]
    return np.concatenate((np.zeros((1, *whole.shape[1:])), whole))


def _response(a: Floats, b: Floats, c: Floats, start: Floats, u: Floats) -> Floats:
    powers = _powers(a, c, len(u))
    return np.asarray(powers @ start + _convolved(powers @ b, u[:, None, :]).sum(axis=2))
