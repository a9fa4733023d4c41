import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from plantloop.harness.engine.clock import Clock
from plantloop.harness.faults.base import Fault
from plantloop.harness.formats.document import Where
from plantloop.harness.judging.recording import Recording
from plantloop.harness.requirements.base import Evidence, Requirement
from plantloop.harness.requirements.outcome import Outcome
from plantloop.harness.signals.base import SignalSpec


class Judgement(NamedTuple):
    requirement: Requirement
    evidence: Evidence
    outcome: Outcome


class Run(NamedTuple):
    """One that reached its end, with what its case asked for. `judged` has the requirements that applied to it."""

    name: str | None
    clock: Clock
    signals: Mapping[str, SignalSpec]
    faults: Sequence[Fault]
    requirements: Sequence[Requirement]
    has_baseline: bool
    is_simulated: bool
    lost: Sequence[str]
    recording: Recording
    judged: Sequence[Judgement]
    ready: Collection[str]

    def judged_until(self, signal: str) -> float:
        """A window that begins late excuses the start on purpose. One that ends early leaves the rest unseen."""
        trace = self.recording.watched
        ends = [r.end for r in self.requirements if signal in dict(r.reads_among(trace, Where("")))]
        return max((math.inf if end is None else end for end in ends), default=-math.inf)
