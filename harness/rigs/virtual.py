"""The virtual rig: emulated boards in one process, and the real agent and its sequencer in others."""

import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import zmq

from plantloop.harness.rigs.autowiring import Recorder
from plantloop.harness.rigs.side_process import started
from plantloop.harness.rigs.units import compare
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import packed
from plantloop.harness.scenario.setup import Setup
from plantloop.hil.emulator.bus import Wire
from plantloop.hil.link import Address
from plantloop.hil.rig import Rig
from plantloop.hil.sequencer import Emulation
from plantloop.hil.service import Service

_LOOPBACK = "127.0.0.1"
_WARM_UP = 3  # cycles at the most, since the plant starts in its steady state
_LEEWAY = 10.0  # seconds, since a slow FMU or a busy machine holds up the emulated bus


class EmulatedBoards:
    """Wired to a case's plant as the `rig` says, or else as suits a simulation that is recorded."""

    def __init__(self, case: Case, rig: Rig | Recorder, speed: float, cleanup: ExitStack) -> None:
        lock = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="plantloop-")), "bus.lock")
        job = packed(replace(case, setup=Setup())), sys.path, rig, speed
        self.rig, port, (self.hashes, self.routes, units) = started(
            "plantloop.harness.rigs.emulator_process", job, cleanup
        )
        compare(
            case,
            units,
            self.rig.name,
            [channel.variable for channel in (*self.rig.inputs, *self.rig.outputs)],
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
        port = started(
            "plantloop.hil.service", Service(rig, _LOOPBACK, 0, agent, [client[0]], self.emulation), cleanup
        )
        self.address = Address(_LOOPBACK, port, agent[0], client)
