"""Units as an SSP and its FMUs define them, and the conversion between two."""

from typing import NamedTuple

from plantloop.errors import InputError
from plantloop.fmus.archive import Fmu
from plantloop.fmus.ssp.package import Element

_BASES = ("kg", "m", "s", "A", "K", "mol", "cd")  # a radian counts as 1


class Line(NamedTuple):
    """factor·x + offset"""

    factor: float = 1.0
    offset: float = 0.0

    def then(self, other: "Line") -> "Line":
        return Line(other.factor * self.factor, other.factor * self.offset + other.offset)


class Unit(NamedTuple):
    """`to_si` is None if nothing defines it."""

    name: str = ""
    powers: tuple[float, ...] = ()
    to_si: Line | None = None


def units_in(root: Element) -> dict[str, Unit]:
    return {
        unit.get("name"): Unit(
            unit.get("name"),
            tuple(base.number(key, 0) for key in _BASES),
            Line(base.number("factor", 1), base.number("offset", 0)),
        )
        for unit in root.children("Units", "Unit")
        for base in unit.children("BaseUnit")
    }


def units_of(fmu: Fmu) -> dict[str, Unit]:
    return {
        unit.name: Unit(
            unit.name, tuple(float(getattr(base, key)) for key in _BASES), Line(base.factor, base.offset)
        )
        for unit in fmu.description.unitDefinitions
        if (base := unit.baseUnit)
    }


def conversion(source: Unit, target: Unit) -> Line | None:
    """None if they differ, and one of them is not defined."""
    if not (source.name and target.name) or source.name == target.name:
        return Line()
    if not (source.to_si and target.to_si and target.to_si.factor):
        return None
    if source.powers != target.powers:
        raise InputError(f"a value in {source.name} cannot be converted to {target.name}")
    return source.to_si.then(Line(1 / target.to_si.factor, -target.to_si.offset / target.to_si.factor))
