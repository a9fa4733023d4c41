"""The Pi's side of the emulated boards: stand-ins for spidev, for the pins, and for any other board's driver."""

import json
import socket
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

from plantloop.hil.board import PLATES, Board, BoardError
from plantloop.hil.equipment import Equipment
from plantloop.hil.rig import UNLIMITED, Mount
from plantloop.hil.timing import WallClock

_FRAME, _ACKNOWLEDGE = 25, 23


class Wire:
    """To the bench's process, which holds the boards: they keep their state when a sequencer dies."""

    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_connection(("127.0.0.1", port))
        except OSError:
            raise BoardError("the emulated boards are gone") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self._socket.makefile("rb")

    def ask(self, request: str, *arguments: Any) -> Any:
        try:
            self._socket.sendall(json.dumps([request, *arguments]).encode() + b"\n")
            answer = json.loads(self._lines.readline())
        except (OSError, ValueError):
            raise BoardError("the emulated boards are gone") from None
        if "error" in answer:
            raise BoardError(answer["error"])
        return answer["result"]

    def close(self) -> None:
        self._lines.close()
        self._socket.close()


class Emulated(Equipment):
    """Pi-Plates keep their real drivers. Each idle second is `idle_speed` seconds to the plant."""

    def __init__(self, port: int, clock: WallClock, idle_speed: float) -> None:
        self._wire, self._clock, self._idle_speed = Wire(port), clock, idle_speed
        self._has_bus, self._starts = False, 0

    def ask(self, request: str, *arguments: Any) -> Any:
        """With the rig's time."""
        if self._starts != self._clock.starts:
            self._starts = self._clock.starts
            self._wire.ask("begin")
        return self._wire.ask(request, self._clock.now(), *arguments)

    def open(self, name: str, mount: Mount) -> Board:
        if mount.driver not in PLATES:
            return _StandIn(name, self.ask)
        if not self._has_bus:
            _install(self.ask)
            self._has_bus = True
        return super().open(name, mount)

    def rest(self, seconds: float) -> None:
        if self._idle_speed:
            with suppress(BoardError):  # the next check of the boards will say so
                self._wire.ask("rest", seconds * self._idle_speed)


class _StandIn(Board):
    """In the place of a driver, which is not run."""

    dac_volts = UNLIMITED

    def __init__(self, name: str, ask: Callable[..., Any]) -> None:
        self._name, self._ask = name, ask

    def check(self) -> None:
        self._ask("check", self._name)

    def write_channels(self, values: Mapping[str, float]) -> None:
        self._ask("put", self._name, values)

    def read_channels(self, channels: Sequence[str]) -> Sequence[float]:
        return [float(value) for value in self._ask("get", self._name, channels)]

    def write_relays(self, states: Mapping[int, bool]) -> None:
        self.write_channels({f"relay {relay}": float(is_on) for relay, is_on in states.items()})

    def write_dac(self, channel: int, volts: float) -> None:
        self.write_channels({f"dac {channel}": volts})

    def read_adc(self, channel: int) -> float:
        return self.read_channels([f"adc {channel}"])[0]

    def read_din(self, channel: int) -> bool:
        return self.read_channels([f"din {channel}"])[0] > 0.5


def _install(ask: Callable[..., Any]) -> None:
    """Call this before the vendor's library is imported."""
    from gpiozero import Device
    from gpiozero.pins.mock import MockFactory, MockPin

    reply, idle = deque[int](), 0
    is_new_frame = False

    class FramePin(MockPin):  # type: ignore[misc]
        def _change_state(self, value: bool) -> bool:
            nonlocal is_new_frame
            is_new_frame = value
            reply.clear()
            if acknowledge.function == "input":
                acknowledge.drive_high()
            for pin in (self, acknowledge):
                pin.clear_states()  # or their history grows for ever
            return bool(super()._change_state(value))

    class SpiDev:
        def open(self, bus: int, device: int) -> None: ...

        def close(self) -> None: ...

        def xfer(self, data: list[int], speed: int = 0, delay: int = 0) -> list[int]:
            nonlocal is_new_frame, idle
            if not is_new_frame:
                return [reply.popleft() if reply else idle for _ in data]
            is_new_frame = False
            answer, is_acknowledged, idle = ask("frame", data)
            reply.extend(answer)
            if is_acknowledged:
                acknowledge.drive_low()
            return [idle] * len(data)

    Device.pin_factory = factory = MockFactory()
    acknowledge = factory.pin(_ACKNOWLEDGE)
    factory.pin(_FRAME, pin_class=FramePin)
    spidev = sys.modules["spidev"] = ModuleType("spidev")
    vars(spidev).update(SpiDev=SpiDev)
