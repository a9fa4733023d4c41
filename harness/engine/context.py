"""What the parts of a scenario may know of the run that they are built for."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from plantloop.contracts import Plant, Variable
from plantloop.fmus import FmuModel
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.loop import Signal
from plantloop.linear import Floats
from plantloop.recipe import Recipe
from plantloop.trace import Trace


class Cycles(NamedTuple):
    """What a cyclic run has besides its trace. The plant fills in `profiles` as it runs.

    `valves` are the inputs that the recipe sets.
    """

    recipe: Recipe
    tolerance: float
    profiles: dict[int, Trace]
    valves: Sequence[Variable] = ()


class PlantSource(Protocol):
    """A plant that has been built but not loaded. `others` can be read, besides its outputs.

    `platform` says what it is, if not a simulation.
    """

    @property
    def inputs(self) -> Sequence[Variable]: ...

    @property
    def outputs(self) -> Sequence[Variable]: ...

    @property
    def others(self) -> Sequence[str]: ...

    @property
    def hashes(self) -> Mapping[str, str]: ...

    @property
    def cycles(self) -> Cycles | None: ...

    @property
    def platform(self) -> str: ...

    def plant(self, outputs: Sequence[str]) -> Plant: ...

    def model(self, outputs: Sequence[str] | None, time: float, inputs: dict[str, float]) -> FmuModel: ...


@dataclass
class Context:
    """`starts` has the value of each plant input and signal at the start. `cleanup` unwinds after the run."""

    folder: Path
    clock: Clock
    seed: int
    plant: PlantSource
    cleanup: ExitStack
    starts: dict[str, float]
    signals: dict[str, Signal] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    coarse: list[str] = field(default_factory=list)


Waveform = Callable[[Floats], Floats]
