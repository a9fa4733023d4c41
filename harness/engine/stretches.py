"""The loop's samples in C, where the plant and every stage are C. tests/harness/engine holds both to one trace."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plantloop import toolchain
from plantloop.contracts import Controller, Plant
from plantloop.linear import Floats
from plantloop.native import NativeLaw, NativePlant, PlantInC, law_in_c

FEWEST_SAMPLES = 100  # below which it takes longer to set up than it saves
_NOT_FINITE = -1


class Layout(NamedTuple):
    """Positions in the loop's row. For each stage, they are of what it reads and of what it sets."""

    inputs: Sequence[int]
    recorded: Sequence[int]
    stages: Sequence[tuple[Sequence[int], slice]]


class _Stage(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("step", "state", "given", "commands", "log", "slots")),
        *((name, ctypes.c_int64) for name in ("given_count", "first_command", "command_count", "stride")),
    )


class _Loop(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("plant", "read", "advance", "row", "inputs", "rows", "heads")),
        *((name, ctypes.c_void_p) for name in ("input_slots", "recorded_slots", "stages")),
        *((f"{n}_count", ctypes.c_int64) for n in ("head", "row", "input", "recorded", "stage", "sample")),
        ("done", ctypes.c_int64),
    )


@cache
def _library() -> Any:
    path = toolchain.own_library(Path(__file__).with_name("stretch.c"))
    return path and ctypes.CDLL(str(path))


class Stretches:
    """It works on a copy of the `row`, and brings that up to date whenever it returns or raises."""

    def __init__(
        self,
        plant: NativePlant,
        laws: Sequence[NativeLaw],
        layout: Layout,
        row: list[float],
        heads: Sequence[Floats],
        rows: Floats,
    ) -> None:
        self._kept: list[object] = [laws, rows]
        self._resume, self._row, self._times = plant.resume, row, heads[0]
        self._values, self._inputs = np.array(row, dtype=float), np.zeros(len(layout.inputs))
        stages = [self._stage(law, *placed) for law, placed in zip(laws, layout.stages, strict=True)]
        self._stages = (_Stage * len(stages))(*stages)
        columns = self._address([self._address(column, float) for column in heads], np.uintp)
        self._loop = _Loop(
            *plant[:3],
            *(array.ctypes.data for array in (self._values, self._inputs, rows)),
            columns,
            self._address(layout.inputs),
            self._address(layout.recorded),
            ctypes.addressof(self._stages),
            *(len(heads), len(row), len(layout.inputs), len(layout.recorded), len(stages), len(rows)),
        )

    def _address(self, values: Any, kind: type = np.int64) -> int:
        array: Any = np.ascontiguousarray(values, dtype=kind)
        self._kept.append(array)
        return int(array.ctypes.data)

    def _stage(self, law: NativeLaw, given: Sequence[int], commands: slice) -> _Stage:
        slots = [*[0] * law.takes_time, *given]
        return _Stage(
            law.step,
            law.state,
            *map(ctypes.addressof, (law.given, law.commands)),
            None if law.log is None else law.log.ctypes.data,
            self._address(slots),
            len(slots),
            commands.start,
            commands.stop - commands.start,
            law.stride,
        )

    @property
    def done(self) -> int:
        """How many rows are recorded."""
        return int(self._loop.done)

    def run(self, end: int) -> bool:
        """Until so many rows are done. False if it has stopped at one with a value that is not finite."""
        loop, times = self._loop, self._times
        try:
            while (ending := _library().run_stretch(ctypes.byref(loop), ctypes.c_int64(end))) > 0:
                self._resume(ending, self._inputs.tolist(), float(times[loop.done] - times[loop.done - 1]))
        finally:
            self._row[:] = self._values.tolist()
        return bool(ending != _NOT_FINITE)


@contextmanager
def stretches_for(
    plant: Plant,
    controllers: Sequence[Controller],
    sample: float,
    layout: Layout,
    row: list[float],
    heads: Sequence[Floats],
    rows: Floats,
) -> Iterator[Stretches | None]:
    """None unless all can run in C, on this machine."""
    laws = [law for controller in controllers if (law := law_in_c(controller))]
    is_worth_it = len(laws) == len(controllers) and len(rows) >= FEWEST_SAMPLES
    if is_worth_it and isinstance(plant, PlantInC) and (opened := plant.in_c(sample)) and _library():
        with opened as native:
            yield Stretches(native, laws, layout, row, heads, rows)
    else:
        yield None
