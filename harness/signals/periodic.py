"""Test signals. Each swings about an offset from a time on."""

import math
import zlib
from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from plantloop.errors import InputError
from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.formats.spec import Duration, Number, Positive, Time, refusal
from plantloop.harness.formats.time_unit import span
from plantloop.harness.signals.base import Event, SignalSpec
from plantloop.linear import Floats

_EDGE = 1e-6  # of a sample: an edge that rounding puts just after a sample belongs to it


class Swing(SignalSpec):
    at: Time | None = None
    """When it begins. By default, at the start of the run."""
    offset: Number | None = None
    """The value that it swings about. By default, the input's start value, or 0."""

    @abstractmethod
    def _shape(self, since: Floats, name: str, context: Context) -> Floats:
        """The swing at these times since it began."""

    def build(self, name: str, context: Context) -> Waveform:
        begin = context.clock.start if self.at is None else self.at
        offset = context.starts.get(name, 0.0) if self.offset is None else self.offset

        def waveform(times: Floats) -> Floats:
            has_begun = times - begin > -_EDGE * context.clock.sample
            return offset + np.where(has_begun, self._shape(np.maximum(times - begin, 0), name, context), 0.0)

        return waveform

    def events(self, start: float) -> list[Event]:
        return [Event(type(self).__name__.lower(), start if self.at is None else self.at)]


def _nudged(since: Floats, context: Context) -> Floats:
    return since + _EDGE * context.clock.sample


def _refuse_unseen(key: str, length: float, context: Context) -> None:
    if length < context.clock.sample * (1 - _EDGE):
        raise InputError(
            f"its {key}, {span(length)}, is too short for the sample time of {span(context.clock.sample)}"
        )


class Pulse(Swing):
    pulse: Number
    """The height."""
    width: Duration
    period: Duration | None = None
    """The time after which it repeats. By default it does not."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.period is not None and self.width >= self.period:
            raise refusal("the width must be shorter than the period", "width")
        return self

    def _shape(self, since: Floats, name: str, context: Context) -> Floats:
        _refuse_unseen("width", self.width, context)
        return np.where(_nudged(since, context) % (self.period or math.inf) < self.width, self.pulse, 0.0)

    def events(self, start: float) -> list[Event]:
        (event,) = super().events(start)
        return [event if self.period else event._replace(ends=event.begins + self.width)]


class Sine(Swing):
    sine: Number
    """The amplitude."""
    period: Duration
    phase: Number = 0.0
    """In degrees."""
    decay: Duration | None = None
    """The time constant with which the amplitude dies away."""

    def _shape(self, since: Floats, name: str, context: Context) -> Floats:
        _refuse_unseen("half period", self.period / 2, context)
        if self.period / 2 <= context.clock.sample * (1 + _EDGE) and not self.phase % 180:
            raise InputError("with a period of two samples, the sine is 0 at every one. Lengthen its period")
        angle = 2 * np.pi * since / self.period + math.radians(self.phase)
        return self.sine * np.exp(-since / (self.decay or math.inf)) * np.sin(angle)


class Prbs(Swing):
    prbs: Number
    """The amplitude: it switches between offset ± this."""
    every: Duration | None = None
    """The length of a bit. By default, the sample time."""
    order: Annotated[int, Field(ge=2, le=24)] = 7
    """It repeats after 2^order − 1 bits."""

    def _shape(self, since: Floats, name: str, context: Context) -> Floats:
        from scipy.signal import max_len_seq

        levels: Floats = self.prbs * (2.0 * max_len_seq(self.order)[0] - 1)
        return levels[slots(since, self.every, context) % len(levels)]


class Noise(Swing):
    noise: Positive
    """The standard deviation of white Gaussian noise."""
    every: Duration | None = None
    """How long each value is held. By default, the sample time."""

    def _shape(self, since: Floats, name: str, context: Context) -> Floats:
        held = slots(since, self.every, context)
        return generator(context.seed, name).normal(
            0, 0 if context.is_calm else self.noise, int(held.max()) + 1
        )[held]


def slots(since: Floats, every: float | None, context: Context) -> NDArray[np.intp]:
    _refuse_unseen("every", every or context.clock.sample, context)
    return (_nudged(since, context) / (every or context.clock.sample)).astype(np.intp)


def generator(seed: int, name: str) -> "np.random.Generator":
    """Each name has its own stream, so that adding one noise changes no other."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])
