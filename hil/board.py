"""What the rig asks of a board. A driver is a subclass that says what it has, and overrides those methods."""

import importlib
import runpy
from collections.abc import Collection, Mapping
from typing import ClassVar

from plantloop.errors import InputError, PlantError, unknown

DRIVERS = {
    "RELAYplate": "plantloop.hil.drivers.plates:RelayPlate",
    "RELAYplate2": "plantloop.hil.drivers.plates:RelayPlate2",
    "DAQCplate": "plantloop.hil.drivers.plates:DaqcPlate",
    "DAQC2plate": "plantloop.hil.drivers.plates:Daqc2Plate",
}


class BoardError(PlantError):
    """A board is missing, or did not do as it was told. The rig then goes to its safe state."""


class Board:
    """It is made in the one process that owns the hardware, with the `address` and `options` of the rig file.

    Channels and volts are checked against the class attributes before any call. Any exception stops the run.
    """

    relays: ClassVar[Collection[int]] = ()
    dacs: ClassVar[Collection[int]] = ()
    adcs: ClassVar[Collection[int]] = ()
    dins: ClassVar[Collection[int]] = ()
    dac_volts: ClassVar[tuple[float, float]] = (0.0, 0.0)
    adc_volts: ClassVar[tuple[float, float]] = (0.0, 0.0)

    def __init__(self, address: int) -> None:
        self.address = address

    def check(self) -> None:
        """Raise unless the board is there, and its outputs are as they were set. It is called ten times a second."""

    def close(self) -> None:
        """Free its port. It is called after a failure, before the board is made anew."""

    def write_relays(self, states: Mapping[int, bool]) -> None:
        """Set all the relays that the rig uses, at once if it can."""
        raise NotImplementedError("the driver has no write_relays")

    def write_dac(self, channel: int, volts: float) -> None:
        raise NotImplementedError("the driver has no write_dac")

    def read_adc(self, channel: int) -> float:
        raise NotImplementedError("the driver has no read_adc")

    def read_din(self, channel: int) -> bool:
        raise NotImplementedError("the driver has no read_din")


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
