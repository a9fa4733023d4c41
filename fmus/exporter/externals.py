"""The Standard Library's external functions that the exporter has its own form of, under their names in C."""

from collections.abc import Callable, Mapping
from functools import partial

from plantloop.fmus.exporter import values, xorshift
from plantloop.fmus.exporter.conditions import Level
from plantloop.fmus.exporter.expressions import Evaluator
from plantloop.fmus.exporter.syntax import Function, Place
from plantloop.fmus.exporter.tables import Curves, Surface, TimeCurves
from plantloop.fmus.exporter.values import Value

_TABLES = {"CombiTable1D": Curves, "CombiTimeTable": TimeCurves, "CombiTable2D": Surface}


def _compared(one: str, other: str, is_case_sensitive: bool) -> int:
    """Less, equal or greater, as 1, 2 or 3."""
    one, other = (one, other) if is_case_sensitive else (one.lower(), other.lower())
    return 2 + (one > other) - (one < other)


def _bounds(end: str, table: Curves | Surface) -> Value:
    if isinstance(table, Surface):
        return values.stack(getattr(axis, end) for axis in table.axes)
    return getattr(table.axis, end)


_OF_CONSTANTS: dict[str, Callable[..., Value]] = {
    "ModelicaStrings_length": len,
    "ModelicaStrings_substring": lambda text, first, last: text[round(first) - 1 : round(last)],
    "ModelicaStrings_compare": _compared,
    "ModelicaStrings_skipWhiteSpace": lambda text, first: (
        len(text) - len(text[round(first) - 1 :].lstrip()) + 1
    ),
    "ModelicaStrings_hashString": xorshift.hash_of,
    "ModelicaInternal_fullPathName": lambda name: name,  # a table's file is found when it is read
}
_OF_TABLES: dict[str, Callable[..., Value]] = {
    "minimumTime": partial(_bounds, "first"),
    "maximumTime": partial(_bounds, "last"),
    "minimumAbscissa": partial(_bounds, "first"),
    "maximumAbscissa": partial(_bounds, "last"),
    "nextTimeEvent": TimeCurves.next_row,
}
_GENERATORS = {
    "ModelicaRandom_xorshift64star": xorshift.xorshift64star,
    "ModelicaRandom_xorshift128plus": xorshift.xorshift128plus,
}
# An FMU has no console. The second prepares only impureRandom(), which is refused.
_WITHOUT_EFFECT = ("ModelicaInternal_print", "ModelicaRandom_setInternalState_xorshift1024star")


def external(
    evaluator: Evaluator, function: Function, given: Mapping[str, Value], place: Place
) -> list[Value]:
    """The outputs for these inputs."""
    name, arguments = function.external or "", list(given.values())
    library, kind, action = (*name.split("_", 2), "", "")[:3]

    def frozen(value: Value) -> Value:
        if (known := evaluator.frozen(value)) is None:
            raise place.unsupported(f"calling {function.name} with more than parameters")
        return known

    if library == "ModelicaStandardTables" and kind in _TABLES:
        if action.startswith("init"):
            return [_TABLES[kind](evaluator.tables, {label: frozen(value) for label, value in given.items()})]
        if action == "getValue":
            return [arguments[0].value(evaluator, place, *arguments[1:3])]
        if action in _OF_TABLES:
            return [_OF_TABLES[action](*arguments)]
    if name in _OF_CONSTANTS:
        return [_OF_CONSTANTS[name](*map(frozen, arguments))]
    if name in _GENERATORS:
        return _GENERATORS[name](*arguments)
    if name == "ModelicaError":
        evaluator.note(True, arguments[0], Level.ERROR, place)
    elif name not in _WITHOUT_EFFECT:
        raise place.unsupported(f'the "external" function {function.name}')
    return [None]
