"""What the rig asks of a board. A driver is a subclass that says what it has, and overrides those methods."""

import importlib
import runpy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

from plantloop.errors import InputError, PlantError, unknown

PLATES = {
    "RELAYplate": "plantloop.hil.drivers.plates:RelayPlate",
    "RELAYplate2": "plantloop.hil.drivers.plates:RelayPlate2",
    "DAQCplate": "plantloop.hil.drivers.plates:DaqcPlate",
    "DAQC2plate": "plantloop.hil.drivers.plates:Daqc2Plate",
}
DRIVERS = PLATES | {
    "gpio": "plantloop.hil.drivers.gpio:Gpio",
    "modbus": "plantloop.hil.drivers.modbus:Modbus",
    "opcua": "plantloop.hil.drivers.opcua:OpcUa",
    "tclab": "plantloop.hil.drivers.tclab:TcLab",
}
# What a channel holds: on or off, a number from lowest to highest, or a whole number. None leaves it to the rig file.
Span: TypeAlias = type[bool] | tuple[float, float] | range | None


class BoardError(PlantError):
    """A board is missing, or did not do as it was told. The rig then goes to its safe state."""


class SilenceError(BoardError):
    """A board gives no answer at all, so it is not worth asking it more."""


class Board:
    """A driver for a rig's hardware. It is made in the one process that owns that, with the `address` and the `options`
    of the rig file. Any exception stops the run.

    Its channels have names, numbers, or both. `settable` and `readable` give each name with what it holds: `bool`,
    `(lowest, highest)` or a `range` of whole numbers. `relays`, `dacs`, `adcs` and `dins` give the numbers, and the
    analog ones count in volts. A rig file is checked against all of these before any call.

    >>> class Kettle(Board):
    ...     settable, readable = {"heater": bool}, {"water": (0, 110)}
    ...
    ...     def write_channels(self, values):
    ...         print("on" if values["heater"] else "off")
    ...
    ...     def read_channels(self, channels):
    ...         return [21.5 for _ in channels]
    """

    settable: ClassVar[Mapping[str, Span]] = {}
    readable: ClassVar[Mapping[str, Span]] = {}
    relays: ClassVar[Collection[int]] = ()
    dacs: ClassVar[Collection[int]] = ()
    adcs: ClassVar[Collection[int]] = ()
    dins: ClassVar[Collection[int]] = ()
    dac_volts: ClassVar[tuple[float, float]] = (0.0, 0.0)
    adc_volts: ClassVar[tuple[float, float]] = (0.0, 0.0)

    def __init__(self, address: int) -> None:
        self.address = address

    @classmethod
    def span_of(cls, channel: str, is_set: bool) -> Span:
        """What a channel holds. Override it if the names are too many to list, and raise `ValueError` for a bad one."""
        known = cls.settable if is_set else cls.readable
        if channel not in known:
            raise ValueError(
                "it has " + unknown(f"{'settable' if is_set else 'readable'} channel", channel, known)
            )
        return known[channel]

    def check(self) -> None:
        """Raise unless the board is there, and its outputs are as they were set. It is called ten times a second."""

    def close(self) -> None:
        """Free its port. It is called when the agent stops, and after a failure, before the board is made anew."""

    def write_channels(self, values: Mapping[str, float]) -> Mapping[str, float] | None:
        """Set these channels, with 1 for on and 0 for off. If it had to round them, it returns what it has set."""
        raise NotImplementedError("the driver has no write_channels")

    def read_channels(self, channels: Sequence[str]) -> Sequence[float | BoardError]:
        """A value for each of these, which are all that the rig reads. For an invalid one, give a `BoardError`."""
        raise NotImplementedError("the driver has no read_channels")

    def write_relays(self, states: Mapping[int, bool]) -> None:
        """Set all the relays that the rig uses, at once if it can."""
        raise NotImplementedError("the driver has no write_relays")

    def write_dac(self, channel: int, volts: float) -> None:
        raise NotImplementedError("the driver has no write_dac")

    def read_adc(self, channel: int) -> float:
        raise NotImplementedError("the driver has no read_adc")

    def read_din(self, channel: int) -> bool:
        raise NotImplementedError("the driver has no read_din")


def library(module: str) -> Any:
    """One that comes with an extra of Plantloop's."""
    try:
        return importlib.import_module(module)
    except ImportError:
        project = "pyserial" if module == "serial" else module.partition(".")[0]
        raise BoardError(
            f"this needs {project}, which is not installed. To get it, run: pip install {project}"
        ) from None


def driver_named(name: str) -> type[Board]:
    """One of ours, "file.py:Class" or "package.module:Class". Finding it must not touch the hardware."""
    source, _, attribute = DRIVERS.get(name, name).rpartition(":")
    if not source:
        raise InputError(unknown("board type", name, DRIVERS) + ' A driver of your own is "file.py:Class".')
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
    except Exception as error:  # whatever a user's module raises
        raise InputError(f"{source}: cannot load it: {type(error).__name__}: {error}") from None
    found = names.get(attribute)
    if not (isinstance(found, type) and issubclass(found, Board)):
        raise InputError(f'{source} has no subclass of plantloop.hil.Board named "{attribute}"')
    return found
