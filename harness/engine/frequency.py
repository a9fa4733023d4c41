"""A loop's frequency response and its stability margins, from how it answers a small step.

A step d is added to a command c, so that the plant gets u = c + d. Then U/D is the sensitivity S = 1/(1 + L) of the
sampled loop. All is worked out on S, which stays finite and smooth where L has an integrator or is unstable.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plantloop.linear import Floats

Complexes = NDArray[np.complex128]
MOST_GAIN = 1000.0  # a margin beyond this is lost in the measurement's rounding
_SHOWN = 400  # frequencies that are kept for plots


class Margin(NamedTuple):
    """With the angular frequency that decides it, which is NaN if none does and the value is only a least one."""

    value: float
    frequency: float = math.nan


class LoopResponse(NamedTuple):
    """`gains` is L at the angular `frequencies`. The gain may be multiplied by `up`, or divided by `down`."""

    loop: str
    frequencies: Floats
    gains: Complexes
    up: Margin
    down: Margin
    phase_margin: Margin
    delay_margin: Margin
    max_sensitivity: Margin

    @property
    def gain_margin(self) -> Margin:
        return min(self.up, self.down, key=lambda margin: margin.value)


def response_of(loop: str, answer: Floats, sample: float) -> LoopResponse:
    """`answer` is the command's change as a share of the step, from the sample of the step until it is at rest."""
    pulse = _tapered(np.diff(answer, prepend=0.0))
    pulse[0] += 1
    size = 2 ** max(math.ceil(math.log2(len(pulse))) + (5 if len(pulse) < 2**11 else 3), 12)
    s, w = np.fft.rfft(pulse, size), np.fft.rfftfreq(size, sample) * 2 * math.pi

    # L is real and negative where S is real and outside 0 to 1. Both ends of the spectrum are real.
    crossed, at = _crossings(s.imag, s, w)
    real, at = np.append(crossed.real, s[[0, -1]].real), np.append(at, w[[0, -1]])
    with np.errstate(divide="ignore"):
        up, down = (
            _least(factors[is_side], at[is_side], MOST_GAIN)
            for factors, is_side in ((real / (real - 1), real > 1), ((real - 1) / real, real < 0))
        )
    # The size of L is 1 where the real part of S is a half.
    unit, at = _crossings(s.real - 0.5, s, w)
    lags = (np.angle((1 - unit) / unit) + math.pi) % (2 * math.pi)
    phase = _least(np.degrees(np.minimum(lags, 2 * math.pi - lags)), at, 180.0)
    delay = _least(lags[at > 0] / at[at > 0], at[at > 0], len(answer) * sample)
    peak = int(np.abs(s).argmax())

    rows = np.geomspace(max(1, size // len(pulse) // 4), len(s) - 1, _SHOWN).round().astype(int)
    rows = np.unique([*rows, max(peak, rows[0])])
    with np.errstate(all="ignore"):
        gains = 1 / s[rows] - 1
    return LoopResponse(
        loop, w[rows], gains, up, down, phase, delay, Margin(float(abs(s[peak])), float(w[peak]))
    )


def unseen(answer: Floats, noise: Floats) -> tuple[float, float]:
    """How much the end of the answer, and all that would follow it, may add to S: by ringing, and by creeping.

    A faint ringing that hardly dies away is a sharp peak of S, and one that grows is an unstable loop. So each peak
    in the spectrum of the last quarter is compared with the quarter before. What `noise` has too is no such peak.
    """
    count = len(answer) // 4
    window = np.kaiser(count + 2, 12)[1:-1]
    before, last, chance = (
        np.abs(np.fft.rfft(np.diff(part) * window / window.mean(), 4 * count))
        for part in (answer[-2 * count - 1 : -count], answer[-count - 1 :], noise[-count - 1 :])
    )
    sides = np.pad(last, 1)
    is_peak = (last >= sides[:-2]) & (last >= sides[2:]) & (last > max(1e-8, 1e-3 * last.max()))
    parts = [0.0, 0.0]
    for row in np.flatnonzero(is_peak):
        near = slice(max(row - 8, 0), row + 9)
        if last[row] > 5 * chance[max(row - 40, 0) : row + 41].max():
            kept = last[row] / max(before[near].max(), 1e-300)
            side = int(row == 0)
            if side and kept > 0.9:  # what is left of faster modes could hide that it speeds up
                earlier, middle, end = answer[[-1 - 2 * (count // 8 + 1), -1 - (count // 8 + 1), -1]]
                kept = 1.0 if abs(end - middle) >= abs(middle - earlier) else kept
            parts[side] = max(parts[side], last[row] / (1 - kept) if kept < 1 else math.inf)
    return parts[0], parts[1]


def _tapered(pulse: Floats) -> Floats:
    """Without the noise that follows its end. The last third fades out, since a cut would ring through the spectrum."""
    left = np.abs(np.cumsum(pulse[::-1]))[::-1]  # of the way to its last value
    floor = max(1e-6 * left.max(), 3 * left[-max(len(left) // 4, 1) :].max())
    moving = np.flatnonzero(left > floor)
    count = min(len(pulse), 3 * int(moving[-1]) + 9) if len(moving) else len(pulse)
    fading = np.clip(3 * np.arange(count) / count - 2, 0, 1)
    return np.asarray(pulse[:count] * np.cos(math.pi / 2 * fading) ** 2)


def _crossings(level: Floats, s: Complexes, w: Floats) -> tuple[Complexes, Floats]:
    """S and the frequency wherever the level changes its sign."""
    rows = np.flatnonzero(np.signbit(level[:-1]) != np.signbit(level[1:]))
    rows = rows[level[rows] != level[rows + 1]]
    shares = level[rows] / (level[rows] - level[rows + 1])
    return s[rows] + shares * (s[rows + 1] - s[rows]), w[rows] + shares * (w[rows + 1] - w[rows])


def _least(values: Floats, frequencies: Floats, most: float) -> Margin:
    if not len(values) or values.min() >= most:
        return Margin(most)
    return Margin(float(values.min()), float(frequencies[values.argmin()]))
