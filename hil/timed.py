"""The boards as a plant that keeps to absolute deadlines, and is watched while it waits."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import count
from time import monotonic, sleep

from plantloop.errors import PlantError
from plantloop.hil.plan import Plan
from plantloop.hil.rig import Rig
from plantloop.hil.station import Station
from plantloop.hil.timing import WallClock
from plantloop.hil.watch import Watch

WATCH = 0.1  # seconds between looks at the sensors and the boards
_LONGEST_LEAD = 0.05  # that one slow look can cause


class TimedPlant:
    """`advance` returns a little before its time is up, with the sensors read. The next one then sets its inputs
    right on the deadline, since all that takes time has been done. `listen(seconds)` may return early, or raise.

    A reading that is invalid, or belongs to a later time, is `lost`: the values before it stand in its place.
    """

    def __init__(
        self, rig: Rig, plan: Plan, station: Station, clock: WallClock, listen: Callable[[float], None]
    ) -> None:
        self.inputs = [channel.variable for channel in rig.inputs]
        self.outputs = [channel.variable for channel in rig.outputs]
        self.deadline, self.lateness, self.lost = 0.0, 0.0, 0
        self._rig, self._plan, self._station, self._clock, self._listen = rig, plan, station, clock, listen
        self._spare = 0.012 if plan.recipe else 0.002  # seconds by which sensors are read sooner than need be
        self._watch = Watch(rig, bears=plan.counts_lost)
        self._was_whole = True  # at every look since the last step ended
        self._applied: Sequence[float] | None = None
        self._looked, self._worst_look, self._looks = 0.0, 0.0, deque([0.0], maxlen=3)

    @property
    def look_takes(self) -> float:
        """The seconds that it has lately taken to read the sensors, at the least."""
        return min(self._looks)

    @property
    def lead(self) -> float:
        """How long before a deadline the sensors are read."""
        cautious = min(1.5 * self._worst_look + self._spare, _LONGEST_LEAD)
        return max(cautious, self.look_takes + self._spare) if self._clock.is_real else 0.0

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        """Nothing moves until the first `advance`, so a rig that has tripped already never starts."""
        self._await_readiness()
        self._watch.begin()
        self._watch.check_trips(0.0)
        self._values = list(self._watch.values.values())
        self._clock.start(min(self.lead, _LONGEST_LEAD))

    def _await_readiness(self) -> None:
        self._looks.clear()
        self._read_sensors()
        if self._watch.is_whole and not self._unready():
            return
        self._clock.start(0.0)
        for tick in count(1):
            self._watch.check_trips(self._now(), is_waiting=True)
            if self._now() >= self._rig.longest_wait and self._watch.is_whole:
                raise PlantError(f"it was not ready within {self._rig.longest_wait:g} s: {self._unready()}")
            self._listen(0)
            while (left := self._clock.wall_time(tick * WATCH) - monotonic()) > 0:
                self._listen(left)
            self._clock.reach(tick * WATCH)
            self._read_sensors()
            if self._watch.is_whole and not self._unready():
                return

    def _unready(self) -> str:
        values, ranges = self._watch.values, self._plan.ready
        return ", and ".join(
            f"{c.name} is {c.shown(values[c.name])}, outside {ranges[c.name][0]:g} to {ranges[c.name][1]:g}"
            for c in self._rig.outputs
            if c.name in ranges and not ranges[c.name][0] <= values[c.name] <= ranges[c.name][1]
        )

    def read(self) -> Sequence[float]:
        return self._values

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        clock, start = self._clock, self.deadline
        self.deadline += duration
        if inputs != self._applied:
            values = {variable.name: value for variable, value in zip(self.inputs, inputs, strict=True)}
            if (left := clock.wall_time(start) - monotonic()) > 0:
                sleep(left)
            self.lateness = max(self.lateness, self._now() - start)
            self._station.write(values)
            self._applied = inputs
        if self._now() > self.deadline + self._rig.patience:
            raise PlantError(
                f"the boards are too slow for steps of {duration:.3g} s: the rig has fallen behind"
            )
        lead = min(self.lead, duration / 2)
        self.wait(clock.wall_time(self.deadline - lead))
        clock.reach(self.deadline - lead)
        # A recipe cuts its steps into slices that may be shorter than any look.
        slack = max(duration / 2, _LONGEST_LEAD if self._plan.recipe else 0.0)
        due = clock.wall_time(self.deadline)
        is_fresh = clock.is_real and self._looked > due - min(self.lead, slack)
        if not (is_fresh and monotonic() + self._worst_look > due):
            self._look()
        is_in_time = not clock.is_real or self._looked <= due + slack
        if is_in_time:
            self._values = list(self._watch.values.values())
        self.lost += not (is_in_time and self._was_whole and self._watch.is_whole)
        self._was_whole = True

    def wait(self, until: float, is_done: Callable[[], bool] = bool) -> None:
        """Until this time on the monotonic clock."""
        self._listen(0)
        while (left := until - monotonic()) > 0 and not is_done():
            due = self._looked + WATCH - monotonic()
            if due <= 0 and left > self.lead:
                self._look()
            else:
                self._listen(min(left, due) if due > 0 else left)

    def _now(self) -> float:
        return max(self._clock.now() or 0.0, 0.0)

    def _read_sensors(self) -> None:
        began = monotonic()
        readings = self._station.read()
        self._looked = monotonic()
        self._looks.append(self._looked - began)
        self._worst_look = max(self._looks[-1], 0.98 * self._worst_look)
        self._watch.take(readings, self._now())

    def _look(self) -> None:
        self._read_sensors()
        self._was_whole &= self._watch.is_whole
        self._watch.check_trips(self._now())

    def close(self) -> None:
        self._clock.stop()
