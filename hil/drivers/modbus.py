"""A Modbus device, over TCP or on a serial line, through pymodbus."""

import logging
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cache, partial
from time import sleep
from typing import Any
from weakref import WeakValueDictionary

from plantloop.hil.board import BoardError, SilenceError, Span, library
from plantloop.hil.drivers.cabled import Cabled, why_no_port
from plantloop.hil.drivers.registers import BITS, WRITABLE, register_at, requests_for

_READS = {
    "coil": ("read_coils", 1),
    "discrete": ("read_discrete_inputs", 2),
    "holding": ("read_holding_registers", 3),
    "input": ("read_input_registers", 4),
}
_REFUSALS = {
    1: "it does not have that function",
    2: "it has no such address. Addresses count from 0, so the manual's 40001 is  holding 0",
    3: "it does not take that value",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no way to that device",
    11: "no device of that address answers behind the gateway",
}
_LINES: WeakValueDictionary[str, Any] = WeakValueDictionary()  # the devices on one serial line share its port


class Modbus(Cabled):
    """`address` is the device's own, which Modbus also calls its unit. A request with no answer is made once more."""

    def __init__(
        self,
        address: int,
        *,
        host: str,
        port: int,
        serial: str | None,
        line: Mapping[str, Any],
        word_order: str,
        timeout: float,
        read_back: bool = True,
    ) -> None:
        super().__init__(address, read_back=read_back)
        self._register, self._serial, self._timeout = (
            cache(partial(register_at, word_order=word_order)),
            serial,
            timeout,
        )
        clients, self._errors = library("pymodbus.client"), library("pymodbus.exceptions")
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would print each error that we raise
        if serial:
            library("serial")
            own = clients.ModbusSerialClient(serial, timeout=timeout, retries=1, **line)
            self._client = _LINES.setdefault(serial, own)
        else:
            self._client = clients.ModbusTcpClient(host, port=port, timeout=timeout, retries=1)
        if not self._client.connect():
            raise SilenceError(why_no_port(serial) if serial else "it does not take a connection")

    @classmethod
    def span_of(cls, channel: str, is_set: bool) -> Span:
        register = register_at(channel)
        if is_set and register.table not in WRITABLE:
            raise ValueError(
                f"Modbus cannot write to the table {register.table}, but only to {' and '.join(WRITABLE)}"
            )
        return register.span

    @classmethod
    def cells_of(cls, channel: str) -> Collection[Hashable]:
        register = register_at(channel)
        return [(register.table, address) for address in register.addresses]

    def read_channels(self, channels: Sequence[str]) -> Sequence[float]:
        registers, words = list(map(self._register, channels)), dict[tuple[str, int], int]()
        for table, addresses in requests_for(registers):
            answer = self._ask(*_READS[table], table, addresses, count=len(addresses))
            found = answer.bits[: len(addresses)] if table in BITS else answer.registers
            if len(found) != len(addresses):
                raise BoardError(f"asked for {len(addresses)} of its {table}, it gave {len(found)}")
            words |= {(table, address): int(word) for address, word in zip(addresses, found, strict=True)}
        return [r.value_of([words[r.table, address] for address in r.addresses]) for r in registers]

    def write_channels(self, values: Mapping[str, float]) -> Mapping[str, float]:
        words, held = dict[tuple[str, int], int](), dict[str, float]()
        for channel, value in values.items():
            register = self._register(channel)
            own = register.words_for(value)
            words |= {(register.table, at): word for at, word in zip(register.addresses, own, strict=True)}
            held[channel] = register.value_of(own)
        for table, addresses in requests_for(map(self._register, values)):
            sent = [bool(words[table, at]) if table in BITS else words[table, at] for at in addresses]
            function, one, many = ("write_coil", 5, 15) if table in BITS else ("write_register", 6, 16)
            if len(sent) == 1:
                self._ask(function, one, table, addresses, value=sent[0])
            else:
                self._ask(function + "s", many, table, addresses, values=sent)
        self._held |= held
        return held

    def _ask(self, function: str, code: int, table: str, addresses: range, **arguments: Any) -> Any:
        try:
            answer = getattr(self._client, function)(addresses.start, device_id=self.address, **arguments)
        except self._errors.ModbusIOException:
            raise SilenceError("it does not answer, or its answer is garbled") from None
        except (self._errors.ModbusException, OSError):
            raise SilenceError("the connection to it is lost") from None
        if answer.retries and self._serial:
            sleep(self._timeout)  # a second answer has no number, and would pass for that of the next request
        if answer.isError():
            cause = _REFUSALS.get(answer.exception_code, f"its exception code is {answer.exception_code}")
            raise BoardError(f"it refuses {table} {addresses.start}: {cause}")
        if answer.function_code != code:
            raise BoardError("it answered another request than the one that was made")
        return answer

    def close(self) -> None:
        self._client.close()
