"""How a plant or a controller lets the loop call it from C. It is no public contract."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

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
    its rows gets what was given and commanded at a sample.
    """

    step: int
    state: int
    given: "ctypes.Array[ctypes.c_double]"
    commands: "ctypes.Array[ctypes.c_double]"
    takes_time: bool
    stride: int = 1
    log: Floats | None = None


class PlantInC(ABC):
    @abstractmethod
    def in_c(self, sample: float) -> AbstractContextManager[NativePlant] | None:
        """For the rest of the run that it has just been reset for, or None if it cannot be."""


class LawInC(ABC):
    @abstractmethod
    def in_c(self) -> NativeLaw | None:
        """For the whole of the run that it has just been reset for, or None if it cannot be."""


def law_in_c(controller: object) -> NativeLaw | None:
    return controller.in_c() if isinstance(controller, LawInC) else None


def address_of(target: object) -> int:
    """Of a C function or array."""
    if isinstance(target, ctypes.Array):
        return ctypes.addressof(target)
    return ctypes.c_void_p.from_buffer(target).value or 0  # type: ignore[arg-type]
