"""What a plant and a model both do with an FMU: start it with parameters and inputs, and close it."""

import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import ClassVar, Self

from plantloop.contracts import Variable
from plantloop.errors import InputError
from plantloop.fmus import access
from plantloop.fmus.archive import Fmu, Interface
from plantloop.fmus.instance import Instance
from plantloop.fmus.parameters import Setting, resolve
from plantloop.fmus.variables import FmuVariable


class LoadedFmu:
    _CALLING: ClassVar[tuple[str, ...]]  # the methods that call the FMU

    def __init__(
        self,
        fmu: Fmu,
        interface: Interface,
        parameters: Mapping[str, Setting] | None,
        outputs: Sequence[str] | None,
        tolerance: float | None = None,
    ) -> None:
        self.fmu = fmu
        self._tolerance = tolerance
        self._inputs = fmu.having("input")
        self._outputs = fmu.having("output") if outputs is None else [fmu.number(name) for name in outputs]
        self.input_aliases = fmu.input_aliases
        self._parameters = _with_whole_arrays(fmu, resolve(fmu, parameters or {}))
        self._instance = Instance(fmu, interface)
        self._stop = math.inf
        self._tuned: list[float] = []
        for name in self._CALLING:
            method = getattr(self, name)
            if (surrounded := self._instance.surrounded(method, pauses=name == "advance")) is not method:
                setattr(self, name, surrounded)
        self._plain_count = sum(not variable.is_tunable for variable in self._inputs)
        self._write_inputs = self._write_plain = access.writer(
            self._instance, self._inputs[: self._plain_count]
        )
        self._write_tuned = access.writer(self._instance, self._inputs[self._plain_count :])
        if self._plain_count < len(self._inputs):
            self._write_inputs = self._write_with_tuning
        self._write_parameters = access.writer(self._instance, list(self._parameters))
        self._read_outputs = access.reader(self._instance, self._outputs)

    @property
    def inputs(self) -> Sequence[Variable]:
        return [variable.signal for variable in self._inputs]

    @property
    def outputs(self) -> Sequence[Variable]:
        return [variable.signal for variable in self._outputs]

    def _write_with_tuning(self, inputs: Sequence[float]) -> None:
        """A tunable parameter is set only when it changes, since an FMU may then compute much anew."""
        if (tuned := list(inputs[self._plain_count :])) != self._tuned:
            self._write_tuned(tuned)
            self._tuned = tuned
        self._write_plain(inputs[: self._plain_count])

    def _start(
        self, time: float, inputs: Sequence[float], set_states: Callable[[], None] | None = None
    ) -> None:
        if len(inputs) != len(self._inputs):
            raise InputError(
                f"{self.fmu.name} has {len(self._inputs)} inputs, but {len(inputs)} values are given"
            )

        def set_start_values() -> None:
            self._write_parameters(list(self._parameters.values()))
            self._tuned = list(inputs[self._plain_count :])
            self._write_tuned(self._tuned)
            if set_states:
                set_states()

        with self._instance.initializing(time, self._stop, self._tolerance, set_start_values):
            self._write_inputs(inputs)

    def close(self) -> None:
        """Unload the FMU and remove its unpacked files."""
        self._instance.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def opened(fmu: Fmu | str | PathLike[str]) -> Fmu:
    return fmu if isinstance(fmu, Fmu) else Fmu(fmu)


def _with_whole_arrays(
    fmu: Fmu, given: Mapping[FmuVariable, float | str]
) -> dict[FmuVariable, float | str | None]:
    """An FMI 3 array is set whole, so the elements not given repeat their start values."""
    arrays = {variable.reference for variable in given if variable.count > 1}
    elements = (fmu.to_set(v) for v in fmu.variables.values() if v.count > 1 and v.reference in arrays)
    rest = {variable: variable.start for variable in elements}
    return {**rest, **given}
