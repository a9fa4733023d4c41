"""The sample times of a run."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from plantloop.cyclic import CYCLES
from plantloop.errors import InputError
from plantloop.linear import Floats

MOST_SAMPLES = 50_000_000


@dataclass(frozen=True)
class Clock:
    """Time k is the float nearest to the decimal start + k·sample, so 0.1 three times is 0.3."""

    sample: float
    duration: float
    start: float = 0.0
    unit: str = "s"

    def __post_init__(self) -> None:
        if not (0 < self.sample < math.inf and 0 < self.duration < math.inf and math.isfinite(self.start)):
            raise InputError("the sample time and the duration must be positive and finite")
        if self.unit == CYCLES and (self.sample % 1 or self.duration % 1 or self.start % 1):
            raise InputError("the start and the duration must be whole numbers of cycles")
        if self.duration / self.sample > MOST_SAMPLES:
            raise InputError(
                f"{self.duration / self.sample:.3g} samples are beyond the limit of {MOST_SAMPLES}"
            )
        if min(self.sample, self.duration) < 1000 * math.ulp(abs(self.start) + self.duration):
            raise InputError("the sample time is too short to tell samples apart at these times")

    @cached_property
    def count(self) -> int:
        """The number of rows: one more than the steps, of which the last is short if it has to be."""
        return max(1, math.ceil(self.duration / self.sample - 1e-6)) + 1

    @cached_property
    def end(self) -> float:
        return float(_decimal(self.start) + _decimal(self.duration))

    @cached_property
    def times(self) -> Floats:
        times = self.ticks(self.count)
        times[-1] = self.end
        return times

    def ticks(self, count: int) -> Floats:
        """The first whole samples, which may go past the end."""
        start, sample, steps = _decimal(self.start), _decimal(self.sample), np.arange(count, dtype=float)
        denominator = math.lcm(start.denominator, sample.denominator)
        if (abs(start) + count * sample + 1) * denominator >= 2**53:
            return self.start + steps * self.sample
        return np.asarray((int(start * denominator) + steps * int(sample * denominator)) / denominator)


def is_whole(ratio: float) -> bool:
    """Whether one time goes into another once or more and leaves nothing but rounding."""
    return round(ratio) >= 1 and abs(ratio - round(ratio)) <= 1e-9 * ratio


def _decimal(value: float) -> Fraction:
    return Fraction(repr(float(value)))
