"""An FMU plant as the loop in C calls it."""

import ctypes
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from plantloop.fmus.access import Batch
from plantloop.fmus.instance import Instance
from plantloop.fmus.native.calls import Ending, Side, calls_of, failure
from plantloop.fmus.native.solver import NativeSolver
from plantloop.fmus.surroundings import OwnFolder
from plantloop.native import NativePlant, address_of


def _side(batch: Batch | None) -> Side:
    if batch is None:
        return Side()
    sizes = len(batch.references), len(batch.buffer)
    return Side(address_of(batch.function), address_of(batch.references), *sizes, address_of(batch.buffer))


@contextmanager
def native_plant(
    library: Any,
    instance: Instance,
    solver: NativeSolver | None,
    sides: tuple[Batch | None, Batch | None],
    span: tuple[float, float],
    advance: Callable[[float, Sequence[float], float], None],
) -> Iterator[NativePlant]:
    """For a run over this `span` of time. `advance` takes a step in Python from a given time.

    That takes the first step, any of another length, and those that come near the end.
    """
    calls, (inputs, outputs) = solver.calls if solver else calls_of(instance), sides
    calls.inputs, calls.outputs = _side(inputs), _side(outputs)
    calls.step = address_of(library.exchange if solver else library.co_simulate)
    (calls.time, calls.stop), calls.usual_step = span, math.nan

    def resume(ending: int, values: Sequence[float], duration: float) -> None:
        if ending == Ending.DECLINED:
            if solver and inputs and not math.isnan(calls.usual_step):
                solver.inputs = inputs.buffer[:]
            advance(calls.time, values, duration)
            OwnFolder.go_home()  # where the C takes the process to be
            calls.time, calls.usual_step = calls.time + duration, duration
            if inputs:
                inputs.buffer[:] = values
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
