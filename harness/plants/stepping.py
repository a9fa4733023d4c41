"""Plants that Plantloop steps by their equations, with no FMU."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from plantloop.contracts import Plant, Variable
from plantloop.dead_time import DelayedModel
from plantloop.errors import PlantError
from plantloop.linear import Floats

Function = Callable[[float, Floats, Floats], Floats]  # of the time, the states and the inputs
TOLERANCE = 1e-8
_MOST_STEPS = 100_000  # of the solver, in one of ours


class Solved(Plant, Protocol):
    def apply(self, inputs: Sequence[float]) -> None:
        """Let `read` show what these inputs do at once, as a controller must."""


class LinearPlant:
    """Exact for inputs that are held, whatever the steps and the dead times. A discrete one takes its own steps.

    Before the start, every input has been at its u0. `start` are the states, as changes from x0.
    """

    def __init__(
        self, model: DelayedModel, start: Floats, inputs: Sequence[Variable], outputs: Sequence[Variable]
    ) -> None:
        self.inputs, self.outputs, self._model, self._start = inputs, outputs, model, start
        inner, n = model.inner, len(start)
        # One vector holds the states, what each tap gives now, and a 1.
        self._shown, self._states = np.column_stack((inner.c, inner.d, inner.y0)), slice(0, n)
        taps = [(n + k, tap.input, float(model.u0[tap.input]), tap.delay) for k, tap in enumerate(model.taps)]
        self._prompt = [tap[:3] for tap in taps if not tap[3]]
        self._late = [(*tap, deque[tuple[float, float]]()) for tap in taps if tap[3]]
        self._over = lru_cache(maxsize=256)(self._step_over)

    def _step_over(self, duration: float) -> Floats:
        with np.errstate(all="ignore"):  # the loop refuses what is not finite
            held = self._model.inner.discretize(self._model.inner.sample or duration)
        return np.column_stack((held.a, held.b, held.drift))

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._now = np.concatenate((self._start, np.zeros(len(self._model.taps)), [1.0]))
        self._time = 0.0
        for *_, under_way in self._late:
            under_way.clear()
        self.apply(inputs)

    def apply(self, inputs: Sequence[float]) -> None:
        for slot, j, rest in self._prompt:
            self._now[slot] = inputs[j] - rest

    def read(self) -> Sequence[float]:
        return self._shown.dot(self._now).tolist()  # type: ignore[no-any-return]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self.apply(inputs)
        now, start = self._now, self._time
        self._time = end = start + duration
        states = self._over(duration).dot(now)
        hair = 1e-7 * duration + 8 * math.ulp(end)
        for slot, j, rest, delay, under_way in self._late:
            if (value := inputs[j] - rest) != (under_way[-1][1] if under_way else now[slot]):
                under_way.append((start + delay, value))
            while under_way and under_way[0][0] <= end + hair:
                due, value = under_way.popleft()
                if end - due > hair:  # it is a step that acts for the rest of this one
                    states += self._over(end - due)[:, slot] * (value - now[slot])
                now[slot] = value
        now[self._states] = states

    def close(self) -> None:
        """It holds nothing."""


class NonlinearPlant:
    """`update` gives the derivatives, which SciPy integrates, or if it `is_discrete` the next states."""

    def __init__(
        self,
        update: Function,
        show: Function,
        sides: tuple[Sequence[Variable], Sequence[Variable], Sequence[Variable]],
        *,
        is_discrete: bool,
        tolerance: float | None = None,
        step: float | None = None,
    ) -> None:
        self._update, self._show, self._is_discrete = update, show, is_discrete
        self._starts, self.inputs, self.outputs = sides
        self._tolerance, self._longest = tolerance or TOLERANCE, step or math.inf

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._time, self._states = time, np.array([state.start for state in self._starts], dtype=float)
        self.apply(inputs)

    def apply(self, inputs: Sequence[float]) -> None:
        self._held = np.array(inputs, dtype=float)

    def read(self) -> Sequence[float]:
        return self._show(self._time, self._states.copy(), self._held.copy()).tolist()  # type: ignore[no-any-return]

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        self.apply(inputs)
        if self._is_discrete:
            self._states = self._update(self._time, self._states.copy(), self._held.copy())
        elif len(self._states):
            self._states = self._integrated(self._time + duration)
        self._time += duration

    def _integrated(self, end: float) -> Floats:
        """LSODA is quick, but cannot step back from a point where the equations do not hold. Radau can."""
        from scipy.integrate import LSODA, Radau

        def rates(time: float, states: Floats) -> Floats:
            found = self._update(time, states.copy(), self._held.copy())
            if method is LSODA and not math.isfinite(found.sum()):
                raise FloatingPointError
            return found

        # A state that has always been tiny is probably in a large unit, so its tolerance shrinks with it.
        floors = 0.01 * self._tolerance * np.abs(self._states).clip(1e-6, 1)
        options = {"rtol": self._tolerance, "atol": floors, "max_step": self._longest}
        for method in (LSODA, Radau):
            with warnings.catch_warnings(action="ignore"):
                try:
                    solver = method(rates, self._time, self._states.copy(), end, **options)
                    for _ in range(_MOST_STEPS):
                        if solver.status != "running":
                            break
                        solver.step()
                except (FloatingPointError, ValueError):
                    continue
            if solver.status == "running":
                raise PlantError("the solver is stuck in tiny steps, as at a switch that chatters")
            if solver.status == "finished" and np.isfinite(solver.y).all():
                return np.array(solver.y)
        raise PlantError("the solver cannot go on: the states blow up, or their derivatives are not numbers")

    def close(self) -> None:
        """It holds nothing."""


class Ticking:
    """A plant that takes only steps of one `period`, for a caller such as a rig that takes others.

    Each step gets the mean of the inputs over it, and the outputs change when it ends.
    """

    def __init__(self, plant: Plant, period: float) -> None:
        self._plant, self._period = plant, period
        self.inputs, self.outputs, self.read, self.close = (
            plant.inputs,
            plant.outputs,
            plant.read,
            plant.close,
        )

    def reset(self, time: float, inputs: Sequence[float]) -> None:
        self._plant.reset(time, inputs)
        self._parts: list[tuple[Sequence[float], float]] = []
        self._spent = 0.0

    def advance(self, inputs: Sequence[float], duration: float) -> None:
        period, hair = self._period, 1e-6 * self._period
        while self._spent + duration >= period - hair:
            part, mean = period - self._spent, inputs
            if self._parts:
                values, lengths = zip(*self._parts, (inputs, part), strict=True)
                mean = np.average(values, axis=0, weights=lengths).tolist()
            self._plant.advance(mean, period)
            self._parts, self._spent, duration = [], 0.0, duration - part
        if duration > hair:
            self._parts.append((list(inputs), duration))
            self._spent += duration
