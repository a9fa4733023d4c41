"""The processes that `job_server` runs in, as their owner sees them."""

import atexit
import os
import select
import signal
import subprocess
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import IO, Literal

from plantloop.harness.running import job_server
from plantloop.processes import python_command, python_environment

# One for a "rig" leaves FMPy unloaded. A "fresh" one has a fixed hash seed, for users' Python. A "fork" has ours.
Kind = Literal["rig", "fresh", "fork"]
_PATIENCE = 10  # seconds


class _Fork:
    """A copy of this process that serves, with as much of `Popen` as a worker needs."""

    def __init__(self, answers: int, from_answers: int) -> None:
        jobs, to_jobs = os.pipe()
        self._code: int | None = None
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.setsid()
                os.dup2(jobs, 0)
                os.dup2(nowhere := os.open(os.devnull, os.O_WRONLY), 1)
                for descriptor in (jobs, to_jobs, from_answers, nowhere):
                    os.close(descriptor)
                job_server.serve(answers, has_rig=False)
            finally:
                os._exit(0)
        os.close(jobs)
        self.stdin: IO[bytes] = os.fdopen(to_jobs, "wb", buffering=0)

    def poll(self, *, blocks: bool = False) -> int | None:
        if self._code is None and (ended := os.waitpid(self._pid, 0 if blocks else os.WNOHANG))[0]:
            self._code = os.waitstatus_to_exitcode(ended[1])
        return self._code

    def wait(self) -> int:
        return self.poll(blocks=True) or 0

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self._pid, signal.SIGKILL)


class Worker:
    """It has a session of its own, since Ctrl-C is for us to handle.

    Its answers have a pipe of their own, since any library may print as it is imported.
    """

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self._process: _Fork | subprocess.Popen[bytes]
        from_answers, answers = os.pipe()
        if kind == "fork":
            self._process = _Fork(answers, from_answers)
        else:
            self._process = subprocess.Popen(
                python_command(
                    "plantloop.harness.running.job_server", f"serve({answers}, has_rig={kind == 'rig'})"
                ),
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[answers],
                bufsize=0,
                env=python_environment(),
                start_new_session=True,
            )
        os.close(answers)
        assert self._process.stdin
        self._jobs, self._answers = self._process.stdin, os.fdopen(from_answers, "rb", buffering=0)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def fileno(self) -> int:
        """It can be read once the run has ended."""
        return self._answers.fileno()

    def start(self, folder: Path) -> None:
        with suppress(BrokenPipeError):  # which `wait` then reports
            self._jobs.write(os.fsencode(folder))

    def wait(self, seconds: float) -> int | None:
        """The exit code of the run, if it ends in this time."""
        poll = select.poll()
        poll.register(self._answers)
        if not poll.poll(1000 * seconds):
            return None
        answer = self._answers.readline()
        return int(answer) if answer else self._process.wait()

    def interrupt(self) -> None:
        """End the run under way, and then the worker."""
        self.start(Path(os.devnull))  # so that it does not take us for dead, and remove the folder
        self._jobs.close()
        self.wait(_PATIENCE)
        self.close()

    def close(self) -> None:
        """With no run under way it holds nothing."""
        self._process.kill()
        self._process.wait()
        self._jobs.close()
        self._answers.close()


# By process, since a fork of ours must not share them.
_idle: dict[tuple[int, Kind], list[Worker]] = defaultdict(list)


@atexit.register
def _close_idle() -> None:
    for key in [key for key in _idle if key[0] == os.getpid()]:
        for idle in _idle.pop(key):
            idle.close()


def keep(idle: Worker) -> None:
    """For a later run to take. A fork saves it all the imports, but is safe to make only before any thread."""
    _idle[os.getpid(), idle.kind].append(idle)


def take(*kinds: Kind) -> Worker:
    """An idle one of any of these kinds, or else a new one of the last."""
    for kind in kinds:
        with suppress(IndexError):
            while not (idle := _idle[os.getpid(), kind].pop()).is_alive:
                idle.close()
            return idle
    return Worker(kinds[-1])
