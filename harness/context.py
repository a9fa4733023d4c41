"""What the parts of a scenario may know of the run that they are built for."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from plantloop.harness.clock import Clock
from plantloop.harness.loop import Signal
from plantloop.harness.plants import FmuSource
from plantloop.linear import Floats


@dataclass
class Context:
    """`starts` has the value of each plant input and signal at the start. `cleanup` unwinds after the run."""

    folder: Path
    clock: Clock
    seed: int
    plant: FmuSource
    cleanup: ExitStack
    starts: dict[str, float]
    signals: dict[str, Signal] = field(default_factory=dict)


Waveform = Callable[[Floats], Floats]
