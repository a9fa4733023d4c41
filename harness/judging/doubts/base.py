from collections.abc import Sequence
from typing import NamedTuple

from plantloop.harness.requirements.base import Evidence, Requirement
from plantloop.harness.requirements.outcome import Outcome
from plantloop.harness.running.in_process import Recording
from plantloop.harness.scenario.loading import Case


class Judgement(NamedTuple):
    requirement: Requirement
    evidence: Evidence
    outcome: Outcome


class Run(NamedTuple):
    """One that reached its end. `judged` leaves out the requirements that did not apply to it."""

    case: Case
    recording: Recording
    judged: Sequence[Judgement]
