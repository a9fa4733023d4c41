"""Lags with a gain and a dead time, alone or in a matrix, as step tests give them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plantloop.dead_time import DelayedModel, Entry, Tap
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel


@dataclass(frozen=True)
class Transfer:
    """gain·e^(−delay·s) / Π(T·s + 1) over the `time_constants`.

    With a `damping` ζ, the first of them stands for the pair T²s² + 2ζTs + 1 instead.

    >>> round(Transfer(2.0, (10.0,)).response_time(), 2)
    23.03
    """

    gain: float
    time_constants: Sequence[float]
    delay: float = 0.0
    damping: float | None = None

    def __post_init__(self) -> None:
        if not self.time_constants or not all(0 < constant < math.inf for constant in self.time_constants):
            raise InputError("it needs one or more time constants, all positive")
        if not (
            math.isfinite(self.gain)
            and 0 <= self.delay < math.inf
            and (self.damping is None or self.damping > 0)
        ):
            raise InputError("its gain must be finite, its delay not negative, and any damping positive")

    def __str__(self) -> str:
        lags = [f"({constant:.4g}s + 1)" for constant in self.time_constants]
        if self.damping is not None:
            lags[0] = (
                f"({self.time_constants[0] ** 2:.4g}s² + {2 * self.damping * self.time_constants[0]:.4g}s + 1)"
            )
        return f"{self.gain:.4g}{f'·e^(−{self.delay:.4g}s)' if self.delay else ''} / {''.join(lags)}"

    def undelayed(self) -> LinearModel:
        """The blocks in cascade, each feeding the next. The last state is the output."""
        is_pair = self.damping is not None
        size = len(self.time_constants) + is_pair
        rates = 1 / np.array([*self.time_constants[:is_pair], *self.time_constants])
        a = np.diag(-rates) + np.diag(rates[1:], k=-1)
        if self.damping is not None:  # the first state is then T times the slope of the second
            a[0, :2], a[1, 1] = [-2 * self.damping * rates[0], -rates[0]], 0
        return LinearModel(a, self.gain * rates[0] * np.eye(size, 1), np.eye(1, size, size - 1))

    def step_response(self, sample: float, count: int) -> Floats:
        """At the first so many samples, with the delay."""
        first = min(math.ceil(self.delay / sample), count)
        model = self.undelayed()
        held, lag = model.discretize(sample), first * sample - self.delay
        rest = np.linalg.solve(model.a, -model.b)[:, 0]
        gaps, power = ((model.discretize(lag).a if lag > 0 else np.eye(len(rest))) @ rest)[None], held.a
        while len(gaps) < count - first:  # from the final state, by doubling
            gaps, power = np.concatenate((gaps, gaps @ power.T)), power @ power
        return np.concatenate((np.zeros(first), self.gain - gaps[: count - first, -1]))

    def response_time(self) -> float:
        """From the end of the delay until a step's response first reaches 90 %."""
        sample = sum(self.time_constants) * (1 + 2 * (self.damping or 0)) / 4000
        response = Transfer(1.0, self.time_constants, 0.0, self.damping).step_response(sample, 16_000)
        after = int(np.argmax(response >= 0.9))
        return float(sample * np.interp(0.9, response[after - 1 : after + 1], [after - 1, after]))


@dataclass(frozen=True)
class TransferMatrix:
    """`entries[output][input]`, about the point `u0` and `y0`, which name them all. A missing entry is zero."""

    entries: Mapping[str, Mapping[str, Transfer]]
    u0: Mapping[str, float]
    y0: Mapping[str, float]

    def discretize(self, sample: float) -> LinearModel:
        """Exact under a zero-order hold, for any delay. Each input has one line of its past values."""
        inputs, outputs = list(self.u0), list(self.y0)
        entries = [
            Entry(outputs.index(y), Tap(inputs.index(u), found.delay), found.undelayed())
            for y, row in self.entries.items()
            for u, found in row.items()
        ]
        return DelayedModel.summing(entries, dict(self.u0), dict(self.y0)).discretize(sample)
