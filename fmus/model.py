"""An FMU as a set of equations to linearise."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Variable
from plantloop.differences import model_at, slope, template_of
from plantloop.errors import InputError, PlantError
from plantloop.fmus import access
from plantloop.fmus.archive import Fmu
from plantloop.fmus.continuous import Continuous
from plantloop.fmus.loaded import LoadedFmu, opened
from plantloop.fmus.parameters import Setting
from plantloop.fmus.variables import FmuVariable
from plantloop.linear import Floats, LinearModel

_Jacobian = Callable[[float, Floats], Floats]


class FmuModel(LoadedFmu):
    """Linearises an FMU on an instance of its own, so that no plant is disturbed.

    It uses the FMU's directional derivatives where it can, and central differences otherwise. An FMU with
    no Model Exchange is started afresh at each point, which works if its states can be set.

    `outputs` names the rows of C and D; by default they are the FMU's outputs. `time` and `inputs` give the
    point at which it is initialised, and so the `start` of its `states` and `inputs`.
    """

    _CALLING = ("_prepare", "linearize")

    def __init__(
        self,
        fmu: Fmu | str | PathLike[str],
        *,
        parameters: Mapping[str, Setting] | None = None,
        outputs: Sequence[str] | None = None,
        time: float = 0.0,
        inputs: Sequence[float] | None = None,
    ) -> None:
        archive = opened(fmu)
        has_exchange = "model-exchange" in archive.interfaces
        self._states = [state for state, _ in archive.dynamics]
        self._rates = [rate for _, rate in archive.dynamics]
        if reason := archive.why_not_linear:
            remedy = (
                "Put a few lags in the delay's place" if archive.is_ours else "Export it with Model Exchange"
            )
            advice = f"{remedy}, or give the controller matrices."
            raise InputError(f"{archive.name}: {reason}, so it cannot be linearised. {advice}")
        super().__init__(archive, "model-exchange" if has_exchange else "co-simulation", parameters, outputs)
        try:
            self._prepare(time, [variable.start for variable in self.inputs] if inputs is None else inputs)
        except BaseException:
            self.close()
            raise

    def _prepare(self, time: float, inputs: Sequence[float]) -> None:
        instance = self._instance
        self._inputs = [
            replace(v, start=float(start)) for v, start in zip(self._inputs, inputs, strict=False)
        ]
        self._start(time, inputs)
        self._continuous = Continuous(instance) if instance.interface == "model-exchange" else None
        self._leave_start()
        self._read_rates = access.reader(instance, self._rates)
        self._initial = access.reader(instance, self._states)()
        # Whole numbers and tunable parameters change only at an event.
        self._floats = [i for i, v in enumerate(self._inputs) if v.is_float and not v.is_tunable]
        self._eventful = [i for i in range(len(self._inputs)) if i not in self._floats]
        self._held = list(inputs)
        self._write_floats = access.writer(instance, [self._inputs[i] for i in self._floats])
        self._columns = [j for j, v in enumerate(self._states + self._inputs) if v.is_float]
        sides = self._states, self._inputs, self._outputs
        self._template = template_of(*([variable.name for variable in side] for side in sides))
        self._jacobian: _Jacobian = self._by_differences
        point = np.array([*self._initial, *inputs], dtype=float)
        if exact := self._by_directions():
            try:
                self._evaluate(time, point)
                exact(time, point)
                self._jacobian = exact
            except PlantError:  # some FMUs claim derivatives that they cannot give
                self._start(time, inputs)
                self._leave_start()

    def _leave_start(self) -> None:
        if self._continuous:
            self._continuous.leave_event()
            self._instance.probe()

    @property
    def states(self) -> Sequence[Variable]:
        pairs = zip(self._states, self._initial, strict=True)
        return [replace(variable.signal, start=start) for variable, start in pairs]

    def linearize(self, time: float, states: ArrayLike, inputs: ArrayLike) -> LinearModel:
        n = len(self._states)
        point = np.concatenate((states, inputs), dtype=float)
        if len(point) != n + len(self._inputs):
            raise InputError(
                f"{self.fmu.name} has {n} states and {len(self._inputs)} inputs to give values for"
            )
        values = self._evaluate(time, point)
        return model_at(self._template, point, values, self._jacobian(time, point), self.fmu.name)

    def _evaluate(self, time: float, point: Floats) -> Floats:
        """[derivatives; outputs] at the point [states; inputs]."""
        n = len(self._states)
        inputs = point[n:].tolist()
        if self._continuous is None:
            self._parameters |= dict(zip(self._states, point[:n].tolist(), strict=True))
            self._write_parameters = access.writer(self._instance, list(self._parameters))
            self._start(time, inputs)
            return np.array(self._read_rates() + self._read_outputs())
        if any(inputs[i] != self._held[i] for i in self._eventful):
            self._continuous.enter_event()
            self._write_inputs(inputs)
            self._continuous.leave_event()
            self._held = inputs
        self._continuous.go_to(time, point[:n])
        self._write_floats([inputs[i] for i in self._floats] if self._eventful else inputs)
        outputs = (
            self._read_outputs()
        )  # first: once asked for derivatives, OpenModelica leaves its outputs stale
        return np.concatenate((self._continuous.derivatives(), outputs))

    def _by_differences(self, time: float, point: Floats) -> Floats:
        jacobian = np.zeros((len(self._states) + len(self._outputs), len(point)))
        variables = self._states + self._inputs
        for j in self._columns:
            jacobian[:, j] = slope(partial(self._evaluate, time), point, j, variables[j].signal)
        return jacobian

    def _by_directions(self) -> _Jacobian | None:
        """None unless the FMU gives the derivatives of everything asked for, as scalars of 64 bits."""
        instance, n = self._instance, len(self._states)
        knowns = self._states + self._inputs
        given = {variable.reference: j for j, variable in enumerate(self._states)}
        rows = [i for i, v in enumerate(self._outputs) if v.is_float and v.reference not in given]
        unknowns = self._rates + [self._outputs[i] for i in rows]
        is_plain = all(map(_is_double, unknowns + [knowns[j] for j in self._columns]))
        is_allowed = all(self._outputs[i].causality == "output" for i in rows)
        is_allowed &= not any(variable.is_tunable for variable in self._inputs)
        if not (
            instance.fmu.interfaces[instance.interface].providesDirectionalDerivative
            and is_plain
            and is_allowed
        ):
            return None

        results = np.zeros((len(knowns), max(len(unknowns), 1)))
        references, count = (
            (ctypes.c_uint * len(unknowns))(*(v.reference for v in unknowns)),
            ctypes.c_size_t(len(unknowns)),
        )
        one, seed = ctypes.c_size_t(1), (ctypes.c_double * 1)(1.0)
        calls = []
        for j in self._columns:
            known, result = (ctypes.c_uint * 1)(knowns[j].reference), np.ctypeslib.as_ctypes(results[j])
            tail = (seed, result) if instance.fmu.version == 2 else (seed, one, result, count)
            calls.append(instance.bound("GetDirectionalDerivative", references, count, known, one, *tail))
        constant = np.zeros((n + len(self._outputs), len(knowns)))
        for i, variable in enumerate(self._outputs):
            if variable.is_float and variable.reference in given:
                constant[n + i, given[variable.reference]] = 1
        filled = np.array([*range(n), *(n + i for i in rows)], dtype=int)

        def jacobian(time: float, point: Floats) -> Floats:
            for call in calls:
                if (status := call()) > 1:
                    raise instance.failed("a directional derivative", status)
            whole = constant.copy()
            whole[filled] = results.T[: len(filled)]
            return whole

        return jacobian


def _is_double(variable: FmuVariable) -> bool:
    return variable.type in ("Real", "Float64") and variable.count == 1
