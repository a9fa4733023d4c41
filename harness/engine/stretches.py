"""The loop's samples in C, where the plant and every stage are C. tests/harness/engine holds both to one trace."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plantloop import keeping
from plantloop.contracts import Controller, Plant
from plantloop.linear import Floats
from plantloop.native import LawInC, NativeLaw, NativePlant, law_in_c, own_library, plant_in_c

SOURCE = Path(__file__).with_name("stretch.c")
# Below so many samples it takes longer to set up than it saves: for a process, and for one more run in it.
FEWEST_SAMPLES, _FEWEST_AGAIN = 2000, 50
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
        self._resume, self._row, self._times = plant.resume, row, heads[0]
        self._values, self._inputs = (
            (ctypes.c_double * len(row))(*row),
            (ctypes.c_double * len(layout.inputs))(),
        )
        self._kept: list[Any] = [laws, rows, columns := [np.ascontiguousarray(column) for column in heads]]
        stages = [self._stage(law, *placed) for law, placed in zip(laws, layout.stages, strict=True)]
        self._loop = _Loop(
            *plant[:3],
            *(ctypes.addressof(self._values), ctypes.addressof(self._inputs), rows.ctypes.data),
            self._address([column.ctypes.data for column in columns], ctypes.c_void_p),
            *(self._address(layout.inputs), self._address(layout.recorded), self._address(stages, _Stage)),
            *(len(heads), len(row), len(layout.inputs), len(layout.recorded), len(stages), len(rows)),
        )

    def _address(self, values: Sequence[Any], kind: Any = ctypes.c_int64) -> int:
        self._kept.append((kind * len(values))(*values))
        return ctypes.addressof(self._kept[-1])

    def _stage(self, law: NativeLaw, given: Sequence[int], commands: slice) -> _Stage:
        slots = [*[0] * law.takes_time, *given]
        return _Stage(
            *(law.step, law.state, ctypes.addressof(law.given), ctypes.addressof(law.commands)),
            None if law.log is None else law.log.ctypes.data,
            self._address(slots),
            *(len(slots), commands.start, commands.stop - commands.start, law.stride),
        )

    @property
    def done(self) -> int:
        """How many rows are recorded."""
        return int(self._loop.done)

    def run(self, end: int) -> bool:
        """Until so many rows are done. False if it has stopped at one with a value that is not finite."""
        loop, times = self._loop, self._times
        try:
            while (ending := own_library(SOURCE).run_stretch(ctypes.byref(loop), ctypes.c_int64(end))) > 0:
                self._resume(ending, self._inputs[:], float(times[loop.done] - times[loop.done - 1]))
        finally:
            self._row[:] = self._values[:]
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
    is_long = len(rows) >= (_FEWEST_AGAIN if keeping.process.is_shared else FEWEST_SAMPLES)
    if (
        is_long
        and all(isinstance(law, LawInC) for law in controllers)
        and (opened := plant_in_c(plant, sample))
    ):
        sizes = ((len(given), commands.stop - commands.start) for given, commands in layout.stages)
        laws = [law for own, size in zip(controllers, sizes, strict=True) if (law := law_in_c(own, *size))]
        if len(laws) == len(controllers) and own_library(SOURCE):
            with opened as native, ExitStack() as cleanup:
                for after in filter(None, (law.after for law in laws)):
                    cleanup.callback(after)
                yield Stretches(native, laws, layout, row, heads, rows)
            return
    yield None
