"""The constrained random input of an identification experiment, from section 5.3.2 of Urich's thesis."""

import numpy as np

from plantloop.errors import InputError
from plantloop.linear import Floats


def random_levels(
    count: int,
    start: float,
    bounds: tuple[float, float],
    change: tuple[float, float],
    random: np.random.Generator,
) -> Floats:
    """Levels from `start` on, each within the bounds, and between the smallest and largest change from the last.

    Every such level is equally likely. The first levels do not depend on how many are asked for.

    >>> levels = random_levels(100, 0.5, (0.5, 0.7), (0.1, 0.2), np.random.default_rng(1))
    >>> bool(np.abs(np.diff(levels)).min() >= 0.1)
    True
    """
    (low, high), (smallest, largest) = bounds, change
    rounding = 1e-12 * max(abs(low), abs(high))
    if not low <= start <= high:
        raise InputError(f"it starts at {start:g}, outside its bounds of {low:g} to {high:g}")
    if not 0 <= smallest <= largest or not largest:
        raise InputError("its change must be [smallest, largest], neither negative, and the largest above 0")
    if max(high - start, start - low) < smallest - rounding:  # any later level can go back the way it came
        raise InputError(f"no change of {smallest:g} from {start:g} stays between {low:g} and {high:g}")
    levels = [start]
    for side, share in random.random((count - 1, 2)).tolist():
        last = levels[-1]
        up, down = (min(room, largest) - smallest + rounding for room in (high - last, last - low))
        is_up = down < 0 or side * (max(up, 0) + down) < up
        level = last + smallest + share * up if is_up else last - smallest - share * down
        levels.append(min(max(level, low), high))
    return np.array(levels)
