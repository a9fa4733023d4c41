"""The link's messages: JSON objects with a version and a type. docs/rig-reference.md lists them."""

import json
import math
from typing import Any, TypeVar

VERSION = 1
MOST_BYTES = 2**20

Message = dict[str, Any]
T = TypeVar("T")


class RefusedError(Exception):
    """A message is not acted on. Its `kind` is malformed, stale, busy, latched or limits."""

    def __init__(self, kind: str, reason: str) -> None:
        super().__init__(reason)
        self.kind = kind


def encode(kind: str, /, **fields: Any) -> bytes:
    return json.dumps({"version": VERSION, "type": kind, **fields}, allow_nan=False).encode()


def decode(data: bytes) -> Message:
    try:
        message = json.loads(data)
    except (ValueError, RecursionError):
        raise RefusedError("malformed", "the message is not JSON") from None
    if (version := field(message, "version", int)) != VERSION:
        raise RefusedError(
            "malformed", f"the message is of version {version}, not {VERSION}. Use one Plantloop at both ends"
        )
    field(message, "type", str)
    return dict(message)


def field(message: Any, key: str, kind: type[T]) -> T:
    """A float may be written as a whole number, and must be finite."""
    value = message.get(key) if isinstance(message, dict) else None
    if kind is float and type(value) is int and abs(value) < 2**63:
        value = float(value)
    if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
        raise RefusedError("malformed", f"the message needs a {kind.__name__} under {key[:60]!r}")
    return value


def optional(message: Any, key: str, kind: type[T]) -> T | None:
    return None if isinstance(message, dict) and message.get(key) is None else field(message, key, kind)


def numbers(message: Any, key: str) -> dict[str, float]:
    named = field(message, key, dict)
    return {name: field(named, name, float) for name in named}
