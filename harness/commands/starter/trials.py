"""Short runs of a plant that we know nothing about, and the time scale that they show."""

import io
import math
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plantloop.errors import PlantError
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.judging.result import Result
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.running.suite import run
from plantloop.linear import Floats

SAMPLES, MOST_SAMPLES = 500, 5000
LONGEST_RUN, _LONGEST_SEARCH = 3.0, 4.0  # seconds of wall time
_LAST_CHANCE = 30.0  # for a plant that is too slow to show anything in the longest run
_PER_SWING = 20  # samples, for a plant that oscillates
_EULER_STEPS = 20  # in a sample, to begin with
_MOST_RESCALINGS = 7
_FEWEST_ROWS = 10


@dataclass(frozen=True)
class Pace:
    """`step` is that of an FMU that takes plain Euler steps."""

    sample: float
    duration: float
    step: float | None = None


@dataclass(frozen=True)
class Response:
    """How a signal moves by itself, and the `change` that a `nudge` of an input adds. `cost` is a run's wall time."""

    pace: Pace
    signal: str
    free: Floats
    nudge: float
    change: Floats
    cost: float
    is_whole: bool

    @property
    def responds(self) -> bool:
        return bool(np.abs(self.change).max() > 1e-12 * np.abs(self.free).max())

    @property
    def period(self) -> float:
        """Of its oscillation, or infinite."""
        values = self.change if self.responds else self.free
        moves = np.diff(values)
        moving = np.flatnonzero(np.abs(moves) > 1e-3 * np.abs(moves).max())
        turns = moving[1:][np.diff(np.sign(moves[moving])) != 0]
        swings = np.abs(np.diff(values[turns])) > 0.05 * np.ptp(values)
        halves = np.diff(turns)[swings]
        return 2 * float(np.median(halves)) * self.pace.sample if len(halves) >= 2 else math.inf

    @property
    def settles(self) -> bool:
        return bool(np.ptp(self.change[len(self.change) // 2 :]) < 0.1 * abs(self.change[-1]))

    @property
    def lag(self) -> float:
        """The time after which the change stays near its end, as that of a first-order lag does."""
        far = np.flatnonzero(np.abs(self.change - self.change[-1]) > 0.37 * abs(self.change[-1]))
        return float(far.max(initial=0) + 1) * self.pace.sample

    @property
    def is_too_quick(self) -> bool:
        """For its samples to show how it moves."""
        if self.period < math.inf:
            return self.period < 8 * self.pace.sample
        return self.settles and self.lag < 5 * self.pace.sample

    @property
    def shows_all(self) -> bool:
        return self.settles and not self.is_too_quick

    @property
    def fades(self) -> bool:
        half = len(self.change) // 2
        return bool(np.ptp(self.change[half:]) < 0.8 * np.ptp(self.change[:half]))

    @property
    def longest_sample(self) -> float:
        return self.period / _PER_SWING


class Trials:
    def __init__(
        self, keys: dict[str, Any], source: PlantSource, rest: dict[str, float], nudge: float
    ) -> None:
        """The input that is tried, if there is one, is at `rest`, and is stepped by `nudge` or less."""
        self.rest, self._nudge = rest, nudge
        self._plant, self.name, self._patience = keys, title_of(source), LONGEST_RUN
        self.start, duration, self._grid = source.experiment
        self._duration, self.is_coarse = duration or 10.0, bool(source.coarse)

    def pace(self, sample: float, duration: float, step: float | None = None) -> Pace:
        """In round numbers that suit the FMU."""
        sample = _one_two_five(sample / self._grid) * self._grid if self._grid else _one_two_five(sample)
        sample = rounded(max(sample, self._grid), 10)
        step = rounded(min(step or math.inf, sample / _EULER_STEPS), 10) if self.is_coarse else None
        count = _FEWEST_ROWS * max(1, round(rounded(duration) / sample / _FEWEST_ROWS))
        return Pace(sample, rounded(count * sample, 10), step)

    def run(self, pace: Pace, **keys: Any) -> Result:
        plant = self._plant | ({"step": pace.step} if pace.step else {})
        times = {
            "sample": pace.sample,
            "duration": pace.duration,
            "start": self.start,
            "timeout": self._patience,
        }
        basics = {"format": 2, "plant": plant, "allow": ["unchecked", "coarse-step"]}
        with redirect_stdout(io.StringIO()):  # what an FMU prints in a trial would only puzzle
            return run(basics | times | keys)

    def response(self, signals: list[str]) -> Response:
        """That of the first of the signals that responds, on the time scale that shows it best."""
        found = first = self._first(signals)
        spent = 0.0
        for _ in range(_MOST_RESCALINGS):
            if found.shows_all or (found.is_too_quick and found.pace.sample <= self._grid):
                return found
            if spent > _LONGEST_SEARCH or not (pace := self._next_pace(found)):
                break
            other = self._tried(pace, [first.signal])
            if not isinstance(other, Response) or not other.is_whole:
                break
            found, spent = other, spent + other.cost
        # A plain gain and an integrator have no time scale of their own.
        return found if (found.fades or found.period < math.inf) and not found.is_too_quick else first

    def _next_pace(self, found: Response) -> Pace | None:
        sample, duration, step = found.pace.sample, found.pace.duration, found.pace.step
        if found.is_too_quick:
            return self.pace(sample / 10, duration / 10, step)
        is_too_dear = (self._grid or step) and 10 * found.cost > LONGEST_RUN  # with a fixed step inside
        if is_too_dear or not (found.responds and found.is_whole):
            return None
        if found.period == math.inf:
            return self.pace(10 * sample, 10 * duration, step)
        longer = self.pace(found.longest_sample, 4 * duration, step)
        return longer if found.fades and longer.duration <= MOST_SAMPLES * longer.sample else None

    def _first(self, signals: list[str]) -> Response:
        """At the FMU's own default experiment, or a part of it if that fails."""
        pace, problem = self.pace(self._duration / SAMPLES, self._duration), ""
        for attempt in range(_MOST_RESCALINGS):
            if attempt == _MOST_RESCALINGS - 2:
                self._nudge = 0.0  # it may stand no step at all
            if isinstance(found := self._tried(pace, signals), Response):
                return found
            problem = found.problems[0]
            if self._timed_out(found):
                if self._patience == _LAST_CHANCE:
                    break
                self._patience = _LAST_CHANCE
            pace = self.pace(pace.sample / 10, pace.duration / 10)
        raise PlantError(f"{self.name} does not run even with its inputs left alone: {problem}")

    def _timed_out(self, result: Result) -> bool:
        return result.error is not None and result.wall_time >= self._patience

    def _inputs(self, nudge: float) -> dict[str, float]:
        return {name: value + nudge for name, value in self.rest.items()}

    def _tried(self, pace: Pace, signals: list[str]) -> Response | Result:
        """Or the run that failed too soon to show anything."""
        free = pushed = self.run(pace, signals=self.rest, record=signals)
        if len(free.trace.time) <= _FEWEST_ROWS:
            return free
        for share in (1, 0.1, 0.01) if self._nudge else ():  # the step may be more than the plant can stand
            pushed = self.run(pace, signals=self._inputs(share * self._nudge), record=signals)
            if not pushed.error or free.error or self._timed_out(pushed):
                self._nudge *= share
                break
        shortest = min(free, pushed, key=lambda result: len(result.trace.time))
        if (rows := len(shortest.trace.time)) <= _FEWEST_ROWS:
            return shortest
        if self.is_coarse:
            early = float(np.clip(np.ptp(pushed.trace[signals[0]][: rows // 10 + 2]), 1e-300, 1e300))
            close = {"signal": signals[0], "step_halving": early / 10}
            if not (halved := self.run(pace, signals=self._inputs(self._nudge), requirements=[close])).passed:
                return halved
        if shortest.error:  # keep well short of that
            rows = max(_FEWEST_ROWS, int(0.8 * rows / _FEWEST_ROWS) * _FEWEST_ROWS) + 1
            pace = replace(pace, duration=rounded((rows - 1) * pace.sample, 10))

        def response(name: str) -> Response:
            alone = free.trace[name][:rows]
            change = pushed.trace[name][:rows] - alone
            return Response(pace, name, alone, self._nudge, change, shortest.wall_time, not shortest.error)

        return next((found for found in map(response, signals) if found.responds), response(signals[0]))


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _one_two_five(value: float) -> float:
    """The nearest below of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return max(digit for digit in (1, 2, 5) if digit * power <= value * (1 + 1e-6)) * power


def title_of(source: PlantSource) -> str:
    return source.fmu.name if isinstance(source, FmuSource) else source.name
