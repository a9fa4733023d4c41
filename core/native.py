"""How a plant or a controller lets the loop call it from C. It is no public contract."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.linear import Floats


class NativePlant(NamedTuple):
    """The addresses of int read(context, outputs) and int advance(context, inputs, duration), and of their context.

    If one of them gives other than 0, `resume` gets that, with the inputs and the duration. It raises the failure, or
    else takes the step itself.
    """

    context: int
    read: int
    advance: int
    resume: Callable[[int, Sequence[float], float], None]


class NativeLaw(NamedTuple):
    """The address of void step(state, given, commands), with the state's, and the two arrays.

    `given` begins with the time if it `takes_time`. It runs at every `stride`-th sample. If there is a `log`, each of
    its rows gets what was given and commanded at a sample. `after` is called once the run is over.
    """

    step: int
    state: int
    given: "ctypes.Array[ctypes.c_double]"
    commands: "ctypes.Array[ctypes.c_double]"
    takes_time: bool
    stride: int = 1
    log: Floats | None = None
    after: Callable[[], None] | None = None


class PlantInC(ABC):
    @abstractmethod
    def _in_c(self, sample: float) -> AbstractContextManager[NativePlant] | None:
        """For the rest of the run that it has just been reset for, or None if it cannot be."""


class LawInC(ABC):
    @abstractmethod
    def _in_c(self, given: int, commands: int) -> NativeLaw | None:
        """For the whole of the run that it has just been reset for, with so many values. None if it cannot be."""


def law_in_c(controller: object, given: int, commands: int) -> NativeLaw | None:
    return controller._in_c(given, commands) if isinstance(controller, LawInC) else None


def plant_in_c(plant: object, sample: float) -> AbstractContextManager[NativePlant] | None:
    return plant._in_c(sample) if isinstance(plant, PlantInC) else None


@cache
def own_library(*files: Path) -> Any:
    """Loaded, or None on a machine that cannot build it."""
    from plantloop import toolchain

    path = toolchain.own_library(*files)
    return path and ctypes.CDLL(str(path))


def address_of(target: object) -> int:
    """Of a C function or array."""
    if isinstance(target, ctypes.Array):
        return ctypes.addressof(target)
    return ctypes.c_void_p.from_buffer(target).value or 0  # type: ignore[arg-type]
