"""Reading and writing many variables of an FMU at once, through buffers that are built once."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from plantloop.errors import PlantError
from plantloop.fmus.instance import Instance
from plantloop.fmus.variables import FmuVariable

_C_TYPES: dict[str, Any] = {
    "Real": ctypes.c_double,
    "Float64": ctypes.c_double,
    "Float32": ctypes.c_float,
    "String": ctypes.c_char_p,
    **{
        f"{u.upper()}Int{bits}": getattr(ctypes, f"c_{u}int{bits}")
        for u in ("", "u")
        for bits in (8, 16, 32, 64)
    },
    "Integer": ctypes.c_int,
}


class Batch:
    """The variables of one type: one call moves them all."""

    def __init__(self, instance: Instance, verb: str, kind: str, variables: Sequence[FmuVariable]) -> None:
        counts = {variable.reference: variable.count for variable in variables}
        first, size = {}, 0
        for reference, count in counts.items():
            first[reference], size = size, size + count
        boolean = ctypes.c_int if instance.fmu.version == 2 else ctypes.c_bool
        self.is_boolean = kind == "Boolean"
        self.buffer = (_C_TYPES.get(kind, boolean) * size)()
        self.slots = [first[variable.reference] + variable.offset for variable in variables]
        self.is_in_order = self.slots == list(range(size))
        self.references = references = (ctypes.c_uint * len(counts))(*counts)
        sizes = [ctypes.c_size_t(size)] if instance.fmu.version == 3 else []
        self.function, length = instance.function(verb + kind), ctypes.c_size_t(len(counts))
        self.move = partial(self.function, instance.handle, references, length, self.buffer, *sizes)


def batches_of(
    instance: Instance, verb: str, variables: Sequence[FmuVariable]
) -> list[tuple[Batch, list[int]]]:
    """Each batch, with the positions of its variables among all."""
    enumeration = "Integer" if instance.fmu.version == 2 else "Int64"
    positions: dict[str, list[int]] = {}
    for i, variable in enumerate(variables):
        positions.setdefault(enumeration if variable.type == "Enumeration" else variable.type, []).append(i)
    return [(Batch(instance, verb, kind, [variables[i] for i in at]), at) for kind, at in positions.items()]


def _only_floats(
    batches: Sequence[tuple[Batch, list[int]]], variables: Sequence[FmuVariable]
) -> Batch | None:
    return (
        batches[0][0] if len(batches) == 1 and batches[0][0].is_in_order and variables[0].is_float else None
    )


def reader(instance: Instance, variables: Sequence[FmuVariable]) -> Callable[[], list[float]]:
    batches, failed = batches_of(instance, "Get", variables), instance.failed
    if only := _only_floats(batches, variables):
        move, buffer = only.move, only.buffer

        def read_floats() -> list[float]:
            if (status := move()) > 1:
                raise failed("reading its variables", status)
            return buffer[:]  # type: ignore[no-any-return]

        return read_floats

    def read() -> list[float]:
        values = [0.0] * len(variables)
        for batch, positions in batches:
            if (status := batch.move()) > 1:
                raise failed("reading its variables", status)
            for i, slot in zip(positions, batch.slots, strict=True):
                values[i] = float(batch.buffer[slot])
        return values

    return read


def writer(instance: Instance, variables: Sequence[FmuVariable]) -> Callable[[Sequence[Any]], None]:
    """`variables` must hold the whole of any array that it holds a part of."""
    batches, failed = batches_of(instance, "Set", variables), instance.failed
    if only := _only_floats(batches, variables):
        move, buffer = only.move, only.buffer

        def write_floats(values: Sequence[Any]) -> None:
            buffer[:] = values
            if (status := move()) > 1:
                raise failed("setting its variables", status)

        return write_floats

    def write(values: Sequence[Any]) -> None:
        for batch, positions in batches:
            for i, slot in zip(positions, batch.slots, strict=True):
                batch.buffer[slot] = converted = _converted(variables[i], values[i])
                if variables[i].is_whole and batch.buffer[slot] != converted:
                    raise PlantError(
                        f"{variables[i].name} is of type {variables[i].type} and cannot hold {converted}"
                    )
            if (status := batch.move()) > 1:
                raise failed("setting its variables", status)

    return write


def _converted(variable: FmuVariable, value: Any) -> Any:
    if variable.type == "String":
        return value.encode()
    if variable.type == "Boolean":
        return bool(value >= 0.5)
    return value if variable.is_float else round(value)
