"""Factors that keep the units of a model's signals from deciding what round-off does to its matrices."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_SINGULAR = 1e-11
# Beside rates of 1 or of the diagonal, with which a matrix exponential is still accurate.
_MOST_COUPLING = 1e8


def equilibrated(matrix: Floats) -> tuple[Floats, Floats]:
    """Ruiz's factors, which bring the largest entry of each row and of each column near to 1."""
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(10):
        scaled = np.abs(rows[:, None] * matrix * columns)
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis, initial=0)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return rows, columns


def exponential(matrix: Floats) -> Floats:
    """Of a square matrix. Entries that only units make large are scaled down for it, by powers of two."""
    from scipy.linalg import expm  # a quarter of a second to import, which a PID run never needs

    length = np.vdot(matrix, matrix) ** 0.5
    if not _MOST_COUPLING < length < np.inf or length < _MOST_COUPLING * abs(matrix.trace()):
        return np.asarray(expm(matrix))
    sizes = np.abs(matrix)
    units, rate = np.ones(len(matrix)), np.abs(np.linalg.eigvals(sizes)).max(initial=1.0)
    for _ in matrix:
        units = np.maximum(units, (sizes * units).max(axis=1) / rate)
    ratios = np.exp2(np.subtract.outer(*2 * [np.round(np.log2(units))]))
    return np.asarray(expm(matrix / ratios) * ratios)


def rank_of(matrix: Floats) -> int:
    rows, columns = equilibrated(matrix)
    return int(np.linalg.matrix_rank(rows[:, None] * matrix * columns, rtol=_SINGULAR)) if matrix.size else 0


def inverse_of(matrix: Floats, row_units: Floats, column_units: Floats) -> Floats:
    """The pseudo-inverse of a matrix whose rows and columns are in these units."""
    scaled = matrix * column_units / row_units[:, None]
    rows, columns = equilibrated(scaled)
    inverse = np.linalg.pinv(rows[:, None] * scaled * columns, rtol=_SINGULAR)
    return np.asarray((column_units * columns)[:, None] * inverse * (rows / row_units))
