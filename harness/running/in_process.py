"""Running a case in this process, up to its trace. Nothing is judged here."""

import logging
import random
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np

from plantloop import keeping
from plantloop.errors import ControllerError, InputError, PlantError
from plantloop.harness.engine import stretches
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.engine.loop import Loop, Progress
from plantloop.harness.formats.time_unit import counting_in, is_cyclic, moment
from plantloop.harness.judging.recording import Recording
from plantloop.harness.plants.paced import PacedSource
from plantloop.harness.plants.replayed import ReplaySource
from plantloop.harness.running.assembly import Assembly
from plantloop.harness.running.opened_files import Opened, watching
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.simulated_plant import simulated
from plantloop.linear import Floats
from plantloop.native import own_library

INTERRUPTED = "the run was interrupted"


class Milestones:
    """Is told how far a run has come. This one does nothing about it."""

    def built(self) -> None:
        """The plant has been exported, and is about to be loaded."""

    def ran(self) -> None:
        """The last sample is done, and what follows has no time limit."""

    def rows_for(self, empty: Recording, count: int) -> Floats | None:
        """The run is about to start. It is recorded into the array returned, if any."""
        return None


def record(
    case: Case,
    progress: Progress | None = None,
    milestones: Milestones | None = None,
    *,
    everything: bool = False,
) -> Recording:
    recording, began, milestones = Recording(), monotonic(), milestones or Milestones()
    if keeping.process.is_shared:
        if any(law.leaves_a_trace for law in case.spec.controllers):
            raise keeping.NeedsOwnProcess
        seed_libraries(case)
    loop: Loop | None = None
    opened: Opened = {}
    with (
        counting_in(case.clock.unit),
        logged_warnings() as warnings,
        ExitStack() as watch,
        ExitStack() as cleanup,
    ):
        try:
            early = None if case.has_python_plant else _plant_of(case, cleanup)  # an export has no time limit
            if case.timeout and case.clock.count >= stretches.FEWEST_SAMPLES:
                _build_the_loop_in_c()
            milestones.built()
            if case.setup.is_watched and case.has_python:
                opened = watch.enter_context(watching(case.folder))
            plant = early or _plant_of(case, cleanup)
            if case.has_plc:  # after the plant, since the virtual rig is sized by a run of its own
                from plantloop.hil.equipment import queue_for

                cleanup.enter_context(
                    queue_for(getattr(law, "device", "") for law in case.spec.controllers if law.is_real_time)
                )
            began, recording = monotonic(), Recording(hashes=plant.hashes, routes=plant.routes)
            assembly = Assembly(case, plant, cleanup, everything=everything)
            loop, recording = assembly.loop, assembly.recording
            loop.run(case.timeout, progress, milestones.rows_for(recording, case.clock.count))
            recording = replace(recording, fine=assembly.fine_trace())
            if assembly.shadowed and not case.probing:
                cleanup.close()  # a rig must not wait for this
                milestones.ran()
                recording = replace(recording, departures=list(assembly.shadowed.departures(case.clock)))
        except InputError as error:
            recording = replace(recording, error=str(error), cause="input")
        except (PlantError, ControllerError) as error:
            recording = replace(recording, error=timed(str(error), loop.time if loop else None))
        except KeyboardInterrupt:
            recording = replace(
                recording, error=timed(INTERRUPTED, loop.time if loop else None), cause="interrupt"
            )
        try:
            cleanup.close()
        except (PlantError, ControllerError) as error:  # a rig that is not safe, or a fault at the very end
            recording = replace(
                recording,
                error=". ".join(filter(None, (recording.error, str(error)))),
                cause="interrupt" if recording.cause == "interrupt" else "run",
            )
    trace = loop.trace() if loop else recording.trace
    return replace(recording, trace=trace, opened=opened, warnings=warnings, wall_time=monotonic() - began)


def _build_the_loop_in_c() -> None:
    """So that no time limit counts the wait for the compiler."""
    from plantloop.controllers import pid
    from plantloop.fmus.native import calls

    for sources in ([stretches.SOURCE], [pid.IN_C], calls.sources(with_solver=False)):
        own_library(*sources)


def seed_libraries(case: Case) -> None:
    """In a process of ours, so that a user's Python meets them the same in every run."""
    if case.has_python:
        random.seed(case.spec.seed)
        np.random.seed(case.spec.seed % 2**32)
        np.seterr(all="warn", under="ignore")


def timed(message: str, time: float | None) -> str:
    has_time = "at t = " in message and not is_cyclic()
    return message if time is None or has_time else f"at {moment(time, 9)}: {message}"


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self.messages:
            self.messages.append(record.getMessage())


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """What Plantloop and the FMUs warn of inside the block."""
    logger, handler = logging.getLogger("plantloop"), _Collector()
    logger.addHandler(handler)
    try:
        yield handler.messages
    finally:
        logger.removeHandler(handler)


def _plant_of(case: Case, cleanup: ExitStack) -> PlantSource:
    setup = case.setup
    if case.has_plc and setup.speed not in (None, 1):
        raise case.where.at("controllers").error("a PLC runs in real time, so the run takes no speed")
    if case.has_plc and case.probing:
        raise case.where.at("controllers").error(
            "no two runs with a PLC are alike, so its margins cannot be measured"
        )
    if setup.has_rig:
        from plantloop.harness.rigs.source import RigSource  # with ZeroMQ, which no other run needs

        return RigSource(case, cleanup, partial(record, everything=True))
    source = simulated(case, cleanup)
    source = ReplaySource(source, setup.replay, case.clock, setup.log) if setup.replay else source
    return (
        PacedSource(source, setup.speed or 1.0, rehearsal=case.clock.sample * case.has_plc)
        if case.keeps_time
        else source
    )
