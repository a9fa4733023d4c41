"""Modifiers on their way down to the variables that they reach. In every list, the outermost comes first."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from plantloop.errors import unknown
from plantloop.fmus.exporter.front.classes import Component, Definition, Modifier

if TYPE_CHECKING:
    from plantloop.fmus.exporter.front.scopes import Scope


@dataclass(frozen=True, eq=False)
class Applied:
    """A modifier, with the scope in which its names mean something.

    `positions` has the subscript and size of each array of components that it has passed without `each`.
    `fields` is the way into a value that was given to a whole record.
    """

    modifier: Modifier
    scope: "Scope"
    positions: tuple[tuple[int, int], ...] = ()
    fields: tuple[str, ...] = ()


def children(
    modifiers: Sequence[Applied], positions: tuple[tuple[int, int], ...] = (), fields: Collection[str] = ()
) -> list[Applied]:
    """Those of the elements inside what these modify. That is at `positions` in its array, and has `fields`."""
    found = []
    for applied in modifiers:
        own, here = applied.modifier, applied.positions + positions
        if own.value is not None:
            for name in fields:
                part = Modifier(name, own.place, value=own.value)
                found.append(Applied(part, applied.scope, here, (*applied.fields, name)))
        valued = [child.name for child in own.children if child.value is not None]
        for child in own.children:
            if len(valued) > 1 and child.value is not None and valued.count(child.name) > 1:
                raise child.place.error(f"{child.name} is given two values here")
            found.append(
                Applied(child, applied.scope, applied.positions if "each" in child.prefixes else here)
            )
    return found


def in_force(entries: Sequence[Applied]) -> list[Applied]:
    """The plain modifiers of an element, from its modifiers, its redeclarations and, last, its declaration.

    What a replaced declaration says outlives it only if that is also its constraint.
    """
    found, is_first = [], True
    for applied in entries:
        element = applied.modifier.element
        if element is None:
            found.append(applied)
            continue
        is_own_constraint = applied is entries[-1] and element.constraint is None
        if isinstance(element, Component) and (is_first or is_own_constraint):
            found.append(replace(applied, modifier=replace(element.modifier, prefixes=element.prefixes)))
        elif isinstance(element, Definition) and not is_first and is_own_constraint and element.is_short:
            found += [replace(applied, modifier=base.modifier) for base in element.bases]
        if element.constraint:
            found.append(replace(applied, modifier=element.constraint))
        is_first = False
    return found


def value_among(modifiers: Sequence[Applied]) -> Applied | None:
    """The one whose value counts."""
    given = [applied for applied in modifiers if applied.modifier.value is not None]
    for applied in given[1:]:
        if "final" in applied.modifier.prefixes and not given[0].fields:
            cause = f"{applied.modifier.name} is final at {applied.modifier.place}, so it cannot be modified"
            raise given[0].modifier.place.error(cause)
    return given[0] if given else None


def refuse_strangers(modifiers: Sequence[Applied], known: Collection[str]) -> None:
    for applied in modifiers:
        name, place = applied.modifier.name, applied.modifier.place
        if name == "break":
            raise place.unsupported('"break" in a modifier')
        if name not in known:
            raise place.error(unknown("part to modify named", name, known))
