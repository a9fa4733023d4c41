"""Finding where an event indicator changes sign, even if it changes back before the solver's step ends."""

import math
from collections.abc import Callable

_SURPRISE = 0.25  # of an indicator's distance from zero: by how much it may miss its straight course
_NOISE = 1e-9  # of the largest value that it has had
_TINY = 1e-300
_FIRST, _SHORTEST = 1e-3, 1e-7  # strides, as shares of the plant's step
_LOOKS_PER_RUN = 2000  # at the least
_LOOKS_PER_STEP = 16  # at the least, for indicators that give no warning
_JUST_PAST = 1 + 1e-6
_MEMORY = 1000  # strides, for which those stay as short as the shortest time between two crossings needs


class Watch:
    """Follows the indicators in strides of its own, since a solver's steps suit only the states.

    A stride is halved while an indicator ends far from the straight course that it was on, or while that course
    went most of the way to zero and it did not cross. runtime/integrator.c does the same in our own FMUs,
    and native/crossings.c is this class in C.

    An indicator that stays constant, as OpenModelica's do, gives no warning. While there is one, strides are short.
    """

    def __init__(self, start: float, stop: float, count: int) -> None:
        """For a run with these ends, of which `stop` may be infinite, and so many indicators."""
        self._run, self._stride, self._step = stop - start, 0.0, math.inf
        self._slopes, self._largest = [0.0] * count, [0.0] * count
        self._crossed_at = [-math.inf] * count
        self._briefest, self._last_crossing, self._crossed = math.inf, start, math.nan

    def restart(self, time: float, values: list[float]) -> None:
        """At the start, and after an event, in which they may have jumped."""
        self._time, self._values, self._signs = time, values, _signs(values)
        if time == self._crossed:  # an indicator may turn straight back, as that of a bouncing ball does
            self._stride = _SHORTEST * self._step

    def pace(self, step: float) -> None:
        """The plant begins a step of this length."""
        self._step, self._stride = step, max(self._stride or _FIRST * step, _SHORTEST * step)

    def first_crossing(self, end: float, look: Callable[[float], list[float]]) -> float | None:
        """The time just past it, if there is one until `end`. `look` gives the indicators at a time."""
        shortest = max(_SHORTEST * self._step, 4 * math.ulp(end))
        while self._time < end:
            stride = max(min(self._stride, self._longest_stride()), shortest)
            time = end if 1.01 * stride >= end - self._time else self._time + stride
            values, length = look(time), time - self._time
            is_still = values == self._values and not any(self._slopes)
            doubt = 0.0 if is_still or length <= 2 * shortest else self._doubt(values, length)
            if doubt > 1:
                self._stride = length / 2
            elif _signs(values) != self._signs:
                return self._located(time, look)
            else:
                self._stride = max(self._stride, (1.2 if is_still or doubt > 0.25 else 2) * length)
                self._slopes = [(now - was) / length for now, was in zip(values, self._values, strict=True)]
                self._time, self._values = time, values
        return None

    def _longest_stride(self) -> float:
        if all(self._slopes):
            return self._run / _LOOKS_PER_RUN
        learnt = max(self._briefest / 2, (self._time - self._last_crossing) / _MEMORY, self._step / _MEMORY)
        return min(self._step / _LOOKS_PER_STEP, self._run / _LOOKS_PER_RUN, learnt)

    def _doubt(self, values: list[float], length: float) -> float:
        """How far those that have not crossed are from their courses, as a multiple of what is allowed."""
        worst = 0.0
        for i, was in enumerate(self._values):
            side = 1 if was > 0 else -1
            before, after, change = side * was, side * values[i], side * self._slopes[i] * length
            if before > self._largest[i]:
                self._largest[i] = before
            miss = abs(after - before - change)
            is_calm = 100 * miss <= after and before + 1.5 * change >= 0
            if is_calm or after < 0:
                continue
            noise = _NOISE * self._largest[i] + _TINY
            if before + 1.5 * change < -noise:
                return math.inf
            # One that takes off from zero is no less of a surprise in a shorter stride.
            takes_off = change >= 0 and after > max(4 * before, before + change)
            worst = max(worst, min(miss / (_SURPRISE * after + noise), 1 if takes_off else math.inf))
        return worst

    def _located(self, time: float, look: Callable[[float], list[float]]) -> float:
        before, resolution = self._time, 1e-12 * (time - self._time)
        # Several crossings may lie close together, so it first looks where the courses foretell the first.
        waits = (
            -value / slope
            for value, slope in zip(self._values, self._slopes, strict=True)
            if value * slope < 0
        )
        foreseen = before + _JUST_PAST * min(waits, default=math.inf)
        while time - before > resolution:
            middle = foreseen if before < foreseen < time else (before + time) / 2
            if not before < middle < time:
                break
            before, time = (before, middle) if _signs(look(middle)) != self._signs else (middle, time)
        if time - self._last_crossing > _MEMORY * self._step:
            self._briefest = math.inf
        for i, sign in enumerate(_signs(look(time))):
            if sign != self._signs[i] and not self._slopes[i]:
                self._briefest = min(self._briefest, time - self._crossed_at[i])
                self._crossed_at[i] = self._last_crossing = time
        self._crossed = time
        return time


def _signs(values: list[float]) -> list[bool]:
    return [value > 0 for value in values]
