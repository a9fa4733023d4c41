"""The equations that `connect` stands for: equal potentials, flows that sum to zero, and streams that mix."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.front.classes import Component
from plantloop.fmus.exporter.front.components import Part
from plantloop.fmus.exporter.front.resolving import Iterators, Path, Resolver
from plantloop.fmus.exporter.front.scopes import Instance, Member, Scope
from plantloop.fmus.exporter.syntax import Builtin, Constant, Expression, Place, Reference, Statement
from plantloop.fmus.exporter.values import Value

_LEAST_FLOW = 1e-15  # what a port counts as giving when it gives nothing, so that streams mix evenly at rest


class Element(NamedTuple):
    """One scalar of a variable."""

    part: Part
    position: tuple[int, ...]

    @property
    def name(self) -> str:
        return syntax.element_name(self.part.name, self.position)

    @property
    def node(self) -> Expression:
        whole, subscripts = (
            syntax.Name(self.part.name, self.part.place),
            [Constant(i + 1) for i in self.position],
        )
        return syntax.Index(whole, tuple(subscripts), self.part.place) if subscripts else whole


class End(NamedTuple):
    """A class connects its own connectors from the outside, and those of its components from the inside."""

    element: Element
    is_outside: bool


def elements_of(part: Part) -> Value:
    return values.shaped((Element(part, index) for index in np.ndindex(part.shape)), part.shape)


class Connections:
    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._sets: dict[End, list[End]] = {}
        self._places: dict[End, Place] = {}
        self._counts: Counter[Instance | Element] = Counter()

    def connect(self, call: syntax.Call, scope: Scope, iterators: Iterators) -> None:
        references = [argument for argument in call.arguments if isinstance(argument, Reference)]
        if len(references) != 2 or len(call.arguments) != 2:
            raise call.place.error("connect takes two connectors")
        (left, is_left_outside), (right, is_right_outside) = (
            self._side(r, scope, iterators) for r in references
        )
        if left is None or right is None:
            return
        self._counts.update([*values.scalars(left), *values.scalars(right)])
        for one, other in self._pairs(left, right, call.place):
            self._join(End(one, is_left_outside), End(other, is_right_outside), call.place)

    def cardinality(self, reference: Reference, scope: Scope, iterators: Iterators) -> int:
        return sum(
            self._counts[found] for found in values.scalars(self._side(reference, scope, iterators)[0])
        )

    def _side(self, reference: Reference, scope: Scope, iterators: Iterators) -> tuple[Value, bool]:
        """The connectors that it names, or None if they are switched off, and whether they are outside ones."""
        member = scope.first(reference, "connector")
        is_outside = member.type.definition.kind == "connector" and "outer" not in member.prefixes
        return self._walk(member, reference.parts, scope, iterators, reference.place, False), is_outside

    def _walk(
        self, member: Member, path: Path, scope: Scope, iterators: Iterators, place: Place, is_inside: bool
    ) -> Value:
        resolver = self._resolver
        if not isinstance(member.element, Component):
            raise place.error(f"{member.path} is a class, not a connector")
        part = resolver.part(resolver.real(member))
        is_inside |= part.type.kind == "connector"
        if not part.is_present:
            return None
        if (len(path) == 1 and not is_inside) or (len(path) > 1 and part.is_variable):
            raise place.error(f"{'.'.join([part.name, *(name for name, _ in path[1:])])} is not a connector")
        subscripts = resolver.subscripts_of(part, path[0][1], scope, iterators)
        found = resolver.elements(part, subscripts, place, elements_of(part) if part.is_variable else None)
        if found is None:
            raise place.error("a subscript in connect cannot depend on a variable")
        if len(path) == 1:
            return found
        inner = [
            self._walk(instance.member(path[1][0], place), path[1:], scope, iterators, place, is_inside)
            for instance in values.scalars(found)
        ]
        sizes = values.shape(found) + max(map(values.shape, inner), default=())
        filled = (
            item
            for own in inner
            for item in (
                [None] * int(np.prod(sizes[len(values.shape(found)) :]))
                if own is None
                else values.scalars(own)
            )
        )
        return values.shaped(filled, sizes)

    def _pairs(self, left: Value, right: Value, place: Place) -> Iterator[tuple[Element, Element]]:
        ones, others = values.scalars(left), values.scalars(right)
        if values.shape(left) != values.shape(right) and (ones or others):
            sizes = f"{list(values.shape(left))} and {list(values.shape(right))}"
            raise place.error(f"connectors of the sizes {sizes} cannot be connected")
        for one, other in zip(ones, others, strict=True):
            if isinstance(one, Element) and isinstance(other, Element):
                yield one, other
            elif one is not None and other is not None:
                first, second = self._contents(one), self._contents(other)
                if first.keys() != second.keys():
                    if any(
                        isinstance(side, Instance) and "expandable" in side.prefixes for side in (one, other)
                    ):
                        raise place.unsupported(
                            "connecting expandable connectors whose declared members differ"
                        )
                    raise place.error("these connectors do not hold the same variables")
                for name, inner in first.items():
                    yield from self._pairs(inner, second[name], place)

    def _contents(self, connector: Instance | Element) -> dict[str, Value]:
        if isinstance(connector, Element):
            return {"": connector}
        parts = self._resolver.parts_of(connector)
        return {part.member.name: elements_of(part) if part.is_variable else part.instances for part in parts}

    def _join(self, one: End, other: End, place: Place) -> None:
        kinds = [
            (end.element.part.prefixes & {"flow", "stream"}, end.element.part.type_name)
            for end in (one, other)
        ]
        if kinds[0] != kinds[1]:
            raise place.error(f"{one.element.name} and {other.element.name} are not of one kind")
        larger, smaller = (self._sets.setdefault(end, [end]) for end in (one, other))
        for end in (one, other):
            self._places.setdefault(end, place)
        if larger is not smaller:
            larger, smaller = sorted((larger, smaller), key=len, reverse=True)
            larger += smaller
            self._sets |= dict.fromkeys(smaller, larger)

    def equations(self, variables: Iterable[Part]) -> Iterator[Statement]:
        """A flow that nothing connects from the inside is zero."""
        for ends in {id(ends): ends for ends in self._sets.values()}.values():
            first, place = ends[0].element, self._places[ends[0]]
            if "flow" in first.part.prefixes:
                flows = (
                    _applied("negate", end.element.node) if end.is_outside else end.element.node
                    for end in ends
                )
                yield syntax.Equality(_total(flows), Constant(0), place)
            elif "stream" in first.part.prefixes:
                for end in (end for end in ends if end.is_outside):
                    yield syntax.Equality(end.element.node, self._mixed(ends, end), self._places[end])
            else:
                yield from (self._equal(first, end.element, self._places[end]) for end in ends[1:])
        for part in (part for part in variables if "flow" in part.prefixes and part.parent):
            for element in values.scalars(elements_of(part)):
                if End(element, False) not in self._sets:
                    yield syntax.Equality(element.node, Constant(0), part.place)

    def _equal(self, one: Element, other: Element, place: Place) -> Statement:
        if one.part.declaration.varies or other.part.declaration.varies:
            return syntax.Equality(one.node, other.node, place)
        message = Constant(f"{one.name} and {other.name} are connected, so they must be equal")
        return syntax.Effect(Builtin("assert", (_applied("==", one.node, other.node), message), place), place)

    def streams(self, variables: Iterable[Part]) -> dict[str, tuple[Expression, Expression]]:
        ends = (
            End(e, False) for p in variables if "stream" in p.prefixes for e in values.scalars(elements_of(p))
        )
        return {
            end.element.name: (self._mixed(self._sets.get(end, [end]), end), self._carrier(end).node)
            for end in ends
        }

    def _carrier(self, end: End) -> Element:
        part = end.element.part
        while part.parent and "stream" in part.parent.prefixes:
            part = part.parent
        flows = [found for found in self._resolver.parts_of(part.member.owner) if "flow" in found.prefixes]
        if len(flows) != 1 or flows[0].shape:
            raise part.place.error(f"the stream {part.name} needs exactly one scalar flow beside it")
        return Element(flows[0], ())

    def _mixed(self, ends: Sequence[End], receiver: End) -> Expression:
        """What the other ends give, weighted by their flows."""
        givers = [end for end in ends if end != receiver]
        givers = [end for end in givers if self._may_give(end)] or givers
        given = [
            _applied("inStream", end.element.node) if end.is_outside else end.element.node for end in givers
        ]
        if len(givers) < 2:
            return given[0] if given else receiver.element.node
        flows = (self._carrier(end).node for end in givers)
        weights = [
            _applied("max", flow if end.is_outside else _applied("negate", flow), Constant(_LEAST_FLOW))
            for end, flow in zip(givers, flows, strict=True)
        ]
        return _applied(
            "/", _total(_applied("*", *pair) for pair in zip(weights, given, strict=True)), _total(weights)
        )

    def _may_give(self, end: End) -> bool:
        limit = self._carrier(end).part.attribute("max" if end.is_outside else "min")
        known = None if limit is None else self._resolver.frozen(limit)
        return known is None or bool(known > 0 if end.is_outside else known < 0)


def _applied(name: str, first: Expression, *rest: Expression) -> Expression:
    return Builtin(name, (first, *rest), first.place)  # type: ignore[union-attr]


def _total(terms: Iterable[Expression]) -> Expression:
    first, *rest = terms
    return _applied("sum", _applied("{}", first, *rest))
