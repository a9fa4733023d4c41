from abc import abstractmethod

from plantloop.harness.context import Context
from plantloop.harness.loop import Signal
from plantloop.harness.spec import Spec


class SignalSpec(Spec):
    @abstractmethod
    def build(self, name: str, context: Context) -> Signal:
        """A number, or a function of an array of times that gives the same for a time whatever the others."""
