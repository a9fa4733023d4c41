"""FMI 2's logger for 64-bit ARM Linux, where FMPy has no native proxy to fill in a message's printf arguments.

ctypes has no variadic callbacks. But this platform passes variadic arguments just as it passes named ones: integers and
pointers in x0 to x7, doubles in d0 to d7, and the rest on the stack. So a callback can name all of those places, and
hand them on to `snprintf`, which reads only those that the message asks for.
"""

import ctypes
import platform
import re
import sys
from collections.abc import Callable
from ctypes import c_char_p, c_double, c_int, c_size_t, c_void_p
from typing import Any

Logger = Callable[[int | None, bytes, int, bytes, bytes | None], None]
_NAMED: tuple[Any, ...] = (c_void_p, c_char_p, c_int, c_char_p, c_char_p)
_STACK_WORDS = 24
# What follows the message: x5 to x7, d0 to d7, and the stack.
_PLACES: tuple[Any, ...] = (*[c_void_p] * 3, *[c_double] * 8, *[c_void_p] * _STACK_WORDS)
_MOST_BYTES = 4096


def is_needed() -> bool:
    """A 32-bit system may run on a 64-bit kernel."""
    return sys.platform == "linux" and platform.machine() == "aarch64" and sys.maxsize > 2**32


def formatting(logger: Logger) -> Any:
    """A C function of FMI 2's logger type, which calls `logger` with the finished message."""
    snprintf = ctypes.CDLL(None).snprintf
    # It has two named arguments fewer. Two empty texts fill those registers, so that all others stay where they are.
    snprintf.argtypes = [c_char_p, c_size_t, c_char_p, c_char_p, c_char_p, *_PLACES]

    def hear(
        number: int | None, name: bytes, status: int, category: bytes, message: bytes | None, *places: object
    ) -> None:
        if message and _can_fill(message):
            text = ctypes.create_string_buffer(_MOST_BYTES)
            if snprintf(text, _MOST_BYTES, b"%s%s" + message, b"", b"", *places) >= 0:
                message = text.value
        logger(number, name, status, category, message)

    return ctypes.CFUNCTYPE(None, *_NAMED, *_PLACES)(hear)


def _can_fill(message: bytes) -> bool:
    """Not if it may read more than we have, numbers its arguments, or has a long double, which fills two places."""
    fields = b"".join(re.findall(rb"%[-+ #'\d.*$L]*", message.replace(b"%%", b"")))
    return fields.count(b"%") + fields.count(b"*") <= _STACK_WORDS and not re.search(rb"[$L]", fields)
