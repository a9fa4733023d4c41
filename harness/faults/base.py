from abc import abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.formats.spec import Text, Windowed
from plantloop.linear import Floats

# From the time since the window opened and the value, to the faulted value. Outside the window it is called
# too, with a time of None, so that it can keep up with the signal; what it then returns is not used.
Effect = Callable[[float | None, float], float]


class Fault(Windowed):
    signal: Text
    side: Literal["sensor", "actuator"] | None = None
    """Who gets the faulted value: the controllers, or the plant. By default the plant, if it is its input."""

    def check_window(self, times: Floats, *, may_be_late: bool) -> None:
        first = 0 if self.start is None else int(np.searchsorted(times, self.start))
        if not may_be_late if first == len(times) else self.end is not None and times[first] >= self.end:
            raise InputError("no sample of the run lies in this fault's window, so it would never act")

    @abstractmethod
    def effect(self, sample: float, random: "np.random.Generator") -> Effect:
        """A new one for each run."""
