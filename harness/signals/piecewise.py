"""Signals written out as points in time."""

from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator
from pydantic_core import PydanticCustomError

from plantloop.errors import InputError
from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.formats.spec import Number, clock_time, number, refusal
from plantloop.harness.formats.time_unit import span
from plantloop.harness.signals.base import Event, SignalSpec
from plantloop.linear import Floats


def _points(value: Any) -> tuple[tuple[float, float], ...]:
    if not isinstance(value, list) or not value:
        raise refusal("expected a list of [time, value] pairs")
    points: list[tuple[float, float]] = []
    for i, pair in enumerate(value):
        if not isinstance(pair, list) or len(pair) != 2:
            raise refusal("expected a pair [time, value]", i)
        try:
            points.append(
                (clock_time(pair[0]), float(pair[1]) if isinstance(pair[1], bool) else number(pair[1]))
            )
        except PydanticCustomError as error:
            raise refusal(error.message(), i) from None
        if i and points[i][0] <= points[i - 1][0]:
            raise refusal(f"times must rise, but {span(points[i][0])} follows {span(points[i - 1][0])}", i)
    return tuple(points)


Points = Annotated[
    tuple[tuple[float, float], ...],
    PlainValidator(_points, json_schema_input_type=list[list[float | str | bool]]),
]


def held(times: Floats, values: Floats, before: float) -> Waveform:
    """Each value from its time on."""
    levels = np.concatenate(([before], values))
    return lambda at: levels[np.searchsorted(times, at, side="right")]


class Constant(SignalSpec):
    constant: Number

    def build(self, name: str, context: Context) -> float:
        return self.constant


class Steps(SignalSpec):
    steps: Points
    """[time, value] pairs. Before the first, an input keeps its start value, and any other signal is 0."""

    def build(self, name: str, context: Context) -> Waveform:
        times, values = np.array(self.steps).T
        samples = np.atleast_1d(np.searchsorted(context.clock.times, times))
        if (
            lost := np.flatnonzero(
                (np.diff(samples) == 0) & (samples[1:] > 0) & (samples[1:] < context.clock.count)
            )
        ).size:
            raise InputError(f"its step at {span(times[lost[0]])} is over before the next sample sees it")
        return held(times, values, context.starts.get(name, 0.0))

    def events(self, start: float) -> list[Event]:
        changes = [time for (_, before), (time, value) in pairwise(self.steps) if value != before]
        return [Event("step", time) for time in (self.steps[0][0], *changes)]


class Ramp(SignalSpec):
    ramp: Points
    """[time, value] pairs, joined by straight lines. The first and last values are held."""

    def build(self, name: str, context: Context) -> Waveform:
        times, values = np.array(self.ramp).T
        return lambda at: np.interp(at, times, values)

    def events(self, start: float) -> list[Event]:
        return [Event("ramp", time) for (time, value), (_, after) in pairwise(self.ramp) if after != value]
