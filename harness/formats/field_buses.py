"""The keys that say how a device is reached. A rig's boards and a scenario's PLC share them."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.spec import Number, Seconds, Spec, Text, refusal

LOOPBACK = "127.0.0.1"
_ONLY_SERIAL = ("baud", "parity", "stop_bits")
_SECURED_BY = ("certificate", "private_key", "peer_certificate")


def _rising(points: list[list[float]]) -> list[list[float]]:
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise refusal("expected two or more points [volts or raw number, value]")
    slopes = [(b[1] - a[1]) * (b[0] - a[0]) for a, b in pairwise(sorted(points))]
    if not (min(slopes) > 0 or max(slopes) < 0):
        raise refusal(
            "no two points may have the same first number, and the values must only rise or only fall"
        )
    return sorted(points)


Calibration = Annotated[list[list[Number]], AfterValidator(_rising)]


class Connection(Spec):
    @property
    def device(self) -> str:
        """Where it is, for messages and for its lock."""
        raise NotImplementedError

    def arguments(self, folder: Path) -> dict[str, Any]:
        """Its driver's."""
        raise NotImplementedError


class ModbusKeys(Connection):
    host: Text = LOOPBACK
    """The name or the IP address of a Modbus TCP server."""
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    serial: Text | None = None
    """For Modbus RTU, the serial port in place of host, such as /dev/ttyUSB0."""
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 19200
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: Literal[1, 2] = 1
    word_order: Literal["high-first", "low-first"] = "high-first"
    """Which register of a long number comes first."""
    timeout: Annotated[Seconds, Field(le=600)] = 0.2
    """The wall-clock time that it has for each answer."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if wrong := sorted(
            self.model_fields_set.intersection(("host", "port") if self.serial else _ONLY_SERIAL)
        ):
            raise refusal(f"{wrong[0]} {'does not go' if self.serial else 'goes only'} with serial", wrong[0])
        if (
            not re.fullmatch(r"[\w:%-]{1,63}(\.[\w%-]{1,63})*", self.host, re.ASCII)
            or self.host.count(":") == 1
        ):
            raise refusal("expected a name or an IP address alone. The port has a key of its own", "host")
        if self.serial and ("://" in self.serial or "\0" in self.serial):
            raise refusal("expected the path of a serial port, such as /dev/ttyUSB0", "serial")
        return self

    def why_not(self, address: int) -> str:
        """Why a device cannot have this address, if so. On a serial line, 0 would call all of them."""
        known = range(1, 248) if self.serial else range(256)
        return "" if address in known else f"this device's address must be from {known[0]} to {known[-1]}"

    @property
    def device(self) -> str:
        return self.serial or f"{self.host}:{self.port}"

    def arguments(self, folder: Path) -> dict[str, Any]:
        line = {"baudrate": self.baud, "parity": self.parity[0].upper(), "stopbits": self.stop_bits}
        serial = self.serial and str(path_from(folder, self.serial))
        plain = {key: getattr(self, key) for key in ("host", "port", "word_order", "timeout")}
        return plain | {"serial": serial, "line": line}


class OpcUaKeys(Connection):
    url: Text = f"opc.tcp://{LOOPBACK}:4840"
    security: Literal["sign-and-encrypt", "sign", "none"] = "sign-and-encrypt"
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    certificate: Text | None = None
    """The file of Plantloop's certificate, which the other end must trust."""
    private_key: Text | None = None
    """The file of that certificate's key."""
    peer_certificate: Text | None = None
    """The file of the other end's certificate. No other is trusted."""
    user: Text | None = None
    password_env: Text | None = None
    """The name of the environment variable that holds the user's password."""
    password_file: Text | None = None
    """The file that holds the user's password."""
    timeout: Annotated[Seconds, Field(le=600)] = 0.4
    """The wall-clock time that it has for each answer."""

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, data: Any) -> Any:
        """These messages must not repeat what they refuse."""
        for key, value in data.items() if isinstance(data, dict) else ():
            if key == "password" or (key == "url" and "@" in str(value)):
                raise refusal(
                    "a password does not belong in this file. Give user, and password_env or password_file",
                    key,
                )
            if key == "private_key" and "-----BEGIN" in str(value):
                raise refusal("a key does not belong in this file. Give the path of its own file", key)
        return data

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        try:
            parts = urlsplit(self.url)
            is_url = parts.scheme == "opc.tcp" and parts.hostname and parts.port and self.url.isprintable()
        except ValueError:
            is_url = False
        if not is_url:
            raise refusal("expected  opc.tcp://HOST:PORT", "url")
        if self.security == "none":
            if wrong := [key for key in (*_SECURED_BY, "policy", "user") if key in self.model_fields_set]:
                raise refusal(f"{wrong[0]} does not go with  security: none", wrong[0])
        elif missing := [key for key in _SECURED_BY if getattr(self, key) is None]:
            raise refusal(
                f"a secured connection needs {', '.join(missing)}. For an open one, write  security: none"
            )
        if bool(self.user) != bool(self.password_env) + bool(self.password_file):
            raise refusal("a user goes with one of password_env and password_file")
        return self

    @property
    def device(self) -> str:
        return self.url

    def arguments(self, folder: Path) -> dict[str, Any]:
        from plantloop.hil.drivers.opcua_security import Security

        own, key, peer, password = (
            path_from(folder, written) if written else None
            for written in (self.certificate, self.private_key, self.peer_certificate, self.password_file)
        )
        security = Security(
            self.security, self.policy, own, key, peer, self.user, self.password_env, password
        )
        return {"url": self.url, "security": security, "timeout": self.timeout}
