"""An FMU plant as the loop in C calls it."""

import ctypes
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from plantloop.fmus.access import Batch
from plantloop.fmus.instance import Instance
from plantloop.fmus.native.calls import BatchInC, Ending, calls_of, failure
from plantloop.fmus.native.solver import NativeSolver
from plantloop.fmus.surroundings import OwnFolder
from plantloop.native import NativePlant, address_of

Batches = Sequence[tuple[Batch, list[int]]]


def has_plain_types(batches: Batches) -> bool:
    return all(batch.buffer._type_._type_ in "dfi?" for batch, _ in batches)


def _in_c(batches: Batches, kept: list[Any]) -> int:
    """The address of their array."""
    found = []
    for batch, positions in batches:
        lists = [(ctypes.c_int * len(positions))(*numbers) for numbers in (batch.slots, positions)]
        addresses = map(address_of, (batch.function, batch.references, batch.buffer, *lists))
        sizes = len(batch.references), len(batch.buffer), len(positions)
        found.append(BatchInC(*addresses, *sizes, ord(batch.buffer._type_._type_), batch.is_boolean))
        kept += lists
    kept.append((BatchInC * len(found))(*found))
    return address_of(kept[-1])


@contextmanager
def native_plant(
    library: Any,
    instance: Instance,
    solver: NativeSolver | None,
    sides: tuple[Batches, Batches],
    span: tuple[float, float],
    advance: Callable[[float, Sequence[float], float], None],
) -> Iterator[NativePlant]:
    """For a run over this `span` of time. `advance` takes a step in Python from a given time.

    That takes the first step, any of another length, and those that come near the end.
    """
    calls, (inputs, outputs) = solver.calls if solver else calls_of(instance), sides
    held = (ctypes.c_double * sum(len(positions) for _, positions in inputs))()
    kept: list[Any] = []
    calls.inputs, calls.outputs, calls.held = _in_c(inputs, kept), _in_c(outputs, kept), address_of(held)
    calls.input_count, calls.input_batch_count, calls.output_batch_count = (
        len(held),
        len(inputs),
        len(outputs),
    )
    calls.step = address_of(library.exchange if solver else library.co_simulate)
    (calls.time, calls.stop), calls.usual_step = span, math.nan

    def resume(ending: int, values: Sequence[float], duration: float) -> None:
        if ending == Ending.DECLINED:
            if solver and not math.isnan(calls.usual_step):
                solver.inputs = held[:]
            advance(calls.time, values, duration)
            OwnFolder.go_home()  # where the C takes the process to be
            calls.time, calls.usual_step = calls.time + duration, duration
            held[:] = list(values)
        elif solver:
            solver.check(ending)
        elif ending == Ending.IN_A_STEP:
            raise instance.failed_step(calls.status, calls.reached if calls.wants_to_stop else None)
        else:
            raise failure(instance, calls, ending)

    with ExitStack() as cleanup:
        if instance.own_folder:
            OwnFolder.go_home()
            calls.folder, calls.home = instance.own_folder.descriptor, os.open(os.curdir, os.O_RDONLY)
            cleanup.callback(os.close, calls.home)
        read, step = address_of(library.read_outputs), address_of(library.advance)
        yield NativePlant(ctypes.addressof(calls), read, step, instance.surrounded(resume))
