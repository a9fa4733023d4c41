"""The components of an instance: their sizes, their own instances, and at the end of it the variables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.front import modifiers
from plantloop.fmus.exporter.front.classes import Component
from plantloop.fmus.exporter.front.modifiers import Applied
from plantloop.fmus.exporter.front.scopes import Instance, Member, Scope
from plantloop.fmus.exporter.syntax import Constant, Declaration, Expression

if TYPE_CHECKING:
    from plantloop.fmus.exporter.front.resolving import Resolver

_KEPT = ("start", "fixed", "min", "max", "nominal", "unit", "stateSelect")
_ATTRIBUTES = (*_KEPT, "displayUnit", "quantity", "unbounded")
_VARIABILITIES: tuple[syntax.Variability, ...] = ("constant", "parameter", "discrete")
_HANDED_DOWN = frozenset({*_VARIABILITIES, "input", "output", "flow", "stream", "protected"})
_MOST_DEPTH = 60


class Part:
    """A component. It is a variable if its type is built in, and otherwise has an instance for each element."""

    def __init__(self, member: Member, resolver: "Resolver") -> None:
        self.member, self._resolver = member, resolver
        self.component = cast("Component", member.element)
        self.place, self.type = self.component.place, member.type.contents
        self.parent: Part | None = resolver.part(member.owner.holder) if member.owner.holder else None
        inherited = self.parent.prefixes & _HANDED_DOWN if self.parent else frozenset()
        if self.parent and self.parent.type.kind not in ("record", "connector"):
            inherited -= {"input", "output", "protected"}
        self.prefixes: frozenset[str] = member.prefixes | inherited | self.type.prefixes
        self.is_variable = self.type.primitive is not None

    @cached_property
    def name(self) -> str:
        return self._resolver.flat_name(self)

    @cached_property
    def is_present(self) -> bool:
        original, entry = self.member.declarations[-1]
        condition = cast("Component", original).condition
        return condition is None or self._resolver.holds(
            condition, entry.scope, "the condition of a component"
        )

    @cached_property
    def dimensions(self) -> list[tuple[Expression | None, Scope]]:
        for element, entry in self.member.declarations:
            if sizes := cast("Component", element).dimensions:
                return [*((size, entry.scope) for size in sizes), *self.type.dimensions]
        return self.type.dimensions

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.size(axis) for axis in range(len(self.dimensions)))

    def size(self, axis: int) -> int:
        node, scope = self.dimensions[axis]
        if node is not None:
            return self._resolver.size(node, scope)
        if self.binding is None and "start" not in self._attributes:
            raise self.place.error(f"{self.name} has no value to take its size from")
        given = self.binding or self._resolved(self._attributes["start"], len(self.dimensions))
        sizes = self._resolver.shape_of(given, self.place)
        if len(sizes) != len(self.dimensions) and 0 not in sizes:
            raise self.place.error(
                f"{self.name} has {len(self.dimensions)} dimensions, but is given size {list(sizes)}"
            )
        return (*sizes, *[0] * axis)[axis]

    @cached_property
    def binding(self) -> Expression | None:
        given = modifiers.value_among(self.member.modifiers)
        return self._resolved(given, len(self.dimensions)) if given else None

    def _resolved(self, given: Applied, rank: int) -> Expression:
        whole = self._resolver.value_of(given)
        if not given.positions and not given.fields:
            return whole
        return syntax.Part(whole, given.fields, given.positions, rank, given.modifier.place)

    @cached_property
    def instances(self) -> values.Value:
        """An array of them, or just one."""
        depth, above = 0, self.parent
        while above:
            depth, above = depth + 1, above.parent
        if depth > _MOST_DEPTH:
            raise self.place.error(f"{self.member.type.name} holds itself")
        if "operator" in self.type.prefixes:
            raise self.place.unsupported(f"the operator record {self.member.type.name}")
        if self.type.kind in ("package", "function") or "partial" in self.member.type.definition.prefixes:
            kind = self.type.kind if self.type.kind in ("package", "function") else "partial class"
            if self.type.kind not in ("record", "connector"):
                raise self.place.error(
                    f"{self.member.type.name} is a {kind}, so {self.name} cannot be of that type"
                )
        found = (
            self.instance(syntax.element_name(self.name, index), tuple(zip(index, self.shape, strict=True)))
            for index in np.ndindex(self.shape)
        )
        return values.shaped(found, self.shape)

    def instance(self, path: str, positions: tuple[tuple[int, int], ...]) -> Instance:
        fields = [
            m.name
            for m in self.type.components()
            if "constant" not in m.prefixes or "constant" in self.prefixes
        ]
        if self.type.kind not in ("record", "connector"):
            if given := modifiers.value_among(self.member.modifiers):
                raise given.modifier.place.error(
                    f"{self.name} is a {self.type.kind}, so it cannot be given a value"
                )
            fields = []
        given_inside = modifiers.children(self.member.modifiers, positions, fields)
        return Instance(path, self.member).filled(self.member.type, given_inside)

    @cached_property
    def _attributes(self) -> dict[str, Applied]:
        given = [*modifiers.children(self.member.modifiers), *self.type.attributes]
        modifiers.refuse_strangers(given, _ATTRIBUTES)
        named = ((name, [a for a in given if a.modifier.name == name]) for name in _KEPT)
        return {name: found for name, own in named if own and (found := modifiers.value_among(own))}

    def attribute(self, name: str) -> Expression | None:
        if (given := self._attributes.get(name)) is None:
            return None
        return self._resolved(given, 0 if "each" in given.modifier.prefixes else len(self.dimensions))

    @property
    def variability(self) -> syntax.Variability:
        return next((word for word in _VARIABILITIES if word in self.prefixes), "continuous")

    @property
    def type_name(self) -> syntax.Type:
        definition = self.type.primitive.definition if self.type.primitive else None
        if definition is None or definition.name == "ExternalObject":
            return "Object"
        return "Enumeration" if definition.items is not None else cast("syntax.Type", definition.name)

    @cached_property
    def declaration(self) -> Declaration:
        primitive, evaluate = self.type.primitive, self.component.annotation.child("Evaluate")
        items = primitive and primitive.definition.items
        found = Declaration(
            name=self.name,
            type=self.type_name,
            variability="parameter" if self.type_name == "Object" else self.variability,
            place=self.place,
            shape=self.shape,
            enumeration=syntax.Enumeration(primitive.name, items) if primitive and items else None,
            is_final=self._is_final,
            is_evaluated=evaluate is not None and evaluate.value == Constant(True),
            binding=self.binding,
            attributes={name: value for name in self._attributes if (value := self.attribute(name))},
            description=next((d for e, _ in self.member.declarations if (d := e.description)), ""),
        )
        sides = sorted(self.prefixes & {"input", "output"})
        return replace(found, causality=sides[0]) if sides and found.varies and self._is_interface else found

    @property
    def _is_final(self) -> bool:
        is_final = any("final" in applied.modifier.prefixes for applied in self.member.modifiers)
        return is_final or "protected" in self.member.prefixes

    @property
    def _is_interface(self) -> bool:
        if "protected" in self.prefixes:
            return False
        return not self.parent or (
            self.parent.type.kind in ("connector", "record") and self.parent._is_interface
        )


class Declarations(Mapping[str, Declaration]):
    """Those of the variables that something has named so far. Each is made when it is first asked for."""

    def __init__(self) -> None:
        self.parts: dict[str, Part] = {}

    def __getitem__(self, name: str) -> Declaration:
        return self.parts[name].declaration

    def __iter__(self) -> Iterator[str]:
        return iter(self.parts)

    def __len__(self) -> int:
        return len(self.parts)
