"""A Modbus server that a PLC calls, for its measurements and with its commands."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Lock
from typing import Any

from plantloop.hil.board import Board, BoardError, library
from plantloop.hil.drivers.background import Background
from plantloop.hil.drivers.cabled import why_no_port
from plantloop.hil.drivers.registers import register_at

_TABLES = {
    1: "coil",
    5: "coil",
    15: "coil",
    2: "discrete",
    4: "input",
}  # by function. The others are of holding
_STARTING_SECONDS = 10.0


class ModbusServer(Board):
    """The PLC may read across the gaps between its channels, but may write only to `theirs`."""

    def __init__(
        self,
        address: int,
        ours: Sequence[str],
        theirs: Sequence[str],
        *,
        host: str,
        port: int,
        serial: str | None,
        line: Mapping[str, Any],
        word_order: str,
        timeout: float,
    ) -> None:
        super().__init__(address)
        self._registers = {channel: register_at(channel, word_order) for channel in (*ours, *theirs)}
        self._writable = {cell for channel in theirs for cell in self._cells(channel)}
        self._words: dict[tuple[str, int], int] = {}
        self._whole = Lock()  # so that no number is read while half of it is written
        self._refusal = ""
        self._codes = library("pymodbus.constants").ExcCodes
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._server: Any = None
        self._background = Background()
        try:
            self._background.run(self._listen(host, port, serial, line), _STARTING_SECONDS)
        except (RuntimeError, OSError) as error:
            self.close()
            if isinstance(error, BoardError):
                raise
            raise BoardError(
                why_no_port(serial)
                if serial
                else "cannot listen there. Does another controller or program have the port, or is it below 1024?"
            ) from None

    def _cells(self, channel: str) -> list[tuple[str, int]]:
        return [(self._registers[channel].table, address) for address in self._registers[channel].addresses]

    async def _listen(self, host: str, port: int, serial: str | None, line: Mapping[str, Any]) -> None:
        servers, simulator = library("pymodbus.server"), library("pymodbus.simulator")
        device = simulator.SimDevice(
            self.address, simulator.SimData(0, datatype=simulator.DataType.REGISTERS)
        )
        if serial:
            library("serial")
            self._server = servers.ModbusSerialServer(
                device, port=serial, ignore_missing_devices=True, **line
            )
        else:
            self._server = servers.ModbusTcpServer(device, address=(host, port))
        self._server.context = self  # its own store has no lock, and cannot tell what has been written
        await self._server.serve_forever(background=True)

    def _admit(self, device: int) -> None:
        if device != self.address:
            self._refusal = f". It has called the address {device}, and not {self.address}"
            raise library("pymodbus.exceptions").NoSuchIdException(str(device))

    async def async_getValues(self, device_id: int, func_code: int, address: int, count: int = 1) -> Any:  # noqa: N802
        self._admit(device_id)
        table = _TABLES.get(func_code, "holding")
        with self._whole:
            words = [self._words.get((table, at), 0) for at in range(address, address + count)]
        return list(map(bool, words)) if table in ("coil", "discrete") else words

    async def async_setValues(self, device_id: int, func_code: int, address: int, values: list[int]) -> Any:  # noqa: N802
        self._admit(device_id)
        table = _TABLES.get(func_code, "holding")
        words = {(table, at): int(value) for at, value in enumerate(values, address)}
        if strays := sorted(words.keys() - self._writable):
            self._refusal = (
                f". It has tried to write to {table} {strays[0][1]}, which is none of its channels"
            )
            return self._codes.ILLEGAL_ADDRESS
        with self._whole:
            self._words |= words
        return None

    def write_channels(self, values: Mapping[str, float]) -> None:
        with self._whole:
            for channel, value in values.items():
                self._words.update(
                    zip(self._cells(channel), self._registers[channel].words_for(value), strict=True)
                )

    def read_channels(self, channels: Sequence[str]) -> Sequence[float | BoardError]:
        with self._whole:
            return [
                self._registers[channel].value_of([self._words[cell] for cell in cells])
                if self._words.keys() >= set(cells := self._cells(channel))
                else BoardError(f"it has never written there{self._refusal}")
                for channel in channels
            ]

    def close(self) -> None:
        if server := self._server:
            self._server = None
            with suppress(TimeoutError):
                self._background.run(server.shutdown(), 1.0)
        self._background.close()
