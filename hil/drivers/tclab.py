"""The Temperature Control Lab: an Arduino with two heaters and two sensors, which answers lines of text."""

import re
from collections.abc import Mapping, Sequence
from time import monotonic, sleep
from typing import ClassVar

from plantloop.hil.board import BoardError, SilenceError, Span, library
from plantloop.hil.drivers.cabled import Cabled, why_no_port

_BAUD = 115200  # since version 1.2.3 of its firmware
_ANSWER_SECONDS = 0.25
_BOOT_SECONDS = 4.0  # an Uno restarts when its port is opened
_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class TcLab(Cabled):
    """The heaters count in per cent of `max_power`, which is each one's highest duty, out of 255."""

    settable: ClassVar[Mapping[str, Span]] = {"Q1": (0.0, 100.0), "Q2": (0.0, 100.0)}
    readable: ClassVar[Mapping[str, Span]] = {"T1": (-50.0, 280.0), "T2": (-50.0, 280.0)}

    def __init__(self, address: int, *, serial: str, max_power: Sequence[int]) -> None:
        super().__init__(address)
        ports = library("serial")
        try:
            self._line = ports.Serial(
                serial, _BAUD, timeout=_ANSWER_SECONDS, write_timeout=_ANSWER_SECONDS, exclusive=True
            )
        except (OSError, ValueError):
            raise SilenceError(why_no_port(serial)) from None
        try:
            self._greet()
            self.write_channels(dict.fromkeys(self.settable, 0.0))  # also one that the rig leaves out
            for heater, most in enumerate(max_power, 1):
                self._set(f"P{heater}", most)
        except BaseException:
            self.close()
            raise

    def _greet(self) -> None:
        until = monotonic() + _BOOT_SECONDS
        while "TCLab" not in (answer := self._ask("VER")):
            if monotonic() > until:
                raise SilenceError(
                    f"it answers {answer[:40]!r}, so it is no TCLab" if answer else "it does not answer"
                )
        sleep(0.05)  # for its answers to any earlier tries

    def _ask(self, command: str) -> str:
        """Its answer, which is empty if no whole line came."""
        try:
            self._line.read(self._line.in_waiting)
            self._line.write(f"{command}\r\n".encode())
            answer: str = self._line.read_until(b"\n", 200).decode(errors="replace")
        except OSError:
            raise SilenceError("the connection to it is lost") from None
        return answer.strip() if answer.endswith("\n") else ""

    def _number(self, command: str) -> float:
        if not (answer := self._ask(command)):
            raise SilenceError("it does not answer")
        if not _NUMBER.fullmatch(answer):
            raise BoardError(f"its answer to {command} is garbled: {answer[:40]!r}")
        return float(answer)

    def _set(self, name: str, value: float) -> float:
        if (
            abs((found := self._number(f"{name} {value:.2f}")) - value) >= 1
        ):  # old firmware drops the decimals
            raise BoardError(f"it has set {name} to {found:g}, not {value:g}")
        return found

    def write_channels(self, values: Mapping[str, float]) -> Mapping[str, float]:
        self._held |= {heater: self._set(heater, value) for heater, value in values.items()}
        return self._held

    def read_channels(self, channels: Sequence[str]) -> Sequence[float]:
        return [self._number(channel.replace("Q", "R")) for channel in channels]  # R1 gives the value of Q1

    def close(self) -> None:
        self._line.close()
