"""Generated code, compiled for this machine, as a controller."""

import ctypes
from collections.abc import Sequence

from plantloop import toolchain
from plantloop.controllers.embedded.unit import ENTRY, Unit
from plantloop.native import LawInC, NativeLaw, address_of


class Compiled(LawInC):
    """`step` takes the unit's inputs, and gives its outputs."""

    def __init__(self, unit: Unit) -> None:
        self._library = toolchain.loaded_afresh(toolchain.library_of(unit.files | {ENTRY: unit.entry}))
        self._library.Sampled_size.restype = ctypes.c_size_t
        self._state = (ctypes.c_double * (self._library.Sampled_size() // 8 + 1))()
        self._inputs, self._outputs = (
            (ctypes.c_double * len(side))() for side in (unit.inputs, unit.outputs)
        )
        self.reset()

    def reset(self) -> None:
        self._library.Sampled_init(self._state)

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        self._inputs[:] = list(measured)
        self._library.Sampled_step(self._state, self._inputs, self._outputs)
        return self._outputs[:]

    def _in_c(self, given: int, commands: int) -> NativeLaw:
        step, state = address_of(self._library.Sampled_step), address_of(self._state)
        return NativeLaw(step, state, self._inputs, self._outputs, takes_time=False)
