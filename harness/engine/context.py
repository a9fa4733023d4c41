"""What the parts of a scenario may know of the run that they are built for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from plantloop.contracts import Linearizable, Plant, Variable
from plantloop.equations import Equations
from plantloop.errors import InputError
from plantloop.harness.engine.clock import Clock
from plantloop.harness.engine.loop import Signal
from plantloop.harness.formats.document import Where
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


class Reading(NamedTuple):
    """An output of a rig. Another within the `tolerance` counts as the same, which the rig file may have `given`."""

    value: float
    unit: str
    tolerance: float
    is_given: bool


class Site(NamedTuple):
    """Where a plant's keys stand. Its paths start from `folder`, and `cleanup` unwinds when it is done with.

    `sample` is the time between two steps of whatever uses it, if that is known.
    """

    folder: Path
    where: Where
    cleanup: ExitStack
    sample: float | None = None


class Experiment(NamedTuple):
    """A run that a plant suggests for itself, if its `duration` is not 0. It stops only at multiples of `grid`."""

    start: float = 0.0
    duration: float = 0.0
    grid: float = 0.0


class PlantSource(ABC):
    """A plant that has been built but not loaded. `others` can be read, besides its outputs.

    `platform` says what it is, if not a simulation. `coarse` names its FMUs that take one Euler step for each call.
    `routes` says of each FMU that Plantloop has exported by which route it was built.
    The aliases are other names of inputs and of what is read, each with the name under which it is listed.
    `connected` are the inputs of its parts that other parts set, and `parameters` has the value of each.
    `step` is the longest that it takes at once, if it can be read after each.
    A rig puts its `first_readings` in once a run has begun. It `knows_applied` unless its agent is too old to tell.
    """

    name = "plant"
    inputs: Sequence[Variable]
    outputs: Sequence[Variable]
    states: Sequence[Variable] = ()
    others: Sequence[str] = ()
    connected: Sequence[str] = ()
    parameters: Mapping[str, object] = {}
    hashes: Mapping[str, str] = {}
    routes: Mapping[str, str] = {}
    cycles: Cycles | None = None
    platform = ""
    coarse: Sequence[str] = ()
    input_aliases: Mapping[str, str] = {}
    read_aliases: Mapping[str, str] = {}
    experiment = Experiment()
    step: float | None = None
    dead_time = 0.0  # the longest that it is known to have
    first_readings: Mapping[str, Reading] = {}
    knows_applied = True
    bears_invalid = False  # whether a rig goes on for a while after an invalid reading

    @abstractmethod
    def plant(self, outputs: Sequence[str]) -> Plant: ...

    @abstractmethod
    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> AbstractContextManager[Linearizable]:
        """`inputs` are the values at the start of those that do not keep their own.

        What no continuous model can hold, such as a dead time, is made discrete at the `sample` time.
        """

    def equations(self, outputs: Sequence[str], time: float, inputs: dict[str, float]) -> Equations:
        """Those of its `model`, to optimise over."""
        raise InputError("it needs the equations of a Modelica model. Give the controller one under model")

    def watched(self, outputs: Sequence[str], watch: Callable[[Plant], Plant]) -> Plant:
        """The plant, with `watch` around the part of it that takes the steps."""
        return watch(self.plant(outputs))

    def under_names(self, names: Sequence[str]) -> Self:
        """As it is for a case that drives these signals. An input is listed under the first of them that it has."""
        return self

    def variable(self, name: str) -> Variable | None:
        """An input, or something that can be read."""
        return next((v for v in (*self.outputs, *self.inputs, *self.states) if v.name == name), None)

    def is_whole(self, name: str) -> bool:
        """Whether this signal takes only whole numbers."""
        return False

    def passing_to(self, name: str) -> list[str]:
        """The inputs that this signal follows at once."""
        return [variable.name for variable in self.inputs]

    def facts(self) -> dict[str, str]:
        """What `plantloop inspect` says of it."""
        return {}


class Wrapping(PlantSource):
    """It is like the source that it wraps, but for what it sets itself."""

    def __init__(self, source: PlantSource) -> None:
        vars(self).update(vars(source))
        self._source = source

    def variable(self, name: str) -> Variable | None:
        return super().variable(name) or self._source.variable(name)

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> AbstractContextManager[Linearizable]:
        return self._source.model(outputs, time, inputs, sample)

    def equations(self, outputs: Sequence[str], time: float, inputs: dict[str, float]) -> Equations:
        return self._source.equations(outputs, time, inputs)


@dataclass
class Context:
    """`starts` has the value of each plant input and signal at the start. `cleanup` unwinds after the run.

    A run that `is_calm` has no noise in its signals.
    """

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
    is_calm: bool = False

    def site(self, where: Where) -> Site:
        return Site(self.folder, where, self.cleanup, self.clock.sample)


Waveform = Callable[[Floats], Floats]
