"""An OPC UA server that a PLC calls, for its measurements and with its commands."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from plantloop.hil.board import Board, BoardError, library
from plantloop.hil.drivers.background import Background
from plantloop.hil.drivers.opcua import asyncua, number_in
from plantloop.hil.drivers.opcua_security import MODES, Security

NAMESPACE = "urn:plantloop:plant"
_STARTING_SECONDS = 60.0  # it builds the standard's thousands of nodes


class _OnePeer:
    """Lets in the client that has this certificate, or any if there is none."""

    def __init__(self, certificate: bytes | None) -> None:
        self._certificate, self.refusal = certificate, ""

    def get_user(self, server: Any, certificate: bytes | None = None, **others: Any) -> Any:
        rules = library("asyncua.crypto.permission_rules")
        if self._certificate is None or (certificate or b"").startswith(
            self._certificate
        ):  # then may come its chain
            return rules.User(role=rules.UserRole.User)
        self.refusal = ". A client was refused, since its certificate is not peer_certificate"
        return None


class OpcUaServer(Board):
    """`ours` are Doubles that the PLC can only read, and `running` is a Boolean. `theirs` take any type of number."""

    def __init__(
        self,
        ours: Sequence[str],
        theirs: Sequence[str],
        running: str | None,
        *,
        url: str,
        security: Security,
        timeout: float,
    ) -> None:
        super().__init__(0)
        self._library, self._running, self._timeout = asyncua(), running, timeout
        self._ua = self._library.ua
        self._server: Any = None
        self._background = Background()
        try:
            self._ids = {channel: self._ua.NodeId.from_string(channel) for channel in (*ours, *theirs)}
            self._background.run(self._listen(url, security, theirs), _STARTING_SECONDS)
        except (BoardError, OSError, self._ua.UaError) as error:
            self.close()
            cause = f"cannot listen there: {error.strerror}" if isinstance(error, OSError) else str(error)
            raise BoardError(cause) from None

    async def _listen(self, url: str, security: Security, theirs: Sequence[str]) -> None:
        ua, is_open = self._ua, security.mode == "none"
        own, key, peer, uri = (b"", b"", None, "urn:plantloop") if is_open else security.load()
        self._peer = _OnePeer(peer)
        server = self._library.Server(user_manager=self._peer)
        await server.init()
        await server.set_application_uri(uri)
        server.set_endpoint(url)
        server.set_server_name("Plantloop")
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        policy = "NoSecurity" if is_open else f"{security.policy}_{MODES[security.mode]}"
        server.set_security_policy([ua.SecurityPolicyType[policy]])
        if not is_open:
            await server.load_certificate(own)
            await server.load_private_key(key)
        index = await server.register_namespace(NAMESPACE)
        for channel, node_id in self._ids.items():
            name = ua.QualifiedName(str(node_id.Identifier), index)
            if channel in theirs:
                number = ua.NodeId(ua.ObjectIds.Number)
                node = await server.nodes.objects.add_variable(node_id, name, ua.Variant(), datatype=number)
                await node.set_writable()
            else:
                await server.nodes.objects.add_variable(node_id, name, self._variant(channel, 0.0))
        await server.start()
        self._server = server

    def _variant(self, channel: str, value: float) -> Any:
        return self._ua.Variant(bool(value) if channel == self._running else float(value))

    def write_channels(self, values: Mapping[str, float]) -> None:
        async def write() -> None:
            for channel, value in values.items():
                data = self._ua.DataValue(self._variant(channel, value))
                await self._server.write_attribute_value(self._ids[channel], data)

        try:
            self._background.run(write(), self._timeout)
        except TimeoutError:
            raise BoardError(f"its requests have kept our server busy for {self._timeout:g} s") from None

    def read_channels(self, channels: Sequence[str]) -> Sequence[float | BoardError]:
        found = (number_in(self._server.read_attribute_value(self._ids[channel])) for channel in channels)
        return [BoardError(f"{x}{self._peer.refusal}") if isinstance(x, BoardError) else x for x in found]

    def close(self) -> None:
        if server := self._server:
            self._server = None
            with suppress(TimeoutError):
                self._background.run(server.stop(), 3.0)
        self._background.close()
