"""The variables of an FMU, as scalars that look the same in FMI 2 and FMI 3."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from plantloop.contracts import Variable
from plantloop.errors import InputError, unknown

_FLOATS = ("Real", "Float64", "Float32")
_NOT_NUMBERS = ("String", "Binary", "Clock")
Place = tuple[str, int, int]


@dataclass(frozen=True)
class FmuVariable:
    """An element of an FMI 3 array shares its `reference`: it is number `offset` of `count` values there."""

    name: str
    reference: int
    type: str
    causality: str
    variability: str
    initial: str | None
    start: float | str | None
    nominal: float
    min: float
    max: float
    unit: str
    description: str
    type_name: str
    items: tuple[tuple[str, int], ...]
    offset: int
    count: int

    @property
    def place(self) -> Place:
        """Where the FMU keeps its value. Aliases share it. In FMI 2 a reference is unique only within a type."""
        return _base(self.type), self.reference, self.offset

    @property
    def is_float(self) -> bool:
        return self.type in _FLOATS

    @property
    def is_number(self) -> bool:
        return self.type not in _NOT_NUMBERS

    @property
    def is_whole(self) -> bool:
        return self.is_number and not self.is_float

    @property
    def is_tunable(self) -> bool:
        """Whether it is a parameter that may change during a run."""
        return (self.causality, self.variability) == ("parameter", "tunable") and self.is_number

    @property
    def takes_a_start(self) -> bool:
        return self.initial in ("exact", "approx")

    @property
    def signal(self) -> Variable:
        start = self.start if isinstance(self.start, float) else 0.0
        return Variable(
            self.name, self.unit, self.description, start, self.nominal or 1.0, self.min, self.max
        )

    def item_for(self, value: object) -> str:
        """The item of its enumeration that has this name or number."""
        for item, number in self.items:
            if value in (item, number):
                return item
        raise InputError(f"{self.name}: " + unknown("item", str(value), dict(self.items)))

    def checked(self, value: object) -> float | str:
        """The value as this variable holds it."""
        if self.items:
            return dict(self.items)[self.item_for(value)]
        if self.type == "String" and isinstance(value, str):
            return value
        if self.is_number and isinstance(value, int | float) and not math.isnan(value):
            if self.type == "Boolean" and value in (0, 1):
                return bool(value)
            if self.is_float and not isinstance(value, bool):
                return value
            if self.type != "Boolean" and not isinstance(value, bool) and value % 1 == 0:
                return int(value)
        wanted = {"String": "text", "Boolean": "true or false"}.get(self.type, "a whole number")
        raise InputError(f"{self.name} takes {'a number' if self.is_float else wanted}, not {value!r}")


def scalars_of(found: Any) -> Iterator[FmuVariable]:
    """The scalars in one of FMPy's variables."""
    declared = found.declaredType
    indices = list(product(*(range(1, size + 1) for size in found.shape or ())))
    starts = _starts(found)
    nominal, least, most = (
        getattr(found, key) or getattr(declared, key, None) for key in ("nominal", "min", "max")
    )
    for offset, index in enumerate(indices):
        yield FmuVariable(
            name=found.name + (f"[{','.join(map(str, index))}]" if index else ""),
            reference=found.valueReference,
            type=found.type,
            causality=found.causality,
            variability=found.variability,
            initial=found.initial,
            start=starts[offset % len(starts)],
            nominal=1.0 if nominal is None else abs(float(nominal)),
            min=-math.inf if least is None else float(least),
            max=math.inf if most is None else float(most),
            unit=found.unit or getattr(declared, "unit", None) or "",
            description=found.description or "",
            type_name=declared.name if declared else "",
            items=tuple((item.name, int(item.value)) for item in (declared.items if declared else ())),
            offset=offset,
            count=len(indices),
        )


def places_of(found: Any) -> list[Place]:
    """Those of the scalars in one of FMPy's variables."""
    return [(_base(found.type), found.valueReference, i) for i in range(math.prod(found.shape or ()))]


def _base(kind: str) -> str:
    return "Integer" if kind == "Enumeration" else kind


def _starts(found: Any) -> list[float | str | None]:
    if found.start is None or found.type in _NOT_NUMBERS:
        return [found.start]
    words = str(found.start).split() or ["0"]
    return [float({"true": "1", "false": "0"}.get(word, word)) for word in words]
