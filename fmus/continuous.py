"""The continuous-time part of a Model Exchange FMU, as vectors."""

import ctypes
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from plantloop.errors import PlantError
from plantloop.fmus.instance import Instance
from plantloop.linear import Floats

_MOST_EVENT_ROUNDS = 1000


def unsettled(name: str) -> PlantError:
    return PlantError(f"{name}: an event has not settled after {_MOST_EVENT_ROUNDS} rounds")


class Continuous:
    def __init__(self, instance: Instance) -> None:
        self._instance, self.has_new_nominals = instance, False
        self.state_count, self.indicator_count = instance.sizes()
        self._time = ctypes.c_double(-math.inf)
        self._states = np.zeros(self.state_count)
        self._set_time = instance.bound("SetTime", self._time)
        self._set_states = self._bound("SetContinuousStates", self._states)
        self.states = self._getter("GetContinuousStates", self.state_count)
        self.nominals = self._getter("GetNominalsOfContinuousStates", self.state_count)
        self.derivatives = self._getter("GetDerivatives", self.state_count)
        self.indicators = self._getter("GetEventIndicators", self.indicator_count)

    def _bound(self, function: str, vector: Floats) -> Callable[[], int]:
        if not len(vector):
            return int
        return self._instance.bound(function, np.ctypeslib.as_ctypes(vector), ctypes.c_size_t(len(vector)))

    def _getter(self, function: str, size: int) -> Callable[[], Floats]:
        vector = np.zeros(size)
        call = self._bound(function, vector)

        def get() -> Floats:
            if (status := call()) > 1:
                raise self._instance.failed("evaluating its equations", status)
            return vector.copy()

        return get

    def go_to(self, time: float, states: ArrayLike) -> None:
        self._time.value, self._states[:] = time, states
        if (status := self._set_time()) > 1 or (status := self._set_states()) > 1:
            raise self._instance.failed("setting its states", status)

    def enter_event(self) -> None:
        with self._instance.doing("an event"):
            self._instance.api.enterEventMode()

    def leave_event(self) -> float:
        """Settle the discrete states, return to continuous time, and give the time of the next time event."""
        for _ in range(_MOST_EVENT_ROUNDS):
            update = self._instance.update()
            self.has_new_nominals |= update.has_new_nominals
            if update.wants_to_stop:
                raise self._instance.stopped(self._time.value)
            if not update.is_unsettled:
                with self._instance.doing("an event"):
                    self._instance.api.enterContinuousTimeMode()
                return update.next_time
        raise unsettled(self._instance.fmu.name)

    def complete_step(self) -> bool:
        """Whether the FMU asks for an event."""
        with self._instance.doing("a step"):
            wants_event, wants_to_stop = self._instance.api.completedIntegratorStep()
        if wants_to_stop:
            raise self._instance.stopped(self._time.value)
        return bool(wants_event)
