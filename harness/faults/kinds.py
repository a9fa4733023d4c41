import math
from collections import deque
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from plantloop.harness.faults.base import Effect, Fault
from plantloop.harness.formats.spec import Duration, Limits, Number, Positive, number


class Noise(Fault):
    noise: Positive
    """The standard deviation of white Gaussian noise."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        return lambda since, value: value + self.noise * random.standard_normal()


class Bias(Fault):
    bias: Number

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        return lambda since, value: value + self.bias


class Drift(Fault):
    drift: Number
    """Per second, from the start of the window."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        return lambda since, value: value + self.drift * (since or 0.0)


def _true_or_number(value: Any) -> float | bool:
    return True if value is True else number(value)


class Stuck(Fault):
    stuck: Annotated[
        float | bool, PlainValidator(_true_or_number, json_schema_input_type=float | Literal[True])
    ]
    """The value that it sticks at, or true for the one that it has when the window opens."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        held = None if self.stuck is True else float(self.stuck)

        def stuck(since: float | None, value: float) -> float:
            nonlocal held
            if held is None and since is not None:
                held = value
            return value if held is None else held

        return stuck


class Dropout(Fault):
    dropout: Annotated[float, Field(gt=0, le=1)]
    """The chance that a sample is lost."""
    value: Number | None = None
    """What a lost sample reads. By default, the last one that arrived."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        last = None

        def dropout(since: float | None, value: float) -> float:
            nonlocal last
            is_lost = random.random() < self.dropout and since is not None
            if last is None or not is_lost:
                last = value
            return self.value if is_lost and self.value is not None else last

        return dropout


class Delay(Fault):
    delay: Duration
    """It is rounded up to whole samples."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        history: deque[float] = deque(maxlen=math.ceil(min(self.delay / sample, 2**40) - 1e-9) + 1)

        def delayed(since: float | None, value: float) -> float:
            history.append(value)
            return history[0]

        return delayed


class Lag(Fault):
    lag: Duration
    """The time constant of a first-order lag."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        memory, state = math.exp(-sample / self.lag), None

        def lagged(since: float | None, value: float) -> float:
            nonlocal state
            state = value if state is None or since is None else value + memory * (state - value)
            return state

        return lagged


class Quantization(Fault):
    quantization: Positive
    """The value is rounded to multiples of this."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        return lambda since, value: value - math.remainder(value, self.quantization)


class Saturation(Fault):
    saturation: Limits
    """[lowest, highest]."""

    def effect(self, sample: float, random: np.random.Generator) -> Effect:
        low, high = self.saturation
        return lambda since, value: min(max(value, low), high)
