import math
from abc import abstractmethod
from typing import NamedTuple

from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.formats.spec import Spec


class Event(NamedTuple):
    """Something that a scenario means to happen, such as a step. It leaves no trace after it `ends`."""

    kind: str
    begins: float
    ends: float = math.inf


class SignalSpec(Spec):
    @abstractmethod
    def build(self, name: str, context: Context) -> float | Waveform:
        """A number, or a function of an array of times that gives the same for a time whatever the others."""

    def events(self, start: float) -> list[Event]:
        """In a run that begins at `start`."""
        return []
