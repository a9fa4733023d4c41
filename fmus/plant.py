"""An FMU as a plant."""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from os import PathLike

from plantloop.contracts import Variable
from plantloop.errors import InputError
from plantloop.fmus import access
from plantloop.fmus.archive import Fmu, Interface, Preference
from plantloop.fmus.exchange import ExchangeSolver
from plantloop.fmus.instance import Stopped
from plantloop.fmus.loaded import LoadedFmu, opened
from plantloop.fmus.native import calls
from plantloop.fmus.native.plant import has_plain_types, native_plant
from plantloop.fmus.native.solver import NativeSolver
from plantloop.fmus.parameters import Setting
from plantloop.fmus.variables import FmuVariable
from plantloop.linear import Floats
from plantloop.native import NativePlant, PlantInC

_log = logging.getLogger("plantloop")


class FmuPlant(LoadedFmu, PlantInC):
    """Steps an FMI 2 or FMI 3 FMU, by co-simulation if it offers that and `interface` does not say otherwise.

    `interface` is "co-simulation", "model-exchange" or "auto". The last takes Model Exchange where the FMU's
    co-simulation is known to take one Euler step for each call, as OpenModelica's does.
    `outputs` names the variables to read, of any causality; by default they are the FMU's outputs.
    `step` is the longest step in seconds that the FMU takes at once. `tolerance` is the solver's, relative.

    `simulate` tells the FMU when the run ends. One that is reset by hand is told a time 50 years ahead.
    """

    _CALLING = ("reset", "read", "advance", "read_states", "move_to")

    def __init__(
        self,
        fmu: Fmu | str | PathLike[str],
        *,
        parameters: Mapping[str, Setting] | None = None,
        interface: Interface | Preference | None = None,
        outputs: Sequence[str] | None = None,
        step: float | None = None,
        tolerance: float | None = None,
    ) -> None:
        if step is not None and not step > 0:
            raise InputError(f"the plant's step must be positive, not {step}")
        archive = opened(fmu)
        is_chosen, interface = bool(interface), archive.interface_for(interface or "prefer-co-simulation")
        if not is_chosen and archive.is_coarse(interface):
            _log.warning(
                "%s takes one Euler step for each call in co-simulation, so its results may be far off. %s",
                archive.name,
                'Pass interface="model-exchange".'
                if "model-exchange" in archive.interfaces
                else "Check that a smaller step gives the same results.",
            )
        super().__init__(archive, interface, parameters, outputs, tolerance)
        self._time, self._next_stop = math.nan, math.inf
        self._longest = step or math.inf
        self._solver: NativeSolver | ExchangeSolver | None = None
        self._next_changes: Floats | None = None
        self._apply = self._write_inputs
        if interface == "co-simulation":
            self._step = self._instance.stepper()
        else:
            parts, library = (self._instance, self._write_inputs, tolerance), calls.library(with_solver=True)
            self._solver = NativeSolver(library, *parts) if library else ExchangeSolver(*parts)
            self._apply, self._step = self._solver.apply, self._solver.step

    def end_at(self, time: float) -> None:
        self._next_stop = time

    def change_inputs_at(self, times: Floats) -> None:
        self._next_changes = times if self._longest == math.inf else None

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._stop, self._next_stop = self._next_stop, math.inf
        changes, self._next_changes = self._next_changes, None
        self._start(time, inputs)
        self._time, self._first_inputs = time, inputs
        if self._solver:
            self._solver.start(time, self._stop, inputs, changes)

    def _in_c(self, sample: float) -> AbstractContextManager[NativePlant] | None:
        instance, solver = self._instance, self._solver
        is_plain = (
            type(self) is FmuPlant and self._plain_count == len(self._inputs) and not instance.is_python
        )
        if not is_plain or isinstance(solver, ExchangeSolver) or self._longest < 1.001 * sample:
            return None
        inputs = access.batches_of(instance, "Set", self._inputs)
        outputs = access.batches_of(instance, "Get", self._outputs)
        if not has_plain_types([*inputs, *outputs]):
            return None

        def advance(time: float, values: Sequence[float], duration: float) -> None:
            self._time = time
            FmuPlant.advance(self, values, duration)

        library, span = calls.library(with_solver=bool(solver)), (self._time, self._stop)
        return native_plant(library, instance, solver, (inputs, outputs), span, advance) if library else None

    def read(self) -> Sequence[float]:
        return self._read_outputs()

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self._apply(inputs)
        start = self._time
        self._time = end = start + duration
        if duration <= self._longest and end + duration < self._stop:
            self._step(start, duration)
            return
        count = max(1, math.ceil(duration / self._longest - 1e-9))
        for k in range(1, count):
            reached = start + duration * (k - 1) / count
            self._step(reached, start + duration * k / count - reached)
        reached = start + duration * (count - 1) / count
        self._last_step(reached, end - reached if count > 1 else duration)

    def _last_step(self, time: float, duration: float) -> None:
        """Rounding must not carry a step past the stop time, and there the FMU may end the simulation."""
        rounding = 1e-6 * duration + 64 * math.ulp(time + duration)
        if 0 < time + duration - self._stop <= rounding < duration:
            duration = self._stop - time
            while time + duration > self._stop:
                duration = math.nextafter(duration, 0)
        try:
            self._step(time, duration)
        except Stopped as stopped:
            if stopped.time < self._stop - rounding:
                raise

    @cached_property
    def _states(self) -> list[FmuVariable]:
        states = [state for state, _ in self.fmu.dynamics]
        if any(self.fmu.is_stand_in(state.name) for state in states):
            return []
        is_settable = all(self.fmu.to_set(state).takes_a_start for state in states)
        return states if self._solver or self.fmu.is_ours or is_settable else []

    @property
    def states(self) -> Sequence[Variable]:
        """Those that `move_to` takes. There are none if the FMU hides them, exchanges them, or lets nobody set them."""
        return [state.signal for state in self._states]

    def read_states(self) -> Sequence[float]:
        return access.reader(self._instance, self._states)()

    def move_to(self, states: Sequence[float]) -> None:
        """Another tool's co-simulation FMU is started again from them, and so forgets its discrete states."""
        write = access.writer(self._instance, self._states)
        if self._solver:
            self._solver.move_to(states)
        elif self.fmu.is_ours:
            write(states)
        else:
            self._start(self._time, self._first_inputs, lambda: write(states))
