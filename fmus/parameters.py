"""Users' parameter values, matched to the scalars of an FMU."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from plantloop.errors import InputError, unknown
from plantloop.fmus.archive import Fmu
from plantloop.fmus.variables import FmuVariable
from plantloop.linear import Floats

Setting: TypeAlias = float | str | Sequence["Setting"] | Floats


def as_plain(value: Setting) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [as_plain(item) for item in value] if isinstance(value, list | tuple) else value


def resolve(fmu: Fmu, parameters: Mapping[str, Setting]) -> dict[FmuVariable, float | str]:
    """A value for each scalar that these parameters name."""
    values: dict[FmuVariable, float | str] = {}
    setters: dict[FmuVariable, str] = {}
    for name, setting in parameters.items():
        named = fmu.named(name)
        if not named:
            settable = (
                variable
                for variable in fmu.variables.values()
                if variable.start is not None and not _why_not(variable)
            )
            names = dict.fromkeys(v.name if "[" in name else v.name.partition("[")[0] for v in settable)
            raise InputError(unknown("parameter", name, names))
        if reason := next(filter(None, (_why_not(fmu.to_set(variable)) for variable in named)), None):
            raise InputError(f'"{name}" cannot be set: {reason}')
        given = dict(_elements(name, as_plain(setting)))
        if given.keys() != {variable.name for variable in named}:
            size = named[-1].name.removeprefix(name)
            raise InputError(
                f'"{name}" ' + (f"is an array of size {size}" if size else "takes a single value")
            )
        for variable in named:
            own = fmu.to_set(variable)
            first = setters.setdefault(own, variable.name)
            if first != variable.name:
                raise InputError(
                    f'"{first}" and "{variable.name}" are two names of one variable. Set only one.'
                )
            values[own] = variable.checked(given[variable.name])
    return values


def is_settable(fmu: Fmu, name: str, setting: Setting) -> bool:
    """Whether the FMU takes a value of this size under this name."""
    named = fmu.named(name)
    is_same_size = dict(_elements(name, as_plain(setting))).keys() == {variable.name for variable in named}
    is_array = isinstance(as_plain(setting), list) and name not in fmu.variables
    return not any(map(_why_not, named)) and (is_same_size or not is_array)


def _why_not(variable: FmuVariable) -> str | None:
    if variable.causality == "input":  # text cannot be a signal, so a String input is set here
        return None if variable.type == "String" else "it is an input. Drive it with a signal of that name."
    if variable.variability == "constant" or variable.causality == "structuralParameter":
        return "it is fixed in this FMU. Export the FMU again with the new value."
    if not variable.takes_a_start:
        return "the FMU calculates it. Set the parameter that it comes from."
    return None


def _elements(name: str, value: object, index: tuple[int, ...] = ()) -> Iterator[tuple[str, object]]:
    if isinstance(value, list):
        for i, item in enumerate(value, start=1):
            yield from _elements(name, item, (*index, i))
    else:
        yield name + (f"[{','.join(map(str, index))}]" if index else ""), value
