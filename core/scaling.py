"""Factors that keep the units of a model's signals from deciding what round-off does to its matrices."""

import numpy as np
from numpy.typing import NDArray

_MOST_COUPLING = (
    1e8  # beside rates of 1 or of the diagonal, with which a matrix exponential is still accurate
)


def equilibrated(matrix: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Ruiz's factors, which bring the largest entry of each row and of each column near to 1."""
    rows, columns = np.ones(len(matrix)), np.ones(matrix.shape[1])
    for _ in range(10):
        scaled = np.abs(rows[:, None] * matrix * columns)
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis, initial=0)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return rows, columns


def exponential(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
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
