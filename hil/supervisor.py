"""Keeping a sequencer alive. A second waits on standby, so that the rig is safe soon after the first has failed."""

import select
import socket
import subprocess
from collections import deque
from collections.abc import Iterator
from time import monotonic
from typing import Any

from plantloop.errors import PlantError
from plantloop.hil.board import DRIVERS, PLATES
from plantloop.hil.pipe import Pipe
from plantloop.hil.rig import Rig
from plantloop.hil.sequencer import Emulation
from plantloop.processes import python_command, python_environment

_STARTING_SECONDS = 30  # a small Pi is slow to import
_MOST_REPLACED = 5


class _Process:
    def __init__(self, rig: Rig, emulation: Emulation | None) -> None:
        types = {mount.driver for mount in rig.boards.values()} & set(PLATES if emulation else DRIVERS)
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                python_command("plantloop.hil.sequencer", "main(sys.argv[1:])", str(theirs.fileno()), *types),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                env=python_environment(),
                start_new_session=True,  # or Ctrl-Z in the agent's terminal would freeze it with its valves open
            )
        self.pipe = Pipe(ours)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.pipe.close()


class Supervisor:
    """Once it is made, the rig is in its safe state."""

    def __init__(self, rig: Rig, emulation: Emulation | None) -> None:
        self._rig, self._emulation = rig, emulation
        self._active, self._standby = _Process(rig, emulation), _Process(rig, emulation)
        self.is_real_time = False
        self.unheard: list[tuple[Any, ...]] = []  # what the sequencer said while it was being closed
        self._replaced: deque[float] = deque(maxlen=_MOST_REPLACED)
        try:
            if failure := self._open():
                raise PlantError(f"the rig cannot start: {failure}")
        except BaseException:
            self._standby.kill()
            self._quit()
            raise

    @property
    def pid(self) -> int:
        return self._active.process.pid

    def fileno(self) -> int:
        return self._active.pipe.fileno()

    def send(self, *message: Any) -> None:
        self._active.pipe.send(*message)

    def events(self) -> Iterator[tuple[Any, ...]]:
        """The sequencer's messages, and ("replaced", why, failure) once another has taken its place."""
        why = None
        for message in self._active.pipe.receive():
            self._heard = monotonic()
            if message[0] in ("closed", "gone"):
                why = "the sequencer died"
            elif message[0] == "opening":  # a board, which may keep it silent for so long
                self._heard += message[1]
            elif message[0] != "pulse":
                yield message
        if monotonic() - self._heard > self._rig.patience:
            why = why or f"the sequencer hung for {self._rig.patience:g} s"
        if why:
            failure = self._replace()
            self._standby = _Process(self._rig, self._emulation)
            yield "replaced", why, failure
            self._replaced.append(monotonic())
            if len(self._replaced) == _MOST_REPLACED and monotonic() - self._replaced[0] < 60:
                raise PlantError(
                    f"the sequencer has failed {_MOST_REPLACED} times in a minute: {failure or why}"
                )

    def close(self) -> str | None:
        """Leave the rig safe, or say why it may not be."""
        if (ending := self._quit())[0] == "gone":
            self._standby.kill()
            return ending[1] and str(ending[1])
        failure = self._replace()
        self._quit()
        return failure

    def _replace(self) -> str | None:
        """It uses up the standby."""
        self._active.kill()
        self._active = self._standby
        if self._active.process.poll() is not None:
            self._active.kill()
            self._active = _Process(self._rig, self._emulation)
        return self._open()

    def _open(self) -> str | None:
        self.send("open", self._rig, self._emulation)
        message = self._expect("ready", _STARTING_SECONDS)
        self._heard = monotonic()
        if message[0] != "ready":
            return "the sequencer did not start"
        failure, self.is_real_time = message[1:]
        return failure and str(failure)

    def _quit(self) -> tuple[Any, ...]:
        self.send("closed")
        message = self._expect("gone", self._rig.patience)
        self._active.kill()
        return message

    def _expect(self, kind: str, seconds: float) -> tuple[Any, ...]:
        until = monotonic() + seconds
        while select.select([self], [], [], max(until - monotonic(), 0))[0]:
            for message in self._active.pipe.receive():
                if message[0] in (kind, "closed"):
                    return message
                self.unheard += [message] * (kind == "gone")
        return ("closed",)
