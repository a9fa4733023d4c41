"""What a baseline allows when things may happen up to `reach` samples earlier or later."""

import numpy as np
from numpy.typing import NDArray

from plantloop.linear import Floats

_LOOKS = 64  # samples at which a run's lead is measured


def extremes(values: Floats, reach: int) -> Floats:
    """A row of the lowest, and one of the highest, within so many samples either way."""
    ahead, behind = _ahead(values, reach), _ahead(values[::-1], reach)[:, ::-1]
    return np.array([np.minimum(ahead[0], behind[0]), np.maximum(ahead[1], behind[1])])


def allow_for_the_end(
    accepted: Floats, values: Floats, width: Floats, reach: int, tube: Floats, covered: Floats
) -> None:
    """Widen the extremes of the accepted run, `tube`, and those of the new one, `covered`, in the last samples.

    The accepted run's last move may now come after the end. More than that is allowed only to a run that was seen
    to be early or late, and only in twice as many samples as it was, or else a fault at the end would pass.
    """
    _widen(covered[:, -reach:], accepted[-1], accepted[-1])
    lead = _lead(accepted, values, width, reach)
    if not (count := min(2 * abs(lead), reach, len(values))):
        return
    if lead < 0:
        _widen(covered[:, -count:], accepted[-count:], accepted[-count:])
        return
    # It shows what the accepted run would have done next.
    beyond = np.arange(1, count + 1)
    _widen(tube[:, -count:], -_highest_next(-accepted, width, beyond), _highest_next(accepted, width, beyond))


def _highest_next(accepted: Floats, width: Floats, beyond: NDArray[np.int_]) -> Floats:
    """So many samples past its end: back to a level that it has had, or further on the way that it was going."""
    steps = np.diff(accepted)
    has_climbed_all_along = steps.min() > -width.max() and accepted[-1] - accepted[0] > 1.5 * steps.max()
    pace = steps.max() if has_climbed_all_along else steps[-2:].min()
    back = np.minimum(accepted.max(), accepted[-1] + beyond * steps.max())
    return np.asarray(np.maximum(back, accepted[-1] + beyond * pace))


def _lead(accepted: Floats, values: Floats, width: Floats, reach: int) -> int:
    """By how many samples the run was early when it last needed the slack, or with a minus sign, late."""
    is_off = np.abs(values - accepted) > width
    is_early, is_late = (
        is_off & (low - width <= values) & (values <= high + width)
        for low, high in (_ahead(accepted, reach), _ahead(accepted[::-1], reach)[:, ::-1])
    )
    if not (seen := np.flatnonzero(is_early != is_late)).size:
        return 0
    way = 1 if is_early[seen[-1]] else -1
    seen = seen[is_early[seen] == (way > 0)][-reach:]

    def shift(row: int) -> int:
        gaps = accepted[row::way][: reach + 1] - values[row]
        return int(np.argmax(gaps * np.sign(gaps[0]) <= width[row]))

    return way * max(map(shift, seen[:: len(seen) // _LOOKS + 1]))


def _ahead(values: Floats, reach: int) -> Floats:
    """The lowest and highest from each sample to so many after it."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    window = {"size": reach + 1, "origin": -((reach + 1) // 2), "mode": "nearest"}
    return np.array([minimum_filter1d(values, **window), maximum_filter1d(values, **window)])


def _widen(sides: Floats, low: Floats | float, high: Floats | float) -> None:
    sides[0], sides[1] = np.minimum(sides[0], low), np.maximum(sides[1], high)
