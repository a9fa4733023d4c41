"""Talking to a program through pipes, a line for each sample, and leaving nothing of it behind."""

import codecs
import logging
import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic

from plantloop.errors import ControllerError, listed

_log = logging.getLogger("plantloop")
_LONGEST_LINE = 2**20
_LAST_WORDS, _LAST_LINES = 6000, 12  # bytes and lines of its standard error that a message quotes
_SECONDS_TO_END = 2.0
# It leads the program's process group. When its input closes, as it does however we end, it ends them all.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")


def why_it_cannot_start(command: Sequence[str], folder: Path) -> str:
    if not command or any("\0" in word for word in command):
        return "expected the program and then its arguments, as in [node, law.js]"
    if not os.path.isdir(folder):  # noqa: PTH112
        return f"{folder}: there is no such folder"
    program = command[0]
    if shutil.which(str(folder / program) if os.sep in program else program):
        return ""
    if os.path.isfile(folder / program):  # noqa: PTH113
        mend = "Make it executable" if os.sep in program else f"Write ./{program}"
        return f'"{program}" is not a program that can be started. {mend}, or put its interpreter before it.'
    hint = " No shell reads the command, so write it as a list, as in [node, law.js]." * (" " in program)
    return f'there is no program "{program}"' + " on the PATH" * (os.sep not in program) + f".{hint}"


class Piped:
    """`patience` is the seconds that it has for its first answer, and for each later one."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        folder: Path,
        settings: Mapping[str, str],
        drive: Sequence[str],
        patience: tuple[float, float],
    ) -> None:
        self._name, self._command, self._folder, self._settings = name, command, folder, settings
        self._drive, self._patience, self._running = drive, patience, ExitStack()
        self._is_in_step = False  # whether it has answered all that it was asked

    def reset(self) -> None:
        self._running.close()
        pipe = subprocess.PIPE
        try:
            guard = self._running.enter_context(subprocess.Popen(_GUARD, stdin=pipe, process_group=0))
            self._process = process = subprocess.Popen(
                self._command,
                cwd=self._folder,
                env=dict(os.environ) | dict(self._settings),
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                bufsize=0,
                process_group=guard.pid,
            )
        except OSError as error:
            raise ControllerError(f"{self._command[0]} cannot be started: {error.strerror}") from None
        self._running.enter_context(process)
        self._running.callback(process.kill)  # which may have left the group
        self._running.callback(os.killpg, guard.pid, signal.SIGKILL)
        assert process.stdin and process.stdout and process.stderr  # noqa: PT018
        self._in, self._out, self._err = (
            side.fileno() for side in (process.stdin, process.stdout, process.stderr)
        )
        os.set_blocking(self._in, False)
        self._poll = select.poll()
        self._open = {self._out, self._err}
        for descriptor in self._open:
            self._poll.register(descriptor, select.POLLIN)
        self._heard, self._said, self._allowed = b"", b"", self._patience[0]
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        self._is_in_step, deadline = False, monotonic() + self._allowed
        question = (" ".join([repr(float(value)) for value in (time, *measured)]) + "\n").encode()
        while question or b"\n" not in self._heard:
            if question:
                question = question[self._write(question) :]
            if not question and b"\n" in self._heard:
                break
            if self._out not in self._open:
                raise self._failure(f"it {self._ending()} before the end of the run")
            if len(self._heard) > _LONGEST_LINE:
                raise self._failure(f"it wrote {_LONGEST_LINE} bytes with no end of line")
            if (left := deadline - monotonic()) < 0:
                raise self._failure(
                    f"it gave no answer in {self._allowed:g} s. It must read each line, end its answer with a "
                    "new line, and flush its output. If it is only slow, give the controller a longer timeout"
                )
            if not self._listen(min(left, 0.01 if question else 0.2)) and self._process.poll() is not None:
                self._open.discard(self._out)  # which a process that it started holds open
        line, _, self._heard = self._heard.partition(b"\n")
        if (commands := self._numbers(line)) is None:
            raise self._failure(
                f"it must answer with a number for each of [{listed(self._drive)}], but wrote {_shown(line)}. "
                "Numbers have a decimal point, and spaces between them. Other text goes to standard error"
            )
        if self._heard:
            self._refuse_more()
        self._is_in_step, self._allowed = True, self._patience[1]
        return commands

    def _write(self, data: bytes) -> int:
        try:
            return os.write(self._in, data)
        except BlockingIOError:
            return 0
        except BrokenPipeError:
            raise self._failure(f"it {self._ending()} before the end of the run") from None

    def _listen(self, seconds: float) -> bool:
        """Take what it has written, and pass its standard error on. False if nothing came."""
        events = self._poll.poll(1000 * seconds)
        for descriptor, _ in events:
            if not (data := os.read(descriptor, 65536)):
                self._poll.unregister(descriptor)
                self._open.discard(descriptor)
            elif descriptor == self._out:
                self._heard += data
            else:
                self._said = (self._said + data)[-_LAST_WORDS:]
                print(self._decoder.decode(data), end="", file=sys.stderr, flush=True)
        return bool(events)

    def _numbers(self, line: bytes) -> list[float] | None:
        with suppress(ValueError):
            if len(found := [float(word) for word in line.split()]) == len(self._drive) and b"_" not in line:
                return found
        return None

    def _refuse_more(self) -> None:
        """A second answer would be taken for the next sample's, and every later one would then be late."""
        if any(self._numbers(line) is not None for line in self._heard.splitlines()):
            raise self._failure(
                "it wrote more lines of commands than it was asked for, so they are out of step"
            )

    def _ending(self) -> str:
        """How it ends, if it does so soon."""
        deadline = monotonic() + _SECONDS_TO_END
        while monotonic() < deadline and len(self._heard) <= _LONGEST_LINE:
            has_ended = self._process.poll() is not None
            if not self._listen(0 if has_ended else 0.002) and has_ended:
                break
        if (code := self._process.poll()) is None:
            return "closed its input or its output"
        return f"crashed ({signal.strsignal(-code)})" if code < 0 else f"ended with exit status {code}"

    def _failure(self, cause: str) -> ControllerError:
        self._listen(0)
        lines = self.last_words(self._said.decode(errors="replace").splitlines())
        return ControllerError("\n  ".join([cause + ". Its standard error has:" * bool(lines), *lines]))

    def last_words(self, lines: list[str]) -> list[str]:
        return [line[:200] for line in lines if line.strip()][-_LAST_LINES:]

    def close(self) -> None:
        """The end of its input tells it that the run is over."""
        with self._running:
            if not self._is_in_step:
                return
            self._is_in_step = False
            assert self._process.stdin
            self._process.stdin.close()
            ending = self._ending()
            try:
                self._refuse_more()
                if self._process.returncode:
                    raise self._failure(f"it {ending} when its input ended, which is the end of the run")
            except ControllerError as error:
                raise ControllerError(f"the controller {self._name} failed: {error}") from None
            print(self._heard[:_LAST_WORDS].decode(errors="replace"), end="")
            if self._process.returncode is None:
                _log.warning(
                    "the controller %s went on after its input had ended, so it was stopped", self._name
                )


def _shown(line: bytes) -> str:
    return f'"{line.decode(errors="replace").strip()[:80]}"' if line.strip() else "an empty line"
