"""Running a case in this process, up to its trace. Nothing is judged here."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Literal

from plantloop.contracts import Variable
from plantloop.errors import ControllerError, InputError, PlantError
from plantloop.harness.engine.context import Cycles
from plantloop.harness.engine.loop import Loop, Progress
from plantloop.harness.formats.time_unit import counting_in, is_cyclic, moment
from plantloop.harness.running.assembly import assemble, plant_of
from plantloop.harness.running.opened_files import Opened, watching
from plantloop.harness.running.shadowing import Departure
from plantloop.harness.scenario.loading import Case
from plantloop.linear import Floats
from plantloop.trace import Trace

INTERRUPTED = "the run was interrupted"
_ABOUT_THE_RUN = ("cycle.", "rig.", "pace.")


@dataclass(frozen=True)
class Recording:
    """After an `error`, `cause` says whether it lay in the input, in the run, or in an interruption.

    Doubts need signals that the scenario may not record: the plant inputs that have `ranges`, and the `statuses` of
    MPCs. These are the last `hidden` of the trace, until `parted` leaves them only in `watched`.
    """

    trace: Trace = field(default_factory=lambda: Trace(["time"], []))
    tracks: Mapping[str, str | float] = field(default_factory=dict)
    actuators: Sequence[str] = ()
    hashes: Mapping[str, str] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    cycles: Cycles | None = None
    platform: str = ""
    compiled: str = ""
    ranges: Mapping[str, Variable] = field(default_factory=dict)
    statuses: Sequence[str] = ()
    hidden: int = 0
    watched: Trace = field(default_factory=lambda: Trace(["time"], []))
    coarse: Sequence[str] = ()
    departures: Sequence[Departure] = ()
    opened: Mapping[str, str | None] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    error: str | None = None
    cause: Literal["input", "run", "interrupt"] = "run"
    wall_time: float = 0.0

    def parted(self) -> "Recording":
        return replace(self, trace=self.trace.leading(len(self.trace) - self.hidden), watched=self.trace)

    def raise_error(self, preface: str) -> None:
        """If it has one. Bad input names its own place, and any other failure gets the preface."""
        if self.error is not None:
            raise InputError(self.error) if self.cause == "input" else PlantError(preface + self.error)


class Witness:
    """Is told of a run's milestones. This one ignores them."""

    def built(self) -> None:
        """The plant has been exported, and is about to be loaded."""

    def ran(self) -> None:
        """The last sample is done, and what follows has no time limit."""

    def rows_for(self, empty: Recording, count: int) -> Floats | None:
        """The run is about to start. It is recorded into the array returned, if any."""
        return None


def record(
    case: Case, witness: Witness, progress: Progress | None = None, *, everything: bool = False
) -> Recording:
    recording, began = Recording(), monotonic()
    loop: Loop | None = None
    opened: Opened = {}
    with counting_in(case.clock.unit), _warnings() as warnings, ExitStack() as watch, ExitStack() as cleanup:
        try:
            plant = plant_of(case, cleanup)
            witness.built()
            if case.setup.is_watched and case.has_python:
                opened = watch.enter_context(watching(case.folder))
            began, recording = monotonic(), Recording(hashes=plant.hashes)
            assembly = assemble(case, plant, cleanup, everything=everything)
            loop = assembly.loop
            recording = Recording(
                loop.trace(),
                assembly.tracks,
                assembly.actuators,
                assembly.hashes,
                inputs=[variable.name for variable in plant.inputs],
                outputs=[v.name for v in plant.outputs if not v.name.startswith(_ABOUT_THE_RUN)],
                cycles=plant.cycles,
                platform=plant.platform,
                compiled=assembly.compiled,
                ranges=assembly.ranges,
                statuses=assembly.statuses,
                hidden=assembly.hidden,
                coarse=[*getattr(plant, "coarse", ()), *assembly.coarse],
            )
            loop.run(case.timeout, progress, witness.rows_for(recording, case.clock.count))
            if assembly.shadowed:
                cleanup.close()  # a rig must not wait for this
                witness.ran()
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
        except PlantError as error:  # a rig that is not safe
            recording = replace(
                recording,
                error=". ".join(filter(None, (recording.error, str(error)))),
                cause="interrupt" if recording.cause == "interrupt" else "run",
            )
    trace = loop.trace() if loop else recording.trace
    return replace(recording, trace=trace, opened=opened, warnings=warnings, wall_time=monotonic() - began)


def timed(message: str, time: float | None) -> str:
    has_time = "at t = " in message and not is_cyclic()
    return message if time is None or has_time else f"at {moment(time, 9)}: {message}"


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What Plantloop and the FMUs warn of inside the block."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() not in messages:
                messages.append(record.getMessage())

    logger, handler = logging.getLogger("plantloop"), Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
