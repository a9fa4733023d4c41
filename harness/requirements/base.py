from abc import abstractmethod
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from plantloop.errors import InputError
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Names, Source, Text, Windowed, as_list, refusal
from plantloop.harness.formats.time_unit import moment, span
from plantloop.harness.requirements.outcome import Envelope, Outcome
from plantloop.linear import Floats
from plantloop.trace import Trace

START = "start"


class Probe(NamedTuple):
    """A small step that is added to the signal `loop` once the scenario is over, to see how the loop answers."""

    loop: str
    amplitude: float | None = None


class Rerun(NamedTuple):
    """A run of one of the scenario's cases, perhaps with its plant at half its step, no code compiled, or a probe."""

    case: str | None
    half_step: bool = False
    in_python: bool = False
    probe: Probe | None = None


class Evidence(NamedTuple):
    """A trace and its controllers' set points, and those or the error of the run that it is compared with.

    `commands` are the signals that controllers set.
    """

    trace: Trace
    setpoints: Mapping[str, str | float]
    other: Trace | None = None
    other_error: str | None = None
    other_setpoints: Mapping[str, str | float] = {}
    commands: Container[str] = ()
    samples: Floats | None = None

    @property
    def sample(self) -> float:
        """The time between two samples. The trace may have rows between the `samples`."""
        times = self.trace.time if self.samples is None else self.samples
        return float(times[1] - times[0]) if len(times) > 1 else 0.0


class Stay(NamedTuple):
    """The times at which a window begins, a signal enters its band for the last time, and the window ends."""

    begins: float
    settled: float
    ends: float


class CannotJudgeError(Exception):
    """The trace does not show whether the requirement holds, so it fails."""


def _as_written(value: Any) -> Any:
    if any(isinstance(word, float) for word in as_list(value)):
        raise refusal("put it in quotes, since as a number 1.10 would be the same as 1.1")
    return value


class Requirement(Windowed):
    name: Text | None = None
    """What results call it."""
    id: Annotated[Text | None, BeforeValidator(_as_written)] = None
    """Its number in your specification. Several may share one."""
    tags: Annotated[Names, BeforeValidator(_as_written)] = []
    """Words by which to select the cases that have it."""

    @property
    @abstractmethod
    def reads(self) -> dict[tuple[str, ...], str]:
        """The signals that it needs, under the keys that name them."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """What it asks, in a few words."""

    @abstractmethod
    def _judge(self, evidence: Evidence, rows: slice) -> Outcome: ...

    def reads_among(self, known: Container[str], where: Where) -> Iterator[tuple[str, Where]]:
        """The signals that it needs in a run that has these names, each with its place."""
        return ((name, where.at(*keys)) for keys, name in self.reads.items())

    @property
    def looks_between(self) -> bool:
        """Whether it is judged at each of the plant's steps, and not only at the samples."""
        return False

    def rerun(self, case: str | None) -> Rerun | None:
        """The other run that it needs, to judge this case."""
        return None

    def stays(self, evidence: Evidence) -> Iterator[Stay]:
        """If it is met by a signal that comes to rest: in each window, how long that was seen to last."""
        return iter(())

    def lacks_setpoint(self, evidence: Evidence) -> bool:
        """Whether it measures from the signal's first value only for want of a set point."""
        return False

    @property
    def title(self) -> str:
        window = "".join(
            f" {word} {span(t)}" for word, t in (("from", self.start), ("to", self.end)) if t is not None
        )
        return self.name or self.summary + window

    def judge(self, evidence: Evidence) -> Outcome:
        try:
            if evidence.other_error is not None:
                probe = (self.rerun(None) or Rerun(None)).probe
                other = "that measures it" if probe else "to compare with"
                raise CannotJudgeError(f"the run {other} failed: {evidence.other_error}")
            outcome = self._judge(evidence, self._rows(evidence.trace))
        except CannotJudgeError as reason:
            outcome = Outcome(self.title, passed=False, message=f"it cannot be judged: {reason}")
        return replace(outcome, id=self.id, tags=tuple(self.tags))

    def _rows(self, trace: Trace) -> slice:
        times = trace.time
        if not len(times):
            raise CannotJudgeError("the trace is empty")
        start = times[0] if self.start is None else self.start
        end = times[-1] if self.end is None else self.end
        if max(start, end) > times[-1]:
            raise CannotJudgeError(
                f"its window reaches {span(max(start, end))}, but the run ends at {span(times[-1])}"
            )
        rows = slice(int(np.searchsorted(times, start)), int(np.searchsorted(times, end, side="right")))
        if rows.start >= rows.stop:
            raise CannotJudgeError(f"no sample lies between {span(start)} and {span(end)}")
        for signal, _ in self.reads_among(trace, Where("")):
            if signal not in trace:
                raise CannotJudgeError(f"{signal} is not recorded in the run to compare with")
            if not (finite := np.isfinite(trace[signal][rows])).all():
                raise CannotJudgeError(f"{signal} is not finite at {moment(times[rows][finite.argmin()])}")
        return rows

    def _at_most(
        self,
        limit: float,
        value: float,
        time: float,
        *,
        signal: str,
        what: str,
        unit: str,
        envelope: Envelope | None = None,
    ) -> Outcome:
        """The outcome for a figure that has an upper limit."""
        relation = "within" if value <= limit else "above"
        found = f"{what} is {quantity(value, unit)} at {moment(time)}"
        message = f"{found}, {relation} its limit of {quantity(limit, unit)}"
        return Outcome(
            self.title,
            bool(value <= limit),
            message,
            signal,
            limit,
            float(value),
            float(time),
            float(limit - value),
            envelope,
            unit=unit,
        )


class OnSignal(Requirement):
    signal: Text

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        return {("signal",): self.signal}


class Tracking(OnSignal):
    setpoint: Source | None = None
    """A signal, a number, or "start" for the signal's own value at the start of the window.

    By default, the set point of the controller that measures the signal.
    """

    @model_validator(mode="after")
    def _can_differ(self) -> Self:
        if self.setpoint == self.signal != START:
            raise refusal("it is the judged signal itself, so the error is always 0", "setpoint")
        return self

    @property
    def reads(self) -> dict[tuple[str, ...], str]:
        is_signal = isinstance(self.setpoint, str) and self.setpoint != START
        return super().reads | ({("setpoint",): str(self.setpoint)} if is_signal else {})

    def _target(self, setpoints: Mapping[str, str | float]) -> str | float | None:
        return setpoints.get(self.signal) if self.setpoint is None else self.setpoint

    def _values_of(self, target: str | float, trace: Trace) -> Floats:
        """At every sample. A run that has a signal named "start" means that one."""
        if isinstance(target, str) and target in trace:
            return trace[target]
        if isinstance(target, str) and target != START:
            raise CannotJudgeError(f"{target} is not recorded in the run to compare with")
        return self._first_value(trace) if target == START else np.broadcast_to(target, trace.time.shape)

    def _targets(self, evidence: Evidence) -> Floats:
        if (target := self._target(evidence.setpoints)) is None:
            raise InputError(
                f'"{self.signal}" has no one set point from a PID or MPC, so add the key setpoint'
            )
        return self._values_of(target, evidence.trace)

    def _first_value(self, trace: Trace) -> Floats:
        return np.broadcast_to(trace[self.signal][self._rows(trace)][0], trace.time.shape)


def quantity(value: float, unit: str) -> str:
    return f"{value:.6g} {unit}" if unit not in ("", "1") else f"{value:.6g}"
