"""The Raspberry Pi's own pins, through gpiozero."""

import re
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from plantloop.hil.board import BoardError, Span, library
from plantloop.hil.drivers.cabled import Cabled

_CHANNEL = re.compile(
    r"(?P<kind>pin|pwm) (?P<pin>\d{1,2})(?: (?P<pull>pull-up|pull-down|floating))?", re.ASCII
)
_PINS = range(28)


def _parts(channel: str) -> tuple[str, int, str | None]:
    if not (found := _CHANNEL.fullmatch(channel)) or int(found["pin"]) not in _PINS:
        raise ValueError("expected  pin 17,  pwm 18  or  pin 27 pull-up, with a GPIO number from 0 to 27")
    return found["kind"], int(found["pin"]), found["pull"]


class Gpio(Cabled):
    """A pin is taken when it is first used. So an output begins at its safe level, and never passes through another."""

    def __init__(self, address: int, *, frequency: float) -> None:
        super().__init__(address)
        self._library, self._frequency = library("gpiozero"), frequency
        self._devices: dict[str, Any] = {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # one for each way to the pins that it tries
                self._library.Device.ensure_pin_factory()
        except self._library.GPIOZeroError:
            raise BoardError(
                "the Pi's GPIO pins cannot be used. Is this a Pi, with lgpio installed?"
            ) from None

    @classmethod
    def span_of(cls, channel: str, is_set: bool) -> Span:
        kind, _, pull = _parts(channel)
        if pull if is_set else kind == "pwm":
            raise ValueError(f"{pull} is for a pin that is read" if is_set else "pwm can only be set")
        return (0.0, 1.0) if kind == "pwm" else bool

    @classmethod
    def cells_of(cls, channel: str) -> Collection[Hashable]:
        return [_parts(channel)[1]]

    def write_channels(self, values: Mapping[str, float]) -> Mapping[str, float]:
        for channel, value in sorted(
            values.items(), key=lambda item: item[1]
        ):  # those that go low come first
            kind, pin, _ = _parts(channel)
            duty = round(100 * value)  # gpiozero gives lgpio whole per cents, and rounds down
            level = min((duty + 1e-6) / 100, 1.0) if duty else 0.0
            if channel in self._devices:
                self._devices[channel].value = level
            elif kind == "pwm":
                self._devices[channel] = self._library.PWMOutputDevice(
                    pin, initial_value=level, frequency=self._frequency
                )
            else:
                self._devices[channel] = self._library.OutputDevice(pin, initial_value=bool(level))
            self._held[channel] = round(level, 2)
        return self._held

    def read_channels(self, channels: Sequence[str]) -> Sequence[float]:
        """The level, which is 1 if it is high, whichever way the pin is pulled."""
        for channel in channels:
            if channel not in self._devices:
                _, pin, pull = _parts(channel)
                how = (
                    {"pull_up": None, "active_state": True}
                    if pull == "floating"
                    else {"pull_up": pull == "pull-up"}
                )
                self._devices[channel] = self._library.InputDevice(pin, **how)
        return [round(float(self._devices[channel].pin.state), 2) for channel in channels]

    def close(self) -> None:
        while self._devices:
            self._devices.popitem()[1].close()
