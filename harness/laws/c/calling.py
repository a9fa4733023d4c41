"""Calling a user's C at each sample: in this process, or in a program of its own under the sanitisers."""

import ctypes
import math
import os
import re
import struct
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from plantloop import toolchain
from plantloop.errors import ControllerError
from plantloop.fmus.binaries import why_not_loaded
from plantloop.fmus.messages import c_library, flush_output
from plantloop.harness.formats.document import Where
from plantloop.harness.laws.piped import Piped
from plantloop.keeping import kept, process
from plantloop.native import LawInC, NativeLaw, address_of

_FENCE = 64  # NaNs after each array, so that a read beyond it shows, and so does a write
# Python's calls into C cost most for their arguments, so this one has none.
_RELAY = """
#include <stdio.h>
#include <stdlib.h>
void (*relay_step)(double, const double *, double *);
double *relay_given, *relay_commands;
static volatile int is_inside;
void relay(void) { is_inside = 1, relay_step(relay_given[0], relay_given + 1, relay_commands), is_inside = 0; }
void relay_stage(void *state, const double *given, double *commands) { relay(); }
/* In Plantloop's own process, exit(0) would look like a pass. */
__attribute__((destructor)) static void ending(void) {
  if (is_inside) fprintf(stderr, "the controller called exit() at t = %.9g\\n", relay_given[0]), fflush(NULL), _Exit(3);
}
"""


def _relay() -> Path | None:
    return toolchain.library_of({"relay.c": _RELAY}) if toolchain.has_compiler() else None


class Loaded(LawInC):
    """`sizes` count the measurements and the commands. A command is NaN until it is set, and then keeps its value.

    A library that `is_ours` needs no other that lies beside it.
    """

    def __init__(
        self,
        name: str,
        library: Path,
        functions: tuple[str, str | None],
        sample: float,
        sizes: tuple[int, int],
        where: Where,
        *,
        is_ours: bool,
    ) -> None:
        self._name, self._sample = name, sample
        self._relay: Any = None
        try:
            # In another's library too, a name such as `error` must mean its own, and not the C library's.
            mode = ctypes.DEFAULT_MODE | (0 if is_ours else getattr(os, "RTLD_DEEPBIND", 0))
            if not is_ours:
                ctypes.CDLL(str(library.absolute()), mode)  # which brings in those that it needs
            self._library = toolchain.loaded_afresh(library, mode)
        except OSError as error:
            cause = why_not_loaded(library.absolute(), str(error)).replace("Export it", "Build it")
            raise where.at("library" if not is_ours else "sources").error(f"{library}: {cause}") from None
        step = self._function(functions[0], where.at("step"))
        self._reset = functions[1] and self._function(functions[1], where.at("reset"))
        self._given, self._commands = (
            (ctypes.c_double * (size + _FENCE))() for size in (1 + sizes[0], sizes[1])
        )
        self._fences = [
            memoryview(side).cast("B").cast("d")[-_FENCE:] for side in (self._given, self._commands)
        ]
        self._clear()
        put, given = struct.Struct(f"{1 + sizes[0]}d").pack_into, memoryview(self._given).cast("B")
        call, get = self._caller(step), memoryview(self._commands).cast("B").cast("d")[: sizes[1]].tolist

        def take_step(time: float, measured: Sequence[float]) -> Sequence[float]:
            put(given, 0, time, *measured)
            call()
            return get()

        self.step = take_step

    def has(self, name: str) -> bool:
        """The system would also find a function of the C library's."""
        found, systems = (getattr(library, name, None) for library in (self._library, c_library()))
        return found is not None and (systems is None or address_of(found) != address_of(systems))

    def _function(self, name: str, where: Where) -> Any:
        if not self.has(name):
            raise where.error(
                f'the C has no function "{name}". It must not be static, and in C++ it must be extern "C".'
            )
        found = getattr(self._library, name)
        found.restype = None
        return found

    def _caller(self, step: Any) -> Callable[[], None]:
        if not (relay := kept("relay", _relay)):
            time = ctypes.c_double.from_buffer(self._given)
            return partial(step, time, ctypes.byref(self._given, 8), self._commands)
        self._relay = toolchain.loaded_afresh(relay)
        for key, target in (("step", step), ("given", self._given), ("commands", self._commands)):
            ctypes.c_void_p.in_dll(self._relay, f"relay_{key}").value = address_of(target)
        self._relay.relay.restype = None
        call: Callable[[], None] = self._relay.relay
        return call

    def _in_c(self, given: int, commands: int) -> NativeLaw | None:
        if self._relay is None:
            return None
        return NativeLaw(address_of(self._relay.relay_stage), 0, self._given, self._commands, takes_time=True)

    def _clear(self) -> None:
        for side in (self._given, self._commands):
            side[:] = [math.nan] * len(side)

    def reset(self) -> None:
        self._clear()
        if self._reset:
            self._reset(ctypes.c_double(self._sample))

    def close(self) -> None:
        flush_output()
        for library in filter(None, (self._library, self._relay)) if process.is_shared else ():
            toolchain.unload(library)
        if any(fence.tobytes() != struct.pack("d", math.nan) * _FENCE for fence in self._fences):
            raise ControllerError(
                f"the controller {self._name} wrote beyond the end of its commands or its measurements. "
                "Give drive a signal for each command. To find the line, add  sanitize: true"
            )


class Sanitized(Piped):
    def __init__(self, name: str, program: Path, sample: float, given: int, drive: Sequence[str]) -> None:
        # Memory that is never freed is no fault in firmware.
        settings = {"ASAN_OPTIONS": "detect_leaks=0:" + os.environ.get("ASAN_OPTIONS", "")}
        command = [str(program), repr(sample), str(given), str(len(drive))]
        super().__init__(name, command, Path.cwd(), settings, drive, (math.inf, math.inf))

    def last_words(self, lines: list[str]) -> list[str]:
        """The finding and its line, without the map of memory that follows."""
        findings = [line for line in lines if re.search(r"runtime error: |^SUMMARY: Address", line)]
        return super().last_words(findings or lines)
