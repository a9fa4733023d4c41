"""The process behind the emulated boards. It is the only one of the virtual rig that loads the FMU."""

import os
import pickle
import signal
import socket
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing

from plantloop.contracts import Plant
from plantloop.cyclic import CyclicPlant
from plantloop.dependencies import advice_for
from plantloop.errors import InputError, PlantloopError, unknown
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.rigs.autowiring import Recorder, rig_for
from plantloop.harness.rigs.units import units_in
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import unpacked
from plantloop.harness.scenario.simulated_plant import simulated
from plantloop.hil.emulator.bench import Bench, serve
from plantloop.hil.rig import Rig


def _bench(
    case: Case, wiring: Rig | Recorder, cleanup: ExitStack
) -> tuple[Bench, Rig, tuple[dict[str, str], ...]]:
    source = simulated(case, cleanup)
    rig = wiring if isinstance(wiring, Rig) else rig_for(case, source, wiring)
    readable = [*(variable.name for variable in source.outputs), *source.others]
    if missing := [channel.name for channel in rig.outputs if channel.name not in readable]:
        raise InputError(
            f"to stand behind the rig {rig.name}, the plant has " + unknown("output", missing[0], readable)
        )
    whole = cleanup.enter_context(closing(source.plant([channel.name for channel in rig.outputs])))
    plant = whole.plant if isinstance(whole, CyclicPlant) else whole
    starts = {variable.name: variable.start for variable in plant.inputs}
    if missing := [channel.name for channel in rig.inputs if channel.name not in starts]:
        raise InputError(
            f"to stand behind the rig {rig.name}, the plant has " + unknown("input", missing[0], starts)
        )

    units = units_in(source, [channel.name for channel in (*rig.inputs, *rig.outputs)])

    def start(inputs: Mapping[str, float]) -> tuple[Plant, Mapping[str, float]]:
        whole.reset(
            case.clock.start, [inputs.get(variable.name, variable.start) for variable in whole.inputs]
        )
        return plant, starts

    return Bench(rig, start), rig, (dict(source.hashes), dict(source.routes), units)


def main(pipe: int) -> None:
    """It answers its job with the rig, its port and the plant's hashes, routes and units, or with an error."""
    for ignored in (
        signal.SIGINT,
        signal.SIGHUP,
        signal.SIGQUIT,
        signal.SIGTERM,
    ):  # the boards must outlast the agent
        signal.signal(ignored, signal.SIG_IGN)
    answers = os.fdopen(pipe, "wb", buffering=0)
    packed, sys.path[:], rig, speed = pickle.load(sys.stdin.buffer)
    case = unpacked(packed)
    with (
        counting_in(case.clock.unit),
        ExitStack() as cleanup,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        try:
            bench, rig, fmus = _bench(case, rig, cleanup)
        except PlantloopError as error:
            answers.write(pickle.dumps(error))
            return
        except ModuleNotFoundError as error:
            answers.write(pickle.dumps(InputError(advice_for(error) or str(error))))
            return
        answers.write(pickle.dumps((rig, listener.getsockname()[1], fmus)))
        serve(bench, listener, sys.stdin.buffer, in_real_time=speed == 1)
