from collections.abc import Mapping, Sequence
from typing import NamedTuple

from plantloop.harness.engine.clock import Clock
from plantloop.harness.faults.base import Fault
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
