"""The lowest and highest that signals went over many runs, in room that does not grow with their number."""

from binascii import a2b_base64, b2a_base64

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
        packed[name] = b2a_base64(sides.tobytes(), newline=False).decode()
    return packed


def unpacked(extremes: dict[str, str]) -> dict[str, Floats]:
    return {
        name: np.frombuffer(a2b_base64(text), dtype="<f4").reshape(2, -1) for name, text in extremes.items()
    }


class Envelopes:
    """`sides` has a row of lows and one of highs for each signal. They are NaN where no run had a sample."""

    def __init__(self) -> None:
        self.sides: dict[str, Floats] = {}

    def add(self, extremes: dict[str, Floats]) -> None:
        for name, own in extremes.items():
            if (known := self.sides.get(name)) is None:
                self.sides[name] = own.astype(float)
            else:
                np.fmin(low := known[0], own[0], out=low)
                np.fmax(high := known[1], own[1], out=high)
