"""What the parts of a scenario may know of the run that they are built for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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


class PlantSource(ABC):
    """A plant that has been built but not loaded. `others` can be read, besides its outputs.

    `platform` says what it is, if not a simulation. `coarse` names its FMUs that take one Euler step for each call.
    `routes` says of each FMU that Plantloop has exported by which route it was built.
    The aliases are other names of inputs and of what is read, each with the name under which it is listed.
    """

    inputs: Sequence[Variable]
    outputs: Sequence[Variable]
    others: Sequence[str] = ()
    hashes: Mapping[str, str] = {}
    routes: Mapping[str, str] = {}
    cycles: Cycles | None = None
    platform = ""
    coarse: Sequence[str] = ()
    input_aliases: Mapping[str, str] = {}
    read_aliases: Mapping[str, str] = {}

    @abstractmethod
    def plant(self, outputs: Sequence[str]) -> Plant: ...

    @abstractmethod
    def model(self, outputs: Sequence[str] | None, time: float, inputs: dict[str, float]) -> FmuModel: ...


class Wrapping(PlantSource):
    """It is like the source that it wraps, but for what it sets itself."""

    def __init__(self, source: PlantSource) -> None:
        vars(self).update(vars(source))
        self._source = source

    def model(self, outputs: Sequence[str] | None, time: float, inputs: dict[str, float]) -> FmuModel:
        return self._source.model(outputs, time, inputs)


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
    routes: dict[str, str] = field(default_factory=dict)
    coarse: list[str] = field(default_factory=list)


Waveform = Callable[[Floats], Floats]
