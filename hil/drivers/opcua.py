"""The nodes of an OPC UA server, through asyncua."""

import logging
import re
import struct
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from plantloop.hil.board import BoardError, SilenceError, Span, library
from plantloop.hil.drivers.background import Background
from plantloop.hil.drivers.cabled import Cabled
from plantloop.hil.drivers.opcua_security import Security

T = TypeVar("T")
_NAME = (
    r"i=(?P<number>\d{1,10})|s=.+|g=[\da-fA-F]{8}(-[\da-fA-F]{4}){3}-[\da-fA-F]{12}|b=([\w+/]{2}[\w+/=]{2})+"
)
NODE = re.compile(rf"(?:ns=(?P<index>\d{{1,5}});|nsu=(?P<uri>[^;]+);)?(?P<name>{_NAME})", re.ASCII)
_CONNECTING_SECONDS = 4.0
_SESSION_SECONDS = 30  # after which a server forgets a client that was killed. A PLC has room for only a few
_PACKING = {
    "Double": "d",
    "Float": "f",
    "Boolean": "?",
    "SByte": "b",
    "Byte": "B",
    "Int16": "h",
    "UInt16": "H",
    "Int32": "i",
    "UInt32": "I",
    "Int64": "q",
    "UInt64": "Q",
}


def asyncua() -> Any:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it would print each error that we raise
    return library("asyncua")


def number_in(data: Any) -> float | BoardError:
    """Of a DataValue. A status that is only uncertain is not good either."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return BoardError(f"its status is {data.StatusCode.name}")
    value = None if data.Value is None else data.Value.Value
    if not isinstance(value, int | float):
        return BoardError(
            "it has no value" if value is None else f"it holds a {type(value).__name__}, not a number"
        )
    return float(value)


class OpcUa(Cabled):
    """A channel is a node's id. A value is written as the type that its node has."""

    def __init__(
        self, address: int, *, url: str, security: Security, timeout: float, read_back: bool = True
    ) -> None:
        super().__init__(address, read_back=read_back)
        self._library, self._timeout = asyncua(), timeout
        self._ua = self._library.ua
        self._nodes: dict[str, Any] = {}
        self._types: dict[str, Any] = {}
        self._client: Any = None
        self._background = Background()
        try:
            self._run(self._connect(url, security), _CONNECTING_SECONDS)
        except BaseException:
            self.close()
            raise

    @classmethod
    def span_of(cls, channel: str, is_set: bool) -> Span:
        parts = NODE.fullmatch(channel)
        if not parts or int(parts["index"] or 0) >= 2**16 or int(parts["number"] or 0) >= 2**32:
            raise ValueError('expected the id of a node, such as "ns=2;s=Heater.Power" or "ns=3;i=1001"')
        return None

    async def _connect(self, url: str, security: Security) -> None:
        self._client = client = self._library.Client(url, timeout=max(self._timeout, 1.0))
        client.name = client.description = "Plantloop"
        client.session_timeout = 1000 * _SESSION_SECONDS
        await security.apply_to(client)
        try:
            await client.connect()
        except self._ua.UaError as error:
            raise BoardError(
                f"it refuses the connection: {error or type(error).__name__}. {security.advice}"
            ) from None
        except (OSError, TimeoutError) as error:
            is_deaf = isinstance(error, OSError) and error.errno is not None
            raise SilenceError(
                "it does not take a connection" if is_deaf else f"it does not answer. {security.advice}"
            ) from None
        self._namespaces = await client.get_namespace_array()

    def _run(self, work: Coroutine[Any, Any, T], seconds: float) -> T:
        try:
            return self._background.run(work, seconds)
        except TimeoutError:
            raise SilenceError("it does not answer") from None
        except OSError:
            raise SilenceError("the connection to it is lost") from None
        except self._ua.UaError as error:
            raise BoardError(f"it refuses a request: {error}") from None

    def _node(self, channel: str) -> Any:
        if channel not in self._nodes:
            parts = NODE.fullmatch(channel)
            assert parts
            if parts["uri"] and parts["uri"] not in self._namespaces:
                raise BoardError(f"it has no namespace {parts['uri']}")
            index = self._namespaces.index(parts["uri"]) if parts["uri"] else parts["index"] or 0
            node = self._client.get_node(f"ns={index};{parts['name']}")
            if twin := next((other for other, known in self._nodes.items() if known == node), None):
                raise BoardError(f"{channel} and {twin} are one node")
            self._nodes[channel] = node
        return self._nodes[channel]

    def read_channels(self, channels: Sequence[str]) -> Sequence[float | BoardError]:
        nodes = list(map(self._node, channels))
        return list(map(number_in, self._run(self._client.read_attributes(nodes), self._timeout)))

    def write_channels(self, values: Mapping[str, float]) -> Mapping[str, float]:
        nodes = list(map(self._node, values))
        sent = [self._variant(channel, value) for channel, value in values.items()]
        bare = [self._ua.DataValue(variant, StatusCode=None) for variant in sent]  # as PLCs demand
        statuses = self._run(
            self._client.write_values(nodes, bare, raise_on_partial_error=False), self._timeout
        )
        for channel, status in zip(values, statuses, strict=True):
            if not status.is_good():
                raise BoardError(f"it refuses a value for {channel}: {status.name}")
        held = {channel: float(variant.Value) for channel, variant in zip(values, sent, strict=True)}
        self._held |= held
        return held

    def _variant(self, channel: str, value: float) -> Any:
        if channel not in self._types:
            try:
                found = self._run(self._node(channel).read_data_type_as_variant_type(), 4 * self._timeout)
            except SilenceError:
                raise
            except BoardError as error:
                raise BoardError(f"{channel}: {error}") from None
            self._types[channel] = self._ua.VariantType.Double if found.name in ("Variant", "Null") else found
        kind = self._types[channel]
        if (code := _PACKING.get(kind.name)) is None:
            raise BoardError(f"{channel} is of the type {kind.name}, which is no number")
        try:
            data = struct.pack(
                f">{code}", value if code in "fd" else value >= 0.5 if code == "?" else round(value)
            )
        except (struct.error, OverflowError):
            raise BoardError(
                f"{value:g} does not fit in {channel}, which is of the type {kind.name}"
            ) from None
        return self._ua.Variant(struct.unpack(f">{code}", data)[0], kind)

    def close(self) -> None:
        async def leave(*, politely: bool) -> None:
            await self._client.disconnect() if politely else self._client.disconnect_socket()

        client = self._client
        for politely in (True, False) if client else ():
            with suppress(Exception):  # in any of the ways in which a dead connection fails
                self._background.run(leave(politely=politely), 0.1)
        self._client = None
        self._background.close()
