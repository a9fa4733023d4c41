"""What a run leaves behind, before anything is judged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from plantloop.contracts import Variable
from plantloop.errors import InputError, PlantError
from plantloop.harness.engine.context import Cycles, Reading
from plantloop.trace import Trace


class Departure(NamedTuple):
    """A command of generated C that is not the Python's."""

    signal: str
    time: float
    in_c: float
    in_python: float
    explained: float


class Start(NamedTuple):
    """What a rig read as a run began."""

    run: str
    readings: Mapping[str, Reading]


@dataclass(frozen=True)
class Recording:
    """After an `error`, `cause` says whether it lay in the input, in the run, or in an interruption.

    `tracks` pairs controlled signals with set points, and `actuators` are the inputs that controllers drive.
    `commands` are all that controllers drive. If the plant took steps between the samples, `fine` has the signals that
    are judged there.

    Doubts need signals that the scenario may not record: the plant inputs that have `ranges`, and the `statuses` of
    MPCs. These are the last `hidden` of the trace, until `parted` leaves them only in `watched`.

    On a rig it has its `first_readings`, and those of its suite's first run as `suite_start`. If that rig
    `bears_invalid` readings, doubts fail the run in either format, as such a reading would otherwise have stopped it.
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
    fine: Trace | None = None
    commands: Sequence[str] = ()
    routes: Mapping[str, str] = field(default_factory=dict)
    coarse: Sequence[str] = ()
    departures: Sequence[Departure] = ()
    first_readings: Mapping[str, Reading] = field(default_factory=dict)
    bears_invalid: bool = False
    suite_start: Start | None = None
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
