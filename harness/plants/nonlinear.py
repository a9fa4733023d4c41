"""A plant that is a nonlinear system of python-control's."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import copy
from numbers import Real
from typing import Any, Self

import numpy as np

from plantloop.contracts import Linearizable, Plant, Variable
from plantloop.control_systems import sample_of
from plantloop.differences import Differenced
from plantloop.errors import InputError, PlantError
from plantloop.harness.engine.context import Experiment, Site
from plantloop.harness.engine.user_errors import described
from plantloop.harness.formats.time_unit import span
from plantloop.harness.plants.described import DescribedSource, numbers_among, started
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.plants.stepping import Function, NonlinearPlant, Ticking
from plantloop.linear import Floats


class NonlinearSource(DescribedSource):
    """What is `given` names entries of its params, or states and inputs that do not start at 0.

    Those of its params that a case drives become its last inputs.
    """

    def __init__(
        self, system: Any, name: str, spec: PlantSpec, site: Site, given: Mapping[str, object]
    ) -> None:
        for side in ("states", "inputs", "outputs"):
            if getattr(system, f"n{side}") is None:
                raise InputError(
                    f"{name} does not say how many {side} it has. Give nlsys the argument {side}."
                )
        self.name, self._system, self._period = name, system, sample_of(system, site.sample)
        sides = system.state_labels, system.input_labels, system.output_labels
        starts = numbers_among(given, [*sides[0], *sides[1]], site)
        super().__init__(spec, site, *(started(list(map(Variable, side)), starts) for side in sides))
        self._check_period(self._period)
        own = dict(system.params)
        for part in getattr(system, "syslist", ()):  # of an interconnection, whose own params win
            own = part.params | own
        self._changed = {key: _as_given(value, own[key]) for key, value in given.items() if key in own}
        self.parameters, self.experiment = own | self._changed, Experiment(grid=self._period or 0.0)

    def under_names(self, names: Sequence[str]) -> Self:
        tuned = copy(self)
        tuned.inputs = [*self.inputs]
        for name in names:
            value = np.asarray(self.parameters.get(name), dtype=object)
            if not value.ndim and isinstance(value.item(), Real) and not tuned.variable(name):
                tuned.inputs.append(Variable(name, start=float(value.item())))
        return tuned

    def _function(self, method: str, size: int) -> Function:
        call, count = getattr(self._system, method), self._system.ninputs
        tuned = [variable.name for variable in self.inputs[count:]]

        def evaluate(time: float, states: Floats, inputs: Floats) -> Floats:
            values = self._changed | dict(zip(tuned, inputs[count:].tolist(), strict=True))
            try:
                with np.errstate(all="ignore"):
                    found = np.asarray(call(time, states, inputs[:count], values))
                if np.iscomplexobj(found):  # as a negative number to the power of a half is
                    found = np.where(found.imag, np.nan, found.real)
                found = found.astype(float).ravel()
            except (Exception, SystemExit) as error:
                raise PlantError(f"the system {self.name} failed: {described(error)}") from error
            if len(found) != size:
                what = "update function" if method == "dynamics" else "output function"
                raise PlantError(f"the {what} of {self.name} must give {size} values, not {len(found)}")
            return found

        return evaluate

    def _equations(self, outputs: Sequence[str]) -> tuple[Function, Function, list[Variable]]:
        (rows, shown), output = self._rows(outputs), self._function("output", len(self.outputs))

        def show(time: float, states: Floats, inputs: Floats) -> Floats:
            return np.concatenate((output(time, states.copy(), inputs), states))[rows]

        return self._function("dynamics", len(self.states)) if self.states else lambda t, x, u: x, show, shown

    def solved(self, outputs: Sequence[str]) -> NonlinearPlant:
        update, show, shown = self._equations(outputs)
        sides, spec = (self.states, self.inputs, shown), self._spec
        return NonlinearPlant(
            update, show, sides, is_discrete=bool(self._period), tolerance=spec.tolerance, step=spec.step
        )

    def plant(self, outputs: Sequence[str]) -> Plant:
        return Ticking(self.solved(outputs), self._period) if self._period else self.solved(outputs)

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> nullcontext[Linearizable]:
        (update, show, shown), period = self._equations(outputs), self._period
        count = round((sample or period) / period) if period else 1

        def equations(time: float, states: Floats, inputs: Floats) -> Floats:
            values = show(time, states, inputs.copy())
            for k in range(count):
                states = update(time + k * (period or 0), states, inputs.copy())
            return np.concatenate((states, values))

        sides = self.states, started(self.inputs, inputs), shown
        return nullcontext(Differenced(self.name, equations, *sides, period and count * period))

    def passing_to(self, name: str) -> list[str]:
        """With no output function, its outputs are its states."""
        is_state = name in self.others or getattr(self._system, "outfcn", True) is None
        return [] if is_state else super().passing_to(name)

    def facts(self) -> dict[str, str]:
        pace = f"discrete at {span(self._period)}" if self._period else "continuous"
        return {"kind": f"nonlinear, and {pace}", "states": str(len(self.states)), "can be linearised": "yes"}


def _as_given(value: object, before: object) -> object:
    return np.array(value, dtype=float) if isinstance(before, np.ndarray) else value
