"""What the loop asks of a plant and of a controller."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from plantloop.linear import LinearModel


@dataclass(frozen=True)
class Variable:
    """A named scalar. An input keeps its `start` until driven; `nominal` is its typical magnitude.

    `min` and `max` are the range that the plant declares for it.
    """

    name: str
    unit: str = ""
    description: str = ""
    start: float = 0.0
    nominal: float = 1.0
    min: float = -math.inf
    max: float = math.inf


@runtime_checkable
class Plant(Protocol):
    """Something under control. Values travel as floats, in the order of `inputs` and `outputs`."""

    @property
    def inputs(self) -> Sequence[Variable]: ...

    @property
    def outputs(self) -> Sequence[Variable]: ...

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        """Go to the initial state at `time`, with these inputs applied."""

    def read(self) -> Sequence[float]:
        """The outputs now."""

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        """Apply the inputs and hold them for `duration` seconds."""

    def close(self) -> None:
        """Release what the plant holds. Calling it again does nothing."""


def announce_end(plant: Plant, time: float) -> None:
    """Tell a plant when the run that its next `reset` begins will end, if it has an `end_at` to hear that."""
    if end_at := getattr(plant, "end_at", None):
        end_at(time)


def aliases_of(owner: object) -> Mapping[str, str]:
    """The other names that a plant's inputs go by, each with the name under which the plant lists it."""
    return getattr(owner, "input_aliases", {})


@runtime_checkable
class Linearizable(Protocol):
    """Dynamics that can be linearised at any point. Their models are all continuous, or all discrete."""

    @property
    def states(self) -> Sequence[Variable]:
        """The states, each with its initial value as `start`."""

    @property
    def inputs(self) -> Sequence[Variable]: ...

    @property
    def outputs(self) -> Sequence[Variable]: ...

    def linearize(self, time: float, states: ArrayLike, inputs: ArrayLike) -> LinearModel:
        """The linear model about this point, which need not be a steady state."""


@runtime_checkable
class Movable(Protocol):
    """A plant whose continuous states can be read, and replaced between two steps. It may have none."""

    @property
    def states(self) -> Sequence[Variable]: ...

    def read_states(self) -> Sequence[float]: ...

    def move_to(self, states: Sequence[float]) -> None: ...


@runtime_checkable
class Controller(Protocol):
    """A control law. It knows nothing of FMUs or hardware."""

    def reset(self) -> None:
        """Forget everything, so that the next run equals that of a new controller."""

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        """The commands to hold until the next sample."""
