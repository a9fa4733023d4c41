"""The solver of exchange.c, with the methods of the one that SciPy runs."""

import ctypes
import logging
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from plantloop.errors import PlantError
from plantloop.fmus import exchange
from plantloop.fmus.continuous import unsettled
from plantloop.fmus.instance import Instance
from plantloop.fmus.native.calls import Ending, calls_of, failure
from plantloop.linear import Floats

_log = logging.getLogger("plantloop")
_DISCARD = 2


class _Shared(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in ("state_count", "indicator_count")),
        *((name, ctypes.c_int) for name in ("bad_nominals", "lost_tiny", "has_erred_ahead", "has_discarded")),
        *((name, ctypes.c_double) for name in ("tolerance", "time", "lost_at")),
        *((name, ctypes.c_void_p) for name in ("states", "changes")),
    )


class NativeSolver:
    """`inputs` are those that the FMU has now."""

    def __init__(
        self,
        library: Any,
        instance: Instance,
        write_inputs: Callable[[Sequence[float]], None],
        tolerance: float | None,
    ) -> None:
        self._library, self._instance, self._write_inputs = library, instance, write_inputs
        self._tolerance = tolerance or exchange.DEFAULT_TOLERANCE
        self.calls = calls_of(instance)
        self._free: Callable[[], object] = int
        library.solver_create.restype = ctypes.c_void_p
        library.solver_step.argtypes = ctypes.c_void_p, ctypes.c_double, ctypes.c_double

    def start(self, time: float, stop: float, inputs: Sequence[float], changes: Floats | None) -> None:
        """The inputs change only at the times of `changes`, if those are known."""
        self._free()
        self.calls.stop, self.inputs = stop, list(inputs)
        numbers = map(ctypes.c_double, (self._tolerance, time))
        address = self._library.solver_create(ctypes.byref(self.calls), *self._instance.sizes(), *numbers)
        if not address:
            raise self._out_of_memory()
        self.calls.solver, self._solver = address, ctypes.c_void_p(address)
        self._shared = _Shared.from_address(address)
        self._free = weakref.finalize(self, self._library.solver_free, self._solver)
        if changes is not None:
            self._changes = np.append(changes, math.inf)
            self._shared.changes = self._changes.ctypes.data
        self.check(self._library.leave_event(self._solver))

    def apply(self, inputs: Sequence[float]) -> None:
        if list(inputs) != self.inputs:
            self.inputs = list(inputs)
            if ending := self._library.enter_event(self._solver):
                self.check(ending)
            self._write_inputs(inputs)
            if ending := self._library.leave_event(self._solver):
                self.check(ending)

    def move_to(self, states: Sequence[float]) -> None:
        values = (ctypes.c_double * self._shared.state_count)(*states)
        self.check(self._library.go_to(self._solver, ctypes.c_double(self._shared.time), values))
        self.check(self._library.enter_event(self._solver))
        self.check(self._library.leave_event(self._solver))

    def step(self, time: float, duration: float) -> None:
        shared = self._shared
        if (ending := self._library.solver_step(self._solver, time, duration)) or (
            shared.lost_tiny or shared.bad_nominals or shared.has_erred_ahead
        ):
            self.check(ending)

    def check(self, ending: int) -> None:
        """Warn of what the C has noted, and raise what it has ended with."""
        shared, name = self._shared, self._instance.fmu.name
        if shared.bad_nominals:
            exchange.warn_of_nominals(name, shared.bad_nominals)
        if shared.lost_tiny:
            exchange.warn_of_tiny_states(name, shared.lost_tiny, shared.lost_at)
        if shared.has_erred_ahead and not ending:
            _log.warning(
                "%s reported an error at a point that the solver tried beyond t = %.9g s, and then went on. "
                "Give the plant a step as long as the sample, so that the solver does not look ahead.",
                name,
                shared.time,
            )
        shared.bad_nominals = shared.lost_tiny = shared.has_erred_ahead = 0
        if ending:
            raise self._failure(Ending(ending), name, shared.time)

    def _failure(self, ending: Ending, name: str, time: float) -> PlantError:
        instance = self._instance
        match ending:
            case Ending.STOPPED:
                return instance.stopped(time)
            case Ending.UNSETTLED:
                return unsettled(name)
            case Ending.CHATTERS:
                return exchange.chatter(name, time)
            case Ending.STUCK:
                return exchange.stuck(name, time)
            case Ending.BLOWN:
                discard = self._shared.has_discarded and instance.failed("evaluating its equations", _DISCARD)
                return exchange.blown(name, time, discard or None)
            case Ending.OUT_OF_MEMORY:
                return self._out_of_memory()
        return failure(instance, self.calls, ending)

    def _out_of_memory(self) -> PlantError:
        return PlantError(f"{self._instance.fmu.name}: it has too many states for the solver's memory")
