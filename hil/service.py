"""Putting an agent together, and running it until it is told to stop."""

import logging
import os
import pickle
import select
import signal
import sys
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from plantloop.errors import PlantError
from plantloop.hil.agent import Agent
from plantloop.hil.latch import Latch
from plantloop.hil.link import Server
from plantloop.hil.rig import Rig
from plantloop.hil.sequencer import Emulation
from plantloop.hil.supervisor import Supervisor

_log = logging.getLogger("plantloop.rig")


class Service(NamedTuple):
    rig: Rig
    listen: str
    port: int
    keys: tuple[bytes, bytes]
    allowed: Collection[bytes]
    emulation: Emulation | None = None
    logs: Path | None = None
    latch: Path | None = None

    def run(self, on_ready: Callable[[int], None], is_over: Callable[[], bool]) -> None:
        """`on_ready` is given the port. Ctrl-C, SIGTERM and a closed terminal end it too."""
        signalled: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, lambda number, frame: signalled.append(number))
        with closing(Server(self.listen, self.port, self.keys, self.allowed, self.rig.patience)) as server:
            supervisor = Supervisor(self.rig, self.emulation)
            priority = "real-time" if supervisor.is_real_time else "ordinary"
            _log.info(
                "the rig is safe; its sequencer is process %d, at %s priority", supervisor.pid, priority
            )
            _log.info("listening on %s:%d", self.listen, server.port)
            if cause := (latch := Latch(self.latch)).cause:
                _log.warning("the rig stays stopped until it is reset: %s", cause)
            agent = Agent(
                self.rig, server, supervisor, latch, is_emulated=self.emulation is not None, logs=self.logs
            )
            failure = agent.serve(lambda: on_ready(server.port), lambda: bool(signalled) or is_over())
        if failure:
            raise PlantError(f"THE RIG MAY NOT BE SAFE, so cut its power: {failure}")
        _log.info("the rig is safe, and the agent has stopped")


def main(pipe: int) -> None:
    """For the virtual rig. It reads a `Service`, answers with the port or an error, and ends when its input does."""

    def answer(value: object) -> None:
        os.write(pipe, pickle.dumps(value))

    _log.addHandler(logging.NullHandler())  # its client hears all that matters
    try:
        pickle.load(sys.stdin.buffer).run(answer, lambda: bool(select.select([0], [], [], 0)[0]))
    except PlantError as error:
        answer(error)
