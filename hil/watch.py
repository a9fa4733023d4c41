"""Whether a rig may go on with what its sensors read: their valid ranges, and the trips."""

import math
from collections.abc import Sequence

from plantloop.errors import PlantError
from plantloop.hil.board import BoardError
from plantloop.hil.rig import Channel, Rig, Trip


class LatchingError(PlantError):
    """The rig must not start again until someone has looked at it."""


class Watch:
    """`values` has each output's last valid reading, and `is_whole` says whether they are all of the last look.

    It `bears` an invalid reading for a while only if someone will be told of that.
    """

    def __init__(self, rig: Rig, *, bears: bool) -> None:
        self._rig, self._bears = rig, bears
        self.values = {channel.name: math.nan for channel in rig.outputs}
        self._invalid_since: dict[str, float] = {}
        self._outside_since: dict[Trip, float] = {}

    @property
    def is_whole(self) -> bool:
        return not self._invalid_since

    def take(self, readings: Sequence[float | BoardError], now: float) -> None:
        for channel, reading in zip(self._rig.outputs, readings, strict=True):
            low, high = channel.limits
            if not isinstance(reading, BoardError) and math.isfinite(reading) and low <= reading <= high:
                self.values[channel.name] = reading
                self._invalid_since.pop(channel.name, None)
            elif now - self._invalid_since.setdefault(channel.name, now) >= channel.grace * self._bears:
                raise LatchingError(f"{_invalid(channel, reading)}. Check the sensor and its wiring")

    def begin(self) -> None:
        """The time counts from 0 again."""
        self._outside_since = dict.fromkeys(self._outside_since, 0.0)

    def check_trips(self, now: float, *, is_waiting: bool = False) -> None:
        """Before a run, a rig may wait for a trip to pass that does not latch, or that is not due yet."""
        channels = {channel.name: channel for channel in self._rig.outputs}
        for trip in sorted(self._rig.trips, key=lambda trip: not trip.latches):
            value, (low, high) = self.values[trip.signal], trip.limits
            is_off = math.isnan(value) or (is_waiting and (trip.after or not trip.latches))
            if is_off or now < trip.after or low <= value <= high:
                self._outside_since.pop(trip, None)
            elif now - self._outside_since.setdefault(trip, now) >= trip.lasting:
                side = f"below {low:g}" if value < low else f"above {high:g}"
                raise (LatchingError if trip.latches else PlantError)(
                    f"the trip {trip.name or 'on ' + trip.signal}: "
                    f"{trip.signal} is {channels[trip.signal].shown(value)}, {side}"
                )


def _invalid(channel: Channel, reading: float | BoardError) -> str:
    if isinstance(reading, BoardError):
        return f"{channel.name} has no valid reading ({channel.place}): {reading}"
    low, high = channel.limits
    return (
        f"{channel.name} reads {channel.shown(reading)} ({channel.place}), "
        f"outside its valid range of {low:g} to {high:g}"
    )
