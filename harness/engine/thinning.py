"""Few samples that stand for many."""

import numpy as np
from numpy.typing import NDArray

from plantloop.linear import Floats


def corners(times: Floats, values: Floats, allowed: Floats) -> NDArray[np.intp]:
    """Rows such that straight lines through them miss no value by more than is allowed there.

    This is the Douglas-Peucker method, splitting all segments at once.
    """
    kept, rounds = np.array([0, len(times) - 1]), 0
    while True:
        excess = np.abs(np.interp(times, times[kept], values[kept]) - values) - allowed
        excess[kept] = 0
        worst = np.maximum.reduceat(excess, kept[:-1])
        if worst.max() <= 0:
            return kept
        tops = np.flatnonzero((excess[:-1] > 0) & (excess[:-1] == np.repeat(worst, np.diff(kept))))
        splits = tops[np.unique(np.searchsorted(kept, tops), return_index=True)[1]]
        rounds += 1
        if rounds > 20:  # a long wave is peeled one crest a round, so halve as well
            splits = np.append(splits, ((kept[:-1] + kept[1:]) // 2)[worst > 0])
        kept = np.union1d(kept, splits)


def extremes(values: Floats, most: int) -> NDArray[np.intp]:
    """About `most` rows at the most: the lowest and highest of each stretch, so that no spike is lost."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    rows = np.concatenate(
        ([0, len(values) - 1], firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1))
    )
    return np.unique(np.minimum(rows, len(values) - 1))
