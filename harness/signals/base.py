from abc import abstractmethod

from plantloop.harness.context import Context, Waveform
from plantloop.harness.spec import Spec


class SignalSpec(Spec):
    @abstractmethod
    def build(self, name: str, context: Context) -> float | Waveform:
        """A number, or a function of an array of times that gives the same for a time whatever the others."""
