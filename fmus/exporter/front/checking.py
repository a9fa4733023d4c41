"""The faults of type that would otherwise give a number, since the back end holds every value as a double."""

from collections.abc import Mapping

from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.syntax import Declaration, Expression, FlatModel, Place

_BOOLEAN = ("and", "or", "not", "<", "<=", ">", ">=", "==", "<>", "edge", "change", "initial")
_REAL = ("/", "./", "der", "delay", *values.MATHS)
_OF_ITS_ARGUMENTS = ("+", "-", "*", ".+", ".-", ".*", "negate", "abs", "min", "max", "{}", "pre", "noEvent")


def check_types(flat: FlatModel) -> None:
    declarations = flat.declarations
    bindings = [found for name in flat.variables if (found := declarations[name]).binding]
    for found in bindings:
        _check_value(found.type, _type_of(found.binding, declarations), found.name, found.place)
    sections = [(*own.equations, *own.algorithms) for own in (flat.running, flat.initial)]
    for node in syntax.walk((*sections, *(found.binding for found in bindings))):
        if isinstance(node, syntax.Equality):
            left, right = (_type_of(side, declarations) for side in (node.left, node.right))
            # In n = x, and in 0 = x - 1, it is x that is determined.
            is_defining = _is_variable(node.left) and not _is_variable(node.right)
            _check_value(
                left if is_defining or left != "Integer" else "Real", right, "the left side", node.place
            )
        elif isinstance(node, syntax.If | syntax.Choice | syntax.While):
            _check_value("Boolean", _type_of(node.condition, declarations), "a condition", node.place)
        elif isinstance(node, syntax.When):
            for condition, _ in node.branches:
                _check_value("Boolean", _type_of(condition, declarations), "a condition", node.place)


def _is_variable(node: Expression) -> bool:
    return isinstance(node, syntax.Name | syntax.Index)


def _check_value(wanted: str, given: str, what: str, place: Place) -> None:
    is_rounded = wanted == "Integer" and given == "Real"
    if (wanted and given and (wanted == "Boolean") != (given == "Boolean")) or is_rounded:
        raise place.error(f"{what} is {wanted}, so it cannot be given a value that is {given}")


def _type_of(node: Expression | None, declarations: Mapping[str, Declaration]) -> str:
    """Real, Integer or Boolean, or nothing where it is not plain to see."""
    match node:
        case syntax.Constant(value=bool()):
            return "Boolean"
        case syntax.Constant(value=int() | float() as number):
            return "Real" if number % 1 else "Integer"
        case syntax.Name() if node.name in declarations:
            kind = declarations[node.name].type
            return kind if kind in ("Real", "Integer", "Boolean") else ""
        case syntax.Name(name="time"):
            return "Real"
        case syntax.Index():
            return _type_of(node.base, declarations)
        case syntax.Choice():
            return _widest([_type_of(side, declarations) for side in (node.then, node.otherwise)])
        case syntax.Builtin() if node.name in _OF_ITS_ARGUMENTS:
            return _widest([_type_of(argument, declarations) for argument in node.arguments])
        case syntax.Builtin():
            return "Boolean" if node.name in _BOOLEAN else "Real" if node.name in _REAL else ""
    return ""


def _widest(kinds: list[str]) -> str:
    return "Real" if "Real" in kinds else kinds[0] if len(set(kinds)) == 1 else ""
