"""The lowest and highest that signals went over many runs, in room that does not grow with their number."""

import base64

import numpy as np

from plantloop.harness.engine.clock import Clock
from plantloop.harness.judging.result import Result
from plantloop.linear import Floats

_MOST_STRETCHES = 300
_MOST_SIGNALS = 8


def stretches_of(clock: Clock) -> Floats:
    """Where each begins, and then where the last ends."""
    rows = np.unique(np.linspace(0, clock.count - 1, _MOST_STRETCHES).round().astype(int))
    return np.append(clock.times[rows], clock.end + clock.sample / 2)


def extremes_of(edges: Floats, result: Result) -> dict[str, str]:
    """Of the judged, the controlled and the driven signals, in each stretch, packed as text."""
    trace = result.trace
    driven = [name for name in trace if f"{name}.travel" in result.metrics]
    names = [*(outcome.signal for outcome in result.requirements), *result.setpoints, *driven]
    names = [name for name in dict.fromkeys(names) if name in trace and not name.endswith(".compute_time")]
    firsts = np.searchsorted(trace.time, edges)
    is_filled = np.diff(firsts) > 0
    packed = {}
    for name in (names or list(trace)[1:])[:_MOST_SIGNALS]:
        sides = np.full((2, len(is_filled)), np.nan, dtype="<f4")
        for side, extreme in zip(sides, (np.minimum, np.maximum), strict=True):
            if is_filled.any():
                side[is_filled] = extreme.reduceat(trace[name][: firsts[-1]], firsts[:-1][is_filled])
        packed[name] = base64.b64encode(sides.tobytes()).decode()
    return packed


class Envelopes:
    """`sides` has a row of lows and one of highs for each signal. They are NaN where no run had a sample."""

    def __init__(self) -> None:
        self.sides: dict[str, Floats] = {}

    def add(self, extremes: dict[str, str]) -> None:
        for name, packed in extremes.items():
            low, high = np.frombuffer(base64.b64decode(packed), dtype="<f4").reshape(2, -1)
            known = self.sides.get(name, (low, high))
            self.sides[name] = np.array([np.fmin(known[0], low), np.fmax(known[1], high)], dtype=float)
