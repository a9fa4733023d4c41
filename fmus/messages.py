"""What an FMU has to say, through its logger or by printing, kept so that a failure can quote it."""

import ctypes
import logging
import os
import re
import sys
import weakref
from collections import deque
from contextlib import suppress
from functools import cache
from itertools import count
from typing import Any

from plantloop.fmus import arm_logger

_log = logging.getLogger("plantloop")
_MOST_WARNINGS = 20
_MOST_ERRORS, _MOST_LINES, _MOST_BYTES = 8, 4, 800
_CALL = re.compile(rb"\bfmi[23]?[A-Z]")
_TROUBLE = re.compile(r"error|fatal|discard|warn|fail|assert", re.IGNORECASE)


class Listener:
    """Keeps the FMU's last words for our own message, and passes its warnings on.

    With `prints`, what has gone to standard output counts among them.
    """

    def __init__(self, name: str, *, prints: bool) -> None:
        self._name, self._prints, self._warnings = name, prints, 0
        self.errors: deque[bytes] = deque(maxlen=_MOST_ERRORS)
        self._remarks: deque[bytes] = deque(maxlen=_MOST_LINES)
        self.forget()

    def hear(self, status: int, message: bytes | None) -> None:
        (self.errors if status > 1 else self._remarks).append(message or b"")
        if status == 1 and self._warnings < _MOST_WARNINGS:
            self._warnings += 1
            _log.warning("%s: %s", self._name, _line(message or b""))

    @property
    def hears_every_call(self) -> bool:
        return any(map(_CALL.search, self._remarks))

    def forget(self) -> None:
        """What it has said so far explains no later failure."""
        for messages in (self.errors, self._remarks, _unsigned):
            messages.clear()
        self._printed = _printed_size() if self._prints else 0

    def account(self, otherwise: str) -> str:
        """Its errors, or else `otherwise`. Then what else it has logged or printed that may tell the cause."""
        errors = _joined([*self.errors, *_unsigned])
        parts = [errors or otherwise]
        telling = [
            text
            for text in self._remarks
            if _TROUBLE.search(_line(text)) or not (errors or _CALL.match(text))
        ]
        if remarks := _joined(telling):
            parts.append(f"It last logged: {remarks}")
        if self._prints and _printed_size() > self._printed:
            parts.append(last_printed(1, self._printed))
        self.forget()
        return sentences(*parts)


def trouble_among(categories: list[str]) -> list[str]:
    """Those of an FMU's log categories that tell of trouble. None, unless one is for errors."""
    has_errors = any("error" in category.lower() for category in categories)
    return list(filter(_TROUBLE.search, categories)) if has_errors else []


def sentences(*parts: str) -> str:
    said = list(filter(None, parts))
    return ". ".join([*(part.removesuffix(".") for part in said[:-1]), *said[-1:]])


def last_printed(descriptor: int, since: int = 0) -> str:
    """A sentence with the last lines of the open file, if it can be read back, as an isolated run's output can."""
    with suppress(OSError, AttributeError):  # Windows has no pread
        start = max(since, os.fstat(descriptor).st_size - _MOST_BYTES)
        lines = [line for line in os.pread(descriptor, _MOST_BYTES, start).splitlines() if line.strip()]
        if lines:
            return f"Printed last: {_joined(lines[-_MOST_LINES:])}"
    return ""


def flush_output() -> None:
    """Write all that Python and C have buffered."""
    with suppress(OSError, ValueError, TypeError, AttributeError):  # it may be closed, or this may be Windows
        sys.stdout.flush()
        c_library().fflush(None)


def _printed_size() -> int:
    flush_output()
    with suppress(OSError):
        return os.fstat(1).st_size
    return 0


@cache
def c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _line(message: bytes) -> str:
    return " ".join(message.decode(errors="replace").split()).lstrip("| ")  # OpenModelica's margin


def _joined(messages: list[bytes]) -> str:
    return "; ".join(dict.fromkeys(filter(None, map(_line, messages))))


# FMI 2 logs through printf arguments, which FMPy's native proxy reads, or `arm_logger`. The proxy has one callback for
# the whole process, so all instances share ours, and are told apart by a number. 20-sim's FMUs do not hand
# that back, so their errors go to whichever instance fails next.
_listeners: "weakref.WeakValueDictionary[int | None, Listener]" = weakref.WeakValueDictionary()
_numbers = count(1)
_unsigned: deque[bytes] = deque(maxlen=_MOST_LINES)


@cache
def _shared_logger() -> Any:
    from fmpy import fmi2

    def hear(number: int | None, name: bytes, status: int, category: bytes, message: bytes | None) -> None:
        if listener := _listeners.get(number):
            listener.hear(status, message)
        elif status > 1:
            _unsigned.append(message or b"")
        elif status:
            fmi2.printLogMessage(number, name or b"", status, category, message or b"")

    if arm_logger.is_needed():
        return ctypes.cast(arm_logger.formatting(hear), fmi2.fmi2CallbackLoggerTYPE)
    return fmi2.fmi2CallbackLoggerTYPE(hear)


def fmi2_callbacks(listener: Listener) -> Any:
    from fmpy import fmi2

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = _shared_logger()
    callbacks.allocateMemory = fmi2.defaultCallbacks.allocateMemory
    callbacks.freeMemory = fmi2.defaultCallbacks.freeMemory
    callbacks.componentEnvironment = number = next(_numbers)
    _listeners[number] = listener
    if not arm_logger.is_needed():
        with suppress(OSError, ImportError):  # where FMPy has no proxy either, messages keep their % signs
            from fmpy.logging import addLoggerProxy

            addLoggerProxy(ctypes.byref(callbacks))
    return callbacks
