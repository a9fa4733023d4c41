"""The rig's time, in seconds from the start of a run."""

import os
from time import monotonic

_PRIORITY = 50
_CATCH_UP = 0.05  # seconds of wall-clock time that a fast clock may make good


def ask_for_real_time() -> bool:
    """Whether this process now goes before all ordinary ones."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_PRIORITY))
    except (OSError, AttributeError):
        return False
    return True


class WallClock:
    """Outside a run, `now` is None. `starts` counts how often it has begun from 0."""

    is_real = True

    def __init__(self) -> None:
        self._origin: float | None = None
        self.starts = 0

    def start(self, lead: float) -> None:
        self._origin, self.starts = monotonic() + lead, self.starts + 1

    def stop(self) -> None:
        self._origin = None

    def now(self) -> float | None:
        return None if self._origin is None else monotonic() - self._origin

    def wall_time(self, time: float) -> float:
        """When it will be `time`, on the monotonic clock."""
        assert self._origin is not None
        return self._origin + time

    def reach(self, time: float) -> None:
        """Told once that wall-clock time has come."""


class FastClock(WallClock):
    """For emulated boards. It jumps from deadline to deadline, at most `speed` times faster than real time.

    It stands still while the sequencer works, since that work does not get faster. So the plant sees exact step
    durations at any speed and under any load.
    """

    is_real = False

    def __init__(self, speed: float) -> None:
        super().__init__()
        self._speed, self._time = speed, 0.0

    def start(self, lead: float) -> None:
        super().start(0.0)
        self._time = 0.0

    def now(self) -> float | None:
        return None if self._origin is None else self._time

    def wall_time(self, time: float) -> float:
        return super().wall_time(time / self._speed)

    def reach(self, time: float) -> None:
        assert self._origin is not None
        self._time = max(self._time, time)
        self._origin = max(self._origin, monotonic() - _CATCH_UP - self._time / self._speed)
