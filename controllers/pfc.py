"""Predictive functional control, as in J. Macron, O. Roy, J. Pierquin and P. Rouchon, "Purity predictive
model-based control of oxygen vacuum swing adsorption process" (2010).

We depart from it in holding the input over the whole cascade exactly, where it discretises block by block.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np

from plantloop.controllers.transfer import Transfer
from plantloop.errors import InputError

Reference = Literal["first-order", "butterworth"]
_BUTTERWORTH_90 = 2.65348  # ω times the time in which its step response reaches 90 %
_MOST_SAMPLES = 1_000_000


class Pfc:
    """`step` takes [y, r] and gives the [u] that, if held, puts the error on its reference `horizon` samples ahead.

    The reference reaches 90 % of a step `ratio` times sooner than the `model` does, both without the delay. By
    default the horizon is a third of that time. The plant is taken to rest at `initial` before the first sample.
    If that is outside the `limits`, the command moves in as fast as the `rate_limits` allow. `sample` is the time
    between two steps, in seconds, and is also a read-only attribute.

    >>> pfc = Pfc(Transfer(2.0, (10.0,)), sample=1.0, ratio=1.0, reference="first-order")
    >>> round(pfc.step(0.0, [0.0, 1.0])[0], 4)
    0.5
    """

    def __init__(
        self,
        model: Transfer,
        *,
        sample: float,
        ratio: float = 3.0,
        reference: Reference = "butterworth",
        horizon: int | None = None,
        limits: Sequence[float] = (-math.inf, math.inf),
        rate_limits: Sequence[float] = (-math.inf, math.inf),
        initial: float = 0.0,
    ) -> None:
        if not (sample > 0 and ratio > 0 and model.gain):
            raise InputError("sample and ratio must be positive, and the model's gain not zero")
        if not (limits[0] <= limits[1] and rate_limits[0] <= 0 <= rate_limits[1]):
            raise InputError("limits must be [lowest, highest], and rate_limits [fastest fall, fastest rise]")
        self.response_time = model.response_time() / ratio
        horizon = max(1, round(self.response_time / 3 / sample)) if horizon is None else horizon
        if not 1 <= horizon <= _MOST_SAMPLES or model.delay / sample > _MOST_SAMPLES:
            raise InputError(
                f"the horizon must be from 1 to {_MOST_SAMPLES} samples, and the delay no longer"
            )
        self._sample, self._continuous = sample, model.undelayed()
        self._held, ahead = (self._continuous.discretize(time) for time in (sample, horizon * sample))
        self._free, self._forced = ahead.a[-1], float(ahead.b[-1, 0])
        self._of_error, self._of_slope = _remaining(reference, horizon * sample / self.response_time)
        self._of_slope *= self.response_time
        whole, self._share = divmod(round(model.delay / sample, 9), 1)
        self._depth = int(whole) + 2
        self._limits = limits
        self._moves = (rate_limits[0] * sample, rate_limits[1] * sample)
        self._initial = initial
        self.reset()

    @property
    def sample(self) -> float:
        """The sample time that it is built for, in seconds."""
        return self._sample

    def reset(self) -> None:
        self._states, self._command = np.zeros(len(self._free)), self._initial
        self._past = deque([0.0] * self._depth, maxlen=self._depth)

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        (y, r), x, model = measured, self._states, self._continuous
        self._past.append(modelled := float(x[-1]))
        delayed = self._past[1] + self._share * (self._past[0] - self._past[1])
        error = r - (y + modelled - delayed)  # as it will be once the delay has passed
        slope = -(model.a[-1] @ x + model.b[-1, 0] * (self._command - self._initial))

        rise = (1 - self._of_error) * error - self._of_slope * slope
        u = self._initial + float(rise + modelled - self._free @ x) / self._forced
        u = min(max(u, self._limits[0]), self._limits[1])
        self._command = u = min(max(u, self._command + self._moves[0]), self._command + self._moves[1])
        self._states = self._held.a @ x + self._held.b[:, 0] * (u - self._initial)
        return (u,)


def _remaining(reference: Reference, time: float) -> tuple[float, float]:
    """What is left of a unit error, and of a unit slope, after this time. Both count in response times."""
    if reference == "first-order":
        return 0.1**time, 0.0
    if reference != "butterworth":
        raise InputError('the reference must be "first-order" or "butterworth"')
    rate = _BUTTERWORTH_90 / math.sqrt(2)
    decay, angle = math.exp(-rate * time), rate * time
    return decay * (math.cos(angle) + math.sin(angle)), decay * math.sin(angle) / rate
