"""The exact optimum of a sparse quadratic program, from a guess of the limits that are active there.

With those as equations, the optimum solves one linear system. A limit that it breaks joins them, and one that pulls
the wrong way leaves, until the conditions of optimality hold (the primal-dual active-set method).
"""

from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from plantloop.linear import Floats

_TOLERANCE = 1e-10  # of a limit, or of the sign of its multiplier
_ROUND_OFF = 1e-13  # of an equation, relative to the sizes of its terms
_SOFTNESS = 1e-9  # which the system gets if its limits depend on one another, or its optimum is not unique
_NEXT_TO_NONE = 1e-150  # since SuperLU misuses BLAS on a matrix whose very pattern is singular
_REFINEMENTS = 11


class ActiveSets:
    """For ½z'·hessian·z + gradient'·z with bounds on rows·z.

    Tolerances are relative to the first `decisions` of z, or to `least_size`, since the rest may be far larger.
    """

    def __init__(self, hessian: Any, rows: Any, decisions: int) -> None:
        self.rows, self._hessian, self._count = rows, hessian, hessian.shape[0]
        self._decisions, self.least_size = decisions, 0.0
        # Every row has a multiplier. That of an inactive row has the equation that it is zero.
        h, a, size = hessian.tocoo(), rows.tocoo(), sum(rows.shape)
        of_rows = np.concatenate((h.row, a.row + self._count, a.col, np.arange(size)))
        of_columns = np.concatenate((h.col, a.col, a.row + self._count, np.arange(size)))
        places, self._place_of = np.unique(of_columns * size + of_rows, return_inverse=True)
        pattern = 0.0 * places, places % size, np.searchsorted(places, size * np.arange(size + 1))
        self._matrix, self._sizes, self._scaled = (sparse.csc_matrix(pattern, copy=True) for _ in range(3))
        self._entries, self._row_of = (h.data, a.data), a.row
        self._factored: tuple[bytes, float] | None = None

    def optimum(
        self, gradient: Floats, bounds: Floats, z: Floats, forces: Floats, tries: int = 12
    ) -> tuple[Floats, Floats] | None:
        """The solution and its multipliers, from a guess of both. None if it was not found."""
        (lower, upper), seen, guess = bounds, set[bytes](), (z, forces)
        is_fixed, pressed = lower == upper, self.rows @ z + forces
        is_guess = not z.any()  # then only the signs of the forces count
        at_high = (forces > 0) & (is_guess | (pressed > upper)) & np.isfinite(upper)
        at_low = (forces < 0) & (is_guess | (pressed < lower)) & np.isfinite(lower)
        start = np.concatenate((z, 0 * forces if is_guess else forces))
        while len(seen) < tries and (key := at_high.tobytes() + at_low.tobytes()) not in seen:
            seen.add(key)
            is_active = at_high | at_low | is_fixed
            z, forces, is_exact = self._held(gradient, is_active, np.where(at_high, upper, lower), start)
            values, near = self.rows @ z, _TOLERANCE * self._size(z)
            high = np.where(is_active, at_high & (forces > -near), values > upper + near)
            low = np.where(is_active, at_low & (forces < near), values < lower - near)
            if is_exact and ((high == at_high) & (low == at_low) | is_fixed).all():
                return z, forces
            at_high, at_low = high & ~is_fixed, low & ~is_fixed
        return guess if self._is_optimal(gradient, bounds, *guess) else None

    def walk(self, gradient: Floats, bounds: Floats, seconds: float) -> tuple[Floats, Floats] | None:
        """The same with no guess, by the primal method: one limit at a time, so slower, but it does not go astray."""
        (lower, upper), end = bounds, perf_counter() + seconds
        is_fixed, start = lower == upper, np.zeros(sum(self.rows.shape))
        reached = np.clip(0, lower, upper)
        sides = np.zeros(len(lower))  # 1 at a high limit, and −1 at a low one
        for _ in range(4 * np.count_nonzero(~is_fixed)):
            is_active = is_fixed | (sides != 0)
            z, forces, is_exact = self._held(gradient, is_active, np.where(sides > 0, upper, lower), start)
            if not is_exact or perf_counter() > end:
                break
            values, near = self.rows @ z, _TOLERANCE * self._size(z)
            allowed = np.clip(values, lower, upper)
            if len(broken := np.flatnonzero(~is_active & (np.abs(values - allowed) > near))):
                shares = (allowed - reached)[broken] / (values - reached)[broken]
                first = broken[shares.argmin()]
                sides[first] = np.sign(values[first] - allowed[first])
                reached = np.clip(reached + shares.min() * (values - reached), lower, upper)
            elif (sides * forces).min() < -near:
                reached, sides[(sides * forces).argmin()] = allowed, 0
            else:
                return z, forces
        return None

    def _size(self, z: Floats) -> float:
        return max(float(np.abs(z[: self._decisions]).max()), self.least_size, 1e-30)

    def _held(
        self, gradient: Floats, is_active: NDArray[np.bool_], limits: Floats, start: Floats
    ) -> tuple[Floats, Floats, bool]:
        """The optimum with these rows at their limits, its multipliers, and whether it could be found."""
        sides = np.concatenate((-gradient, np.where(is_active, limits, 0)))
        with np.errstate(all="ignore"):
            found, is_exact = self._solved(is_active, sides, start, _NEXT_TO_NONE)
            if not is_exact:
                found, is_exact = self._solved(is_active, sides, start, _SOFTNESS)
            return found[: self._count], found[self._count :] * is_active, is_exact

    def _is_optimal(self, gradient: Floats, bounds: Floats, z: Floats, forces: Floats) -> bool:
        values, slope = self.rows @ z, self._hessian @ z + gradient + self.rows.T @ forces
        misses = np.concatenate((slope, values - np.clip(values + forces, *bounds)))
        return bool(np.abs(misses).max() <= _TOLERANCE * self._size(z))

    def _solved(
        self, is_active: NDArray[np.bool_], sides: Floats, start: Floats, softness: float
    ) -> tuple[Floats, bool]:
        """By iterative refinement, which takes any softness out again. It also says whether that converged."""
        if self._factored != (key := (is_active.tobytes(), softness)):
            self._factored, self._soft = key, self._system(is_active, softness)
            self._matrix.data = self._system(is_active, 0.0)
            self._sizes.data = np.abs(self._matrix.data)
            self._factorise(np.ones(len(sides)))
        found = start
        for count in range(_REFINEMENTS):
            miss, terms = sides - self._matrix @ found, self._sizes @ np.abs(found) + self._size(found)
            if self._factors is None or not np.isfinite(terms).all():
                break
            if count and (np.abs(miss) <= _ROUND_OFF * terms).all():
                return found, True
            if count % 3 == 2 and softness != _SOFTNESS:
                # A plant that runs away has unknowns of very unequal sizes. Skeel's scaling then picks better pivots.
                self._factorise(1 / terms)
                found, miss = 0 * found, sides
            found = found + self._factors.solve(self._weights * miss) if self._factors else found
        return found, False

    def _factorise(self, weights: Floats) -> None:
        self._scaled.data, self._weights = self._soft * weights[self._scaled.indices], weights
        try:
            self._factors = splu(self._scaled)
        except RuntimeError:  # it is singular
            self._factors = None

    def _system(self, is_active: NDArray[np.bool_], softness: float) -> Floats:
        """The entries of its matrix."""
        of_cost, of_rows = self._entries[0], self._entries[1] * is_active[self._row_of]
        diagonal = np.full(self._count, softness), np.where(is_active, -softness, -1.0)
        return np.asarray(
            np.bincount(self._place_of, np.concatenate((of_cost, of_rows, of_rows, *diagonal))), float
        )
