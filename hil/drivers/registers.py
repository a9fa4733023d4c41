"""Modbus channels, such as "holding 10 float32": where a value lies, and how its number becomes words."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from plantloop.errors import unknown
from plantloop.hil.board import BoardError, Span

TABLES = ("coil", "discrete", "holding", "input")
BITS, WRITABLE = ("coil", "discrete"), ("coil", "holding")
WORD_ORDERS = ("high-first", "low-first")
_TYPES: dict[str, tuple[str, Span]] = {
    "uint16": ("H", range(2**16)),
    "int16": ("h", range(-(2**15), 2**15)),
    "uint32": ("I", range(2**32)),
    "int32": ("i", range(-(2**31), 2**31)),
    "float32": ("f", (-3.4e38, 3.4e38)),
    "float64": ("d", (-1e300, 1e300)),
    "bool": ("H", bool),
}
_MOST_AT_ONCE = 120  # the protocol allows a request 123 registers


class Register(NamedTuple):
    """A value in one of the four tables. A bit counts as one word."""

    table: str
    address: int
    type: str
    word_order: str

    @property
    def size(self) -> int:
        return struct.calcsize(">" + _TYPES[self.type][0]) // 2

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.size)

    @property
    def span(self) -> Span:
        return _TYPES[self.type][1]

    def words_for(self, value: float) -> list[int]:
        number = (
            value >= 0.5 if self.span is bool else round(value) if isinstance(self.span, range) else value
        )
        try:
            data = struct.pack(">" + _TYPES[self.type][0], number)
        except (struct.error, OverflowError):
            raise BoardError(f"{value:g} does not fit in {self.table} {self.address} {self.type}") from None
        return self._ordered(struct.unpack(f">{self.size}H", data))

    def value_of(self, words: Sequence[int]) -> float:
        (number,) = struct.unpack(
            ">" + _TYPES[self.type][0], struct.pack(f">{self.size}H", *self._ordered(words))
        )
        return float(bool(number) if self.span is bool else number)

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high-first" else reversed(words))


def register_at(channel: str, word_order: str = WORD_ORDERS[0]) -> Register:
    """It raises `ValueError` for a name that means nothing."""
    table, address, *rest = [*channel.split(), "", ""][: max(len(channel.split()), 2)]
    if table not in TABLES:
        raise ValueError(
            f"expected one of {', '.join(TABLES)}, and then an address, as in  holding 10 float32"
        )
    if not (address.isascii() and address.isdigit() and len(address) < 6):
        raise ValueError(f"expected an address from 0 to 65535 after {table}")
    if rest and table in BITS:
        raise ValueError(f"a {table} is on or off, so nothing follows its address")
    if len(rest) > 1 and rest[-1] in WORD_ORDERS:
        word_order = rest.pop()
    if (kind := " ".join(rest) or ("bool" if table in BITS else "uint16")) not in _TYPES:
        raise ValueError(unknown("type of number", kind, _TYPES))
    if (found := Register(table, int(address), kind, word_order)).addresses.stop > 2**16:
        raise ValueError("it reaches beyond the last address, which is 65535")
    return found


def requests_for(registers: Iterable[Register]) -> list[tuple[str, range]]:
    """As few as have no gap, which a device may refuse. No number is cut in two, since it could change in between."""
    requests: list[tuple[str, range]] = []
    for register in sorted(registers):
        table, last = requests[-1] if requests else ("", range(0))
        joined = range(last.start, max(last.stop, register.addresses.stop))
        if table == register.table and register.address <= last.stop and len(joined) <= _MOST_AT_ONCE:
            requests[-1] = table, joined
        else:
            requests.append((register.table, register.addresses))
    return requests
