"""Drivers for Pi-Plates boards, through the vendor's library.

That library checks its arguments only by `assert`, says nothing when a first-generation board is lost, and
returns data with a wrong checksum. So every write is read back, and `check` asks each board for its address.
It also gives up on a second-generation board after 50 ms by the wall clock, which a busy Pi or a clock that is being
set can cause alone. So a call that fails is made once more. None of ours does harm if it is repeated.
"""

import contextlib
import importlib
import io
import sys
from collections.abc import Mapping
from typing import Any, ClassVar

from plantloop.hil.board import Board, BoardError

ADDRESSES = range(8)
_SUPPLY = 8  # the analog channel that reads a DAQC board's own supply
_LEAST_SUPPLY = 3.0


def _vendor(name: str) -> Any:
    """Outside a virtual environment, each module would run `pip show` and misread it. So it is told otherwise."""
    base, said = sys.base_prefix, io.StringIO()
    try:
        sys.base_prefix = sys.prefix + "-elsewhere" if base == sys.prefix else base
        with contextlib.redirect_stdout(said):
            return importlib.import_module(f"piplates.{name}")
    except ModuleNotFoundError as error:
        raise BoardError(
            f"the module {error.name} is missing. On the Pi, run: pip install lgpio spidev"
        ) from None
    except Exception as error:  # gpiozero's, or that of a first transfer after SPI has failed to open
        if "SPI" in said.getvalue():
            raise BoardError(
                "the SPI bus cannot be opened. Turn it on with raspi-config, and join the group spi"
            ) from None
        raise BoardError(
            f"the Pi's GPIO pins cannot be used ({error}). Is this a Pi, with lgpio installed?"
        ) from None
    finally:
        sys.base_prefix = base


class _Plate(Board):
    module: ClassVar[str]
    generation: ClassVar[int]
    presence: ClassVar[str] = "relaysPresent"
    address_offset: ClassVar[int] = 0
    _has_failed = False

    def __init__(self, address: int) -> None:
        if address not in ADDRESSES:
            raise BoardError(f"its address must be from 0 to 7, not {address}")
        super().__init__(address)
        self._library = _vendor(self.module)
        self._transport = sys.modules["CMD"]  # importing piplates.CMD would claim the pins a second time
        self._answers()
        if not getattr(self._library, self.presence)[address]:
            self._announce()

    def _announce(self) -> None:
        """Tell the library of a board that was missing when it was imported."""
        self._library.quietPoll()

    def _call(self, function: str, *arguments: float) -> Any:
        """A board that keeps failing gets one try, so that it holds up the others no longer than it must."""
        may_retry, self._has_failed = self.generation == 2 and not self._has_failed, True
        try:
            answer = self._call_once(function, *arguments)
        except BoardError:
            if not may_retry:
                raise
            answer = self._call_once(function, *arguments)
        self._has_failed = False
        return answer

    def _call_once(self, function: str, *arguments: float) -> Any:
        try:
            answer = getattr(self._library, function)(self.address, *arguments)
        except (AssertionError, IndexError):  # it was missing at the start, or has gone since
            raise BoardError("it does not answer") from None
        if self.generation == 2 and not self._transport.DataGood:
            raise BoardError("it does not answer, or its answer is garbled")
        return answer

    def _answers(self) -> None:
        """A dead bus reads as 0 V and relays off, so only the address can tell."""
        if self._call("getADDR") != self.address + self.address_offset:
            raise BoardError("it does not answer")

    def check(self) -> None:
        self._answers()


class RelayPlate(_Plate):
    module, generation, relays = "RELAYplate", 1, range(1, 8)
    _mask: int | None = None

    def write_relays(self, states: Mapping[int, bool]) -> None:
        self._mask = sum(1 << (relay - 1) for relay, is_on in states.items() if is_on)
        self._call("relayALL", self._mask)
        self.check()

    def check(self) -> None:
        state = self._call("relaySTATE")
        self._answers()
        if self._mask is not None and state != self._mask:
            raise BoardError(f"its relays read back as {state:08b}, not {self._mask:08b}")


class RelayPlate2(RelayPlate):
    module, generation, relays = "RELAYplate2", 2, range(1, 9)


class _Daqc(_Plate):
    adcs, dins, dac_volts = range(8), range(8), (0.0, 4.095)

    def __init__(self, address: int) -> None:
        super().__init__(address)
        self._held: dict[int, float] = {}  # as read back
        self._turn = 0

    def _step(self, channel: int) -> float:
        """The volts of one count."""
        raise NotImplementedError

    def write_dac(self, channel: int, volts: float) -> None:
        step = self._step(channel)
        self._call("setDAC", channel, min(volts + step / 2, self.dac_volts[1]))  # the library rounds down
        self._held[channel] = found = self._call("getDAC", channel)
        if abs(found - volts) > 2 * step + 0.05 * volts * (
            self.generation == 2
        ):  # which calibrates by up to 4 %
            self._answers()
            raise BoardError(f"its analog output {channel} reads back as {found:.3f} V, not {volts:.3f} V")

    def check(self) -> None:
        """One output at a time, to keep it short. A board that has lost power comes back with all at 0 V."""
        channels, self._turn = list(self._held), self._turn + 1
        channel = channels[self._turn % len(channels)] if channels else None
        has_changed = channel is not None and self._call("getDAC", channel) != self._held[channel]
        self._answers()
        if has_changed:
            raise BoardError(f"its analog output {channel} has changed by itself")

    def read_adc(self, channel: int) -> float:
        return float(self._call("getADC", channel))

    def read_din(self, channel: int) -> bool:
        return bool(self._call("getDINbit", channel))


class DaqcPlate(_Daqc):
    """Importing its module sets the outputs of every DAQCplate on the stack to 0 V."""

    module, generation, address_offset = "DAQCplate", 1, 8
    presence = "daqcsPresent"
    dacs, adc_volts = range(2), (0.0, 4.092)

    def __init__(self, address: int) -> None:
        if f"piplates.{self.module}" not in sys.modules:
            _refuse_unpowered()
        super().__init__(address)

    def _announce(self) -> None:
        """Its own poll would set the other boards' outputs to 0 V."""
        _refuse_unpowered()
        self._library.daqcsPresent[self.address] = 1
        self._call("calDAC")

    def _step(self, channel: int) -> float:
        return float(self._library.Vcc[self.address]) / 1024

    def write_dac(self, channel: int, volts: float) -> None:
        if volts / self._step(channel) >= 1023.5:  # the library would send a count that does not exist
            raise BoardError(
                f"its supply of {1024 * self._step(channel):.2f} V is too low to give {volts:.3f} V"
            )
        super().write_dac(channel, volts)


class Daqc2Plate(_Daqc):
    module, generation = "DAQC2plate", 2
    presence = "daqc2sPresent"
    dacs, adc_volts = range(4), (-12.0, 12.0)

    def _step(self, channel: int) -> float:
        return 0.001


def _refuse_unpowered() -> None:
    """Importing DAQCplate never returns if any such board reads a low supply, so ask them first."""
    _vendor("RELAYplate")  # which loads the transport, and leaves all outputs alone
    ask = sys.modules["CMD"].ppCMD1
    for address in ADDRESSES:
        if ask(8 + address, 0x00, 0, 0, 1) == [8 + address]:
            high, low = ask(8 + address, 0x30, _SUPPLY, 0, 2)
            if (supply := 0.008 * (256 * high + low)) <= _LEAST_SUPPLY:
                raise BoardError(f"the DAQCplate at address {address} has a supply of only {supply:.2f} V")
