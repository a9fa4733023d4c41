"""The virtual rig: emulated boards in one process, and the real agent and its sequencer in others."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import zmq

from plantloop.errors import PlantError, PlantloopError
from plantloop.harness.rigs.autowiring import Recorder
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import packed
from plantloop.harness.scenario.setup import Setup
from plantloop.hil.emulator.bus import Wire
from plantloop.hil.link import Address
from plantloop.hil.rig import Rig
from plantloop.hil.sequencer import Emulation
from plantloop.hil.service import Service
from plantloop.processes import python_command, python_environment

_LOOPBACK = "127.0.0.1"
_WARM_UP = 3  # cycles at the most, since the plant starts in its steady state
_LEEWAY = 10.0  # seconds, since a slow FMU or a busy machine holds up the emulated bus


def _started(module: str, job: object, cleanup: ExitStack) -> Any:
    """A process's answer to its job. It ends when its input closes, as it does if we are killed."""
    from_answers, to_answers = os.pipe()  # not standard output, since any library may print there
    process = subprocess.Popen(
        python_command(module, f"main({to_answers})"),
        stdin=subprocess.PIPE,
        stdout=2,
        pass_fds=[to_answers],
        env=python_environment(),
    )
    assert process.stdin
    os.close(to_answers)
    answers = cleanup.enter_context(os.fdopen(from_answers, "rb"))

    @cleanup.callback
    def stop() -> None:
        with suppress(subprocess.TimeoutExpired, OSError):
            process.communicate(timeout=_LEEWAY)
        process.kill()

    try:
        process.stdin.write(pickle.dumps(job))
        process.stdin.flush()
        answer = pickle.load(answers)
    except (OSError, EOFError):
        raise PlantError("the virtual rig's process ended as it started") from None
    if isinstance(answer, PlantloopError):
        raise answer
    return answer


class EmulatedBoards:
    """Wired to a case's plant as the `rig` says, or else as suits a simulation that is recorded."""

    def __init__(self, case: Case, rig: Rig | Recorder, speed: float, cleanup: ExitStack) -> None:
        lock = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="plantloop-")), "bus.lock")
        job = packed(replace(case, setup=Setup())), sys.path, rig, speed
        self.rig, port, (self.hashes, self.routes) = _started(
            "plantloop.harness.rigs.emulator_process", job, cleanup
        )
        self.emulation = Emulation(port, lock, speed)

    def prepare(self, inputs: Mapping[str, float]) -> None:
        """Put the plant where its simulation would start with these inputs."""
        with closing(Wire(self.emulation.port)) as wire:
            wire.ask("reset", inputs)


class VirtualRig(EmulatedBoards):
    """With an agent on a free port of the loopback address, and keys that last as long as it does."""

    def __init__(self, case: Case, rig: Rig | Recorder, speed: float, cleanup: ExitStack) -> None:
        super().__init__(case, rig, speed, cleanup)
        rig = replace(self.rig, warm_up=min(self.rig.warm_up, _WARM_UP), leeway=_LEEWAY)
        agent, client = zmq.curve_keypair(), zmq.curve_keypair()
        port = _started(
            "plantloop.hil.service", Service(rig, _LOOPBACK, 0, agent, [client[0]], self.emulation), cleanup
        )
        self.address = Address(_LOOPBACK, port, agent[0], client)
