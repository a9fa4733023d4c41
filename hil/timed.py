"""The boards as a plant that keeps to absolute deadlines, and is watched while it waits."""

from collections.abc import Callable, Sequence
from time import monotonic, sleep

from plantloop.errors import PlantError
from plantloop.hil.rig import Rig, Trip
from plantloop.hil.station import Station
from plantloop.hil.timing import WallClock

WATCH = 0.1  # seconds between looks at the sensors and the boards
_LONGEST_LEAD = 0.05


class LatchingError(PlantError):
    """The rig must not start again until someone has looked at it."""


class TimedPlant:
    """`advance` returns a little before its time is up, with the sensors read. The next one then sets its inputs
    right on the deadline, since all that takes time has been done. `listen(seconds)` may return early, or raise.
    The sensors are read `spare` seconds sooner than they need to be, so that a slow reading delays nothing.
    """

    def __init__(
        self, rig: Rig, station: Station, clock: WallClock, listen: Callable[[float], None], spare: float
    ) -> None:
        self.inputs = [channel.variable for channel in rig.inputs]
        self.outputs = [channel.variable for channel in rig.outputs]
        self.deadline, self.lateness = 0.0, 0.0
        self._rig, self._station, self._clock, self._listen = rig, station, clock, listen
        self._spare = spare
        self._outside_since: dict[Trip, float] = {}
        self._applied: Sequence[float] | None = None
        self._looked, self._look_takes = 0.0, 0.0

    @property
    def lead(self) -> float:
        """How long before a deadline the sensors are read."""
        return min(1.5 * self._look_takes + self._spare, _LONGEST_LEAD) if self._clock.is_real else 0.0

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        """Nothing moves until the first `advance`, so a rig that has tripped already never starts."""
        self._look()
        self._clock.start(self.lead)

    def read(self) -> Sequence[float]:
        return self._values

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        clock, start = self._clock, self.deadline
        self.deadline += duration
        if inputs != self._applied:
            values = {variable.name: value for variable, value in zip(self.inputs, inputs, strict=True)}
            if (left := clock.wall_time(start) - monotonic()) > 0:
                sleep(left)
            self.lateness = max(self.lateness, (clock.now() or 0.0) - start)
            self._station.write(values)
            self._applied = inputs
        if (clock.now() or 0.0) > self.deadline + self._rig.patience:
            raise PlantError(
                f"the boards are too slow for steps of {duration:.3g} s: the rig has fallen behind"
            )
        reading = self.deadline - min(self.lead, duration / 2)
        self.wait(clock.wall_time(reading))
        clock.reach(reading)
        is_fresh = monotonic() - self._looked < self.lead
        if not (is_fresh and monotonic() + self._look_takes > clock.wall_time(self.deadline)):
            self._look()

    def wait(self, until: float, is_done: Callable[[], bool] = bool) -> None:
        """Until this time on the monotonic clock."""
        self._listen(0)
        while (left := until - monotonic()) > 0 and not is_done():
            due = self._looked + WATCH - monotonic()
            if due <= 0 and left > self.lead:
                self._look()
            else:
                self._listen(min(left, due) if due > 0 else left)

    def _look(self) -> None:
        began = monotonic()
        self._values = self._station.read()
        self._looked = monotonic()
        self._look_takes = max(self._looked - began, 0.98 * self._look_takes)
        named = {
            channel.name: (channel, value)
            for channel, value in zip(self._rig.outputs, self._values, strict=True)
        }
        for channel, value in named.values():
            low, high = channel.limits
            if not low <= value <= high:
                found = f"{channel.name} reads {channel.shown(value)} ({channel.place})"
                raise LatchingError(
                    f"{found}, outside its valid range of {low:g} to {high:g}. Check the sensor and its wiring"
                )
        now = max(self._clock.now() or 0.0, 0.0)
        for trip in sorted(self._rig.trips, key=lambda trip: not trip.latches):
            (channel, value), (low, high) = named[trip.signal], trip.limits
            if now < trip.after or low <= value <= high:
                self._outside_since.pop(trip, None)
            elif now - self._outside_since.setdefault(trip, now) >= trip.lasting:
                side = f"below {low:g}" if value < low else f"above {high:g}"
                raise (LatchingError if trip.latches else PlantError)(
                    f"the trip {trip.name or 'on ' + trip.signal}: {trip.signal} is {channel.shown(value)}, {side}"
                )

    def close(self) -> None:
        self._clock.stop()
