"""Stepping a Model Exchange FMU from sample to sample by SciPy, on a machine that cannot build native/exchange.c."""

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from plantloop.errors import PlantError
from plantloop.fmus.continuous import Continuous
from plantloop.fmus.crossings import Watch
from plantloop.fmus.instance import Discarded, Instance
from plantloop.linear import Floats

_log = logging.getLogger("plantloop")

DEFAULT_TOLERANCE = 1e-8
_ABSOLUTE_SHARE = 0.01  # of a state's nominal, below which its error is no longer relative
_ORDINARY = 1e-3  # the least size of a state that a nominal of 1 suits
_LEAST = 1e-12  # no state counts as smaller
_INSTANT = 1e-30  # s, too short for a solver even at t = 0
_MOST_FINE_STEPS = 1000  # in one go, before a tiny state is taken for rounding noise
_EVENTS_PER_REVIEW = 1000
_STEPS_PER_REVIEW = 100_000


def warn_of_nominals(name: str, count: int) -> None:
    _log.warning("%s: %d of its states have no positive nominal; 1 is used", name, count)


def warn_of_tiny_states(name: str, count: int, time: float) -> None:
    _log.warning(
        "%s: %d of its states are tiny and have no nominal, so their error may be large from "
        "t = %.9g s on. Give them a nominal in the model.",
        name,
        count,
        time,
    )


def chatter(name: str, time: float) -> PlantError:
    return PlantError(f"{name} chatters: events pile up at t = {time:.9g} s")


def stuck(name: str, time: float) -> PlantError:
    return PlantError(f"{name}: the solver is stuck in tiny steps at t = {time:.9g} s")


def blown(name: str, time: float, discard: PlantError | None) -> PlantError:
    reason = discard or "its states blow up or have no solution"
    return PlantError(f"{name}: the solver cannot go on at t = {time:.9g} s: {reason}")


class _TooFine(Exception):  # noqa: N818
    """The solver cannot keep to the tolerances that tiny states ask for."""


class ExchangeSolver:
    """SciPy's LSODA, and Radau from the moment that LSODA meets a point that the FMU cannot compute."""

    def __init__(
        self, instance: Instance, write_inputs: Callable[[Sequence[float]], None], tolerance: float | None
    ) -> None:
        self._name = instance.fmu.name
        self._fmu = Continuous(instance)
        self._write_inputs = write_inputs
        self._tolerance = tolerance or DEFAULT_TOLERANCE
        self._discard: PlantError | None = None

    def start(self, time: float, stop: float, inputs: Sequence[float], changes: Floats | None) -> None:
        """It stops at every sample, and so has no use for the times of the inputs' `changes`."""
        self._watch = Watch(time, stop, self._fmu.indicator_count)
        self._time, self._inputs, self._is_careful = time, list(inputs), False
        self._fmu.has_new_nominals = True
        self._sizes = np.zeros(self._fmu.state_count)  # the largest that each state has shown
        self._after_event()

    def _read_nominals(self) -> None:
        self._fmu.has_new_nominals = False
        nominals = np.abs(self._fmu.nominals())
        if not (usable := np.isfinite(nominals) & (nominals > 0)).all():
            warn_of_nominals(self._name, int((~usable).sum()))
        self._floors = self._tolerance * _ABSOLUTE_SHARE * np.where(usable, nominals, 1.0)
        self._sizes[usable & (nominals != 1)] = math.inf  # an FMU gives 1 where none is declared

    def _fine_floors(self) -> Floats | None:
        """The absolute tolerances, if any must be lower for a state that has been tiny so far."""
        np.maximum(self._sizes, np.abs(self._states), out=self._sizes)
        if self._sizes.min() >= _ORDINARY:
            return None
        shares: Floats = self._sizes.clip(_LEAST, _ORDINARY) / _ORDINARY
        return shares * self._floors

    def _give_up_on_tiny_states(self) -> None:
        self._fine_floors()
        if (tiny := (self._sizes > 0) & (self._sizes < _ORDINARY)).any():
            self._sizes[tiny] = math.inf
            warn_of_tiny_states(self._name, int(tiny.sum()), self._time)

    def apply(self, inputs: Sequence[float]) -> None:
        if list(inputs) != self._inputs:
            self._inputs = list(inputs)
            self._fmu.enter_event()
            self._write_inputs(inputs)
            self._after_event()

    def move_to(self, states: Sequence[float]) -> None:
        self._fmu.go_to(self._time, states)
        self._fmu.enter_event()
        self._after_event()

    def step(self, time: float, duration: float) -> None:
        end, reviewed, events = time + duration, time, 0
        self._watch.pace(duration)
        while self._time < end:
            # A time event that rounding has put a hair past the sample belongs to the sample.
            is_due = self._next_event <= end + 4 * math.ulp(end)
            stop = max(self._next_event, self._time) if is_due else end
            if self._integrate(stop) or (is_due and self._time >= stop):
                self._fmu.enter_event()
                self._after_event()
                events += 1
                if events % _EVENTS_PER_REVIEW == 0:
                    if self._time - reviewed < 1e-3 * duration:
                        raise chatter(self._name, self._time)
                    reviewed = self._time

    def _after_event(self) -> None:
        self._next_event = self._fmu.leave_event()
        self._states = self._fmu.states()
        if self._fmu.indicator_count:
            self._watch.restart(self._time, self._fmu.indicators().tolist())
        if self._fmu.has_new_nominals:
            self._read_nominals()

    def _rates(self, time: float, states: Floats) -> Floats:
        try:
            self._fmu.go_to(time, states)
            rates = self._fmu.derivatives()
        except Discarded as discard:
            self._discard, rates = discard, np.full(len(states), np.nan)
        if not self._is_careful and not math.isfinite(rates.sum()):
            raise FloatingPointError
        return rates

    def _integrate(self, stop: float) -> bool:
        """Go on until `stop`, or until an event, and say whether there is one."""
        if not self._fmu.state_count or stop - self._time <= max(100 * math.ulp(stop), _INSTANT):
            held = self._states
            return self._accept(stop, lambda time: held)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # SciPy's own account of what we report as an error
                if (fine := self._fine_floors()) is not None:
                    with suppress(_TooFine):
                        return self._solve(stop, fine)
                    self._give_up_on_tiny_states()
                return self._solve(stop, self._floors)
        except (FloatingPointError, ValueError):
            if self._is_careful:
                raise blown(self._name, self._time, self._discard) from None
            self._is_careful = True
            return self._integrate(stop)

    def _solve(self, stop: float, floors: Floats) -> bool:
        from scipy.integrate import LSODA, Radau

        method = Radau if self._is_careful else LSODA
        start = reviewed = self._time
        solver = method(self._rates, start, self._states.copy(), stop, rtol=self._tolerance, atol=floors)
        steps = 0
        while solver.status == "running":
            solver.step()
            steps += 1
            if floors is not self._floors and (solver.status == "failed" or steps > _MOST_FINE_STEPS):
                raise _TooFine
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise FloatingPointError
            if steps % _STEPS_PER_REVIEW == 0:
                if solver.t - reviewed < 1e-3 * (stop - start):
                    raise stuck(self._name, solver.t)
                reviewed = solver.t
            if self._accept(solver.t, _course_of(solver)):
                return True
        return False

    def _accept(self, time: float, states_at: Callable[[float], Any]) -> bool:
        """End the step at `time`, or just past the first zero crossing before it."""

        def look(moment: float) -> list[float]:
            self._fmu.go_to(moment, states_at(moment))
            return list(self._fmu.indicators().tolist())

        crossing = None
        if self._fmu.indicator_count and time > self._time:
            crossing = self._watch.first_crossing(time, look)  # which leaves the FMU where the step ends
        else:
            self._fmu.go_to(time, states_at(time))
        self._time = time if crossing is None else crossing
        self._states = np.array(states_at(self._time))
        return self._fmu.complete_step() or crossing is not None


def _course_of(solver: Any) -> Callable[[float], Any]:
    """The states at a time within the solver's last step. Most steps are looked at only at their end."""
    inside: list[Callable[[float], Any]] = []

    def states_at(time: float) -> Any:
        if time == solver.t:
            return solver.y
        if not inside:
            inside.append(solver.dense_output())
        return inside[0](time)

    return states_at
