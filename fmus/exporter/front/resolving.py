"""Expressions and statements with each name replaced by what it stands for."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from plantloop.errors import InputError, unknown
from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.expressions import blaming, is_built_in
from plantloop.fmus.exporter.front.classes import Component
from plantloop.fmus.exporter.front.components import Declarations, Part
from plantloop.fmus.exporter.front.modifiers import Applied
from plantloop.fmus.exporter.front.routines import Routines
from plantloop.fmus.exporter.front.scopes import Class, Instance, Member, Scope
from plantloop.fmus.exporter.syntax import (
    Body,
    Builtin,
    Constant,
    Expression,
    Name,
    Place,
    Reference,
    Statement,
)
from plantloop.fmus.exporter.values import Value
from plantloop.fmus.exporter.variables import Variables

Iterators: TypeAlias = Mapping[str, Expression]
Path: TypeAlias = Sequence[tuple[str, syntax.Subscripts]]

_NAMED = {"homotopy": ("actual", "simplified"), "assert": ("condition", "message", "level"), "String": ("",)}
_REDUCTIONS = ("sum", "product", "min", "max", "array")


class Resolver:
    """`model` is the instance of the model itself. `variables` evaluates what shapes it, and notes what that is."""

    def __init__(self, model: Instance, declarations: Declarations, variables: Variables) -> None:
        self.model, self.declarations, self.variables = model, declarations, variables
        self.routines = Routines(self)
        self.cardinality: Callable[[Reference, Scope, Iterators], int] | None = None
        self._parts: dict[Member, Part] = {}
        self._values: dict[tuple[int, Scope], Expression] = {}
        self._numbers = itertools.count()

    def part(self, member: Member) -> Part:
        if member not in self._parts:
            self._parts[member] = Part(member, self)
        return self._parts[member]

    def parts_of(self, instance: Instance) -> Iterator[Part]:
        """Those that it really has: none that is `outer`, or switched off."""
        own = (m for m in instance.components() if "outer" not in m.prefixes or "inner" in m.prefixes)
        return (part for member in own if (part := self.part(member)).is_present)

    def flat_name(self, part: Part) -> str:
        """A package's constant gets a number too, since modifiers make several packages of one name."""
        name = part.member.path
        if part.is_variable:
            name = name if self._is_in_model(part) else f"{name} ({next(self._numbers)})"
            self.declarations.parts[name] = part
        return name

    def _is_in_model(self, part: Part) -> bool:
        return self._is_in_model(part.parent) if part.parent else part.member.owner is self.model

    def local_name(self, name: str) -> str:
        return f"{syntax.LOCAL}{next(self._numbers)} {name}"

    def value_of(self, given: Applied) -> Expression:
        """One node for all the variables that share it, so that it is evaluated once."""
        key = id(given.modifier.value), given.scope
        if key not in self._values and given.modifier.value is not None:
            self._values[key] = self.expression(given.modifier.value, given.scope, {})
        return self._values[key]

    def known(self, node: Expression, scope: Scope, what: str, iterators: Iterators | None = None) -> Value:
        """A value that shapes the model. The parameters in it can no longer change."""
        if (found := self.frozen(self.expression(node, scope, iterators or {}))) is None:
            place = getattr(node, "place", scope.definition.place)
            raise place.error(f"{what} must be known before the run, so it cannot depend on a variable")
        return found

    def holds(self, node: Expression, scope: Scope, what: str, iterators: Iterators | None = None) -> bool:
        if values.shape(found := self.known(node, scope, what, iterators)) or found not in (True, False):
            raise getattr(node, "place", scope.definition.place).error(f"{what} must be true or false")
        return bool(found)

    def frozen(self, node: Expression) -> Value:
        """None if it depends on more than parameters."""
        if any(name.startswith(syntax.LOCAL) for name in _free_names(node)):
            return None
        with self.variables.aside():
            return self.variables.frozen(self.variables.value(node, {}))

    def size(self, node: Expression, scope: Scope) -> int:
        found = self.known(node, scope, "the size of an array")
        with blaming(getattr(node, "place", scope.definition.place)):
            return len(found) if values.shape(found) else values.counted(round(found))

    def shape_of(self, node: Expression, place: Place) -> tuple[int, ...]:
        if isinstance(node, Name) and node.name in self.declarations:
            return self.declarations.parts[node.name].shape
        with self.variables.aside(), blaming(place):
            return values.shape(self.variables.value(node, {}))

    def expression(self, node: Expression, scope: Scope, iterators: Iterators) -> Expression:
        def inner(child: Expression) -> Expression:
            return self.expression(child, scope, iterators)

        match node:
            case Builtin():
                if node.name in ("array for", "for"):
                    return inner(node.arguments[0])
                return Builtin(node.name, tuple(map(inner, node.arguments)), node.place)
            case Reference() | syntax.Call() | syntax.Closure():
                try:
                    return self._named(node, scope, iterators)
                except InputError as error:
                    return syntax.Invalid(error, node.place)
            case syntax.Choice():
                return syntax.Choice(
                    inner(node.condition), inner(node.then), inner(node.otherwise), node.place
                )
            case syntax.Index():
                return self._indexed(inner(node.base), node.subscripts, scope, iterators, node.place)
            case syntax.Field():
                return replace(node, base=inner(node.base))
            case syntax.Record():
                return replace(node, fields=self._arguments(node.fields, scope, iterators))
            case syntax.Comprehension():
                ranges = tuple((self.local_name(name), inner(span)) for name, span in node.iterators)
                own = {
                    old: Name(new, node.place)
                    for (old, _), (new, _) in zip(node.iterators, ranges, strict=True)
                }
                return syntax.Comprehension(
                    self.expression(node.element, scope, {**iterators, **own}), ranges, node.place
                )
        return node

    def _arguments(self, named: syntax.Named, scope: Scope, iterators: Iterators) -> syntax.Named:
        return tuple((label, self.expression(value, scope, iterators)) for label, value in named)

    def _named(
        self, node: Reference | syntax.Call | syntax.Closure, scope: Scope, iterators: Iterators
    ) -> Expression:
        if isinstance(node, Reference):
            return self._reference(node, scope, iterators)
        function, named = node.function, self._arguments(node.named, scope, iterators)
        assert isinstance(function, Reference)
        if isinstance(node, syntax.Call) and self._is_built_in(function, scope):
            return self._built_in(str(function), node, scope, iterators)
        target = self._walk(
            scope.first(function, "function"), function.parts, scope, iterators, node.place, True
        )
        if isinstance(node, syntax.Closure):
            if not isinstance(target, syntax.Closure):
                raise node.place.unsupported(f"giving inputs to {function}, which is itself an argument,")
            return replace(target, named=named)
        arguments = tuple(self.expression(argument, scope, iterators) for argument in node.arguments)
        if isinstance(target, Builtin):  # an enumeration, which takes the number of an item
            return Builtin("Integer", arguments, node.place)
        return syntax.Call(target, arguments, named, node.place)

    def _is_built_in(self, function: Reference, scope: Scope) -> bool:
        name = function.parts[0][0]
        found = scope.find(name, is_global=function.is_global)
        if name == "Connections" and not found:
            raise function.place.unsupported(f"an overconstrained connection, with {function}(),")
        is_hidden = found and not isinstance(found.element, Component) and found.element.kind != "type"
        is_argument = (
            found and isinstance(found.element, Component) and found.type.definition.kind == "function"
        )
        return len(function.parts) == 1 and is_built_in(name) and not is_hidden and not is_argument

    def _built_in(self, name: str, call: syntax.Call, scope: Scope, iterators: Iterators) -> Expression:
        given, place = list(call.arguments), call.place
        if call.named and name not in _NAMED:
            raise place.error(f"{name}() takes no named arguments")
        given += [value for label in _NAMED.get(name, ()) for own, value in call.named if own == label]
        if name == "getInstanceName":
            return Constant(
                ".".join(filter(None, (self.model.scopes[0].definition.name, scope.instance.path)))
            )
        if name == "cardinality" and self.cardinality and isinstance(given[0], Reference):
            return Constant(self.cardinality(given[0], scope, iterators))
        if name == "size" and len(given) == 2 and (size := self._size(given, scope, iterators)) is not None:
            return Constant(size)
        if len(given) == 1 and isinstance(given[0], Builtin) and given[0].name == "for":
            if name not in _REDUCTIONS:
                raise place.error(f"{name}() takes no loop as its argument")
            name = f"{name} for"
        return Builtin(name, tuple(self.expression(argument, scope, iterators) for argument in given), place)

    def _size(self, given: Sequence[Expression], scope: Scope, iterators: Iterators) -> int | None:
        """Without the array's value, or its other sizes: these may depend on this one."""
        array, axis = given
        if (
            not isinstance(array, Reference)
            or not isinstance(axis, Constant)
            or array.parts[0][0] in iterators
        ):
            return None
        member = scope.first(array, "variable")
        if len(array.parts) > 1 or array.parts[0][1] or member in self.routines.names:
            return None
        part = self.part(self.real(member)) if isinstance(member.element, Component) else None
        return (
            part.size(int(axis.value) - 1)
            if part and axis.value in range(1, len(part.dimensions) + 1)
            else None
        )

    def _reference(self, node: Reference, scope: Scope, iterators: Iterators) -> Expression:
        name = node.parts[0][0]
        if name in iterators and not node.is_global:
            return self._inside(iterators[name], node.parts, scope, iterators, node.place)
        if node.parts == (("time", ()),) and not scope.find(name):
            return Name("time", node.place)
        return self._walk(scope.first(node, "variable"), node.parts, scope, iterators, node.place, False)

    def _inside(
        self, base: Expression, path: Path, scope: Scope, iterators: Iterators, place: Place
    ) -> Expression:
        for i, (name, subscripts) in enumerate(path):
            base = self._indexed(
                syntax.Field(base, name, place) if i else base, subscripts, scope, iterators, place
            )
        return base

    def _indexed(
        self,
        base: Expression,
        subscripts: syntax.Subscripts,
        scope: Scope,
        iterators: Iterators,
        place: Place,
    ) -> Expression:
        ends = (Builtin("size", (base, Constant(axis + 1)), place) for axis in range(len(subscripts)))
        found = tuple(
            node and self.expression(node, scope, {**iterators, "end": end})
            for node, end in zip(subscripts, ends, strict=True)
        )
        return syntax.Index(base, found, place) if subscripts else base

    def real(self, member: Member) -> Member:
        """An `outer` component is its `inner` one. If there is none, the model gets one as it is declared."""
        if "outer" not in member.prefixes or not isinstance(member.element, Component):
            return member
        if "inner" not in member.prefixes and any(
            a.modifier.children or a.modifier.value for a in member.modifiers
        ):
            raise member.element.place.error(
                f"{member.path} is outer, so a modifier of it would have no effect"
            )
        if inner := member.owner.inner(member.name):
            return inner
        if member.name not in self.model.members:
            element, entry = member.declarations[0]
            made = replace(element, prefixes=element.prefixes - {"outer"} | {"inner", "protected"})
            entry = replace(entry, modifier=replace(entry.modifier, element=made))
            self.model.members[member.name] = Member(member.name, self.model, [entry])
        elif "inner" not in self.model.members[member.name].prefixes:
            raise member.element.place.error(f"no inner {member.name} is declared for this outer one")
        return self.model.members[member.name]

    def _walk(
        self, member: Member, path: Path, scope: Scope, iterators: Iterators, place: Place, is_called: bool
    ) -> Expression:
        """`member` is what the first step of the path names."""
        if member in self.routines.names:
            return self._inside(Name(self.routines.names[member], place), path, scope, iterators, place)
        if not isinstance(member.element, Component):
            if len(path) > 1 and not _items(member.type):
                inner = member.type.contents.member(path[1][0], place)
                return self._walk(inner, path[1:], scope, iterators, place, is_called)
            return self._class_as_value(member.type, path[1:], place, is_called)
        part = self.part(self.real(member))
        if not part.is_present:
            raise place.error(f"{part.name} is switched off by its condition, so only connect may name it")
        if part.variability != "constant" and not self._is_in_model(part):
            raise place.error(f"{part.member.path} is not a constant, so it has no value outside a component")
        if part.is_variable:
            if len(path) > 1:
                raise place.error(f'{part.name} has no part "{path[1][0]}"')
            return self._indexed(
                Name(part.name, place), self._from_one(part, path[0][1]), scope, iterators, place
            )

        def within(found: Value) -> Expression:
            if values.shape(found):
                return Builtin("{}", tuple(map(within, found)), place)
            if len(path) > 1:
                return self._walk(
                    found.member(path[1][0], place), path[1:], scope, iterators, place, is_called
                )
            own = ((p.member.name, ((p.member.name, ()),), p.member) for p in self.parts_of(found))
            return syntax.Record(
                tuple((n, self._walk(m, s, scope, {}, place, False)) for n, s, m in own), place
            )

        subscripts = self.subscripts_of(part, path[0][1], scope, iterators)
        chosen = self.elements(part, subscripts, place)
        return syntax.Index(within(part.instances), subscripts, place) if chosen is None else within(chosen)

    def _from_one(self, part: Part, subscripts: syntax.Subscripts) -> syntax.Subscripts:
        """An array whose dimension is Boolean begins at false."""
        kinds = [str(size) if isinstance(size, Reference) else "" for size, _ in part.dimensions]
        return tuple(
            Builtin("+", (node, Constant(1)), part.place) if node and kind == "Boolean" else node
            for node, kind in zip(subscripts, [*kinds, *[""] * len(subscripts)], strict=False)
        )

    def subscripts_of(
        self, part: Part, given: syntax.Subscripts, scope: Scope, iterators: Iterators
    ) -> syntax.Subscripts:
        return tuple(
            node and self.expression(node, scope, {**iterators, "end": Constant(size)})
            for node, size in zip(self._from_one(part, given), [*part.shape, *[0] * len(given)], strict=False)
        )

    def elements(self, part: Part, subscripts: syntax.Subscripts, place: Place, of: Value = None) -> Value:
        """Those of its instances, or of the array `of`, that are chosen. None if that is not known yet."""
        array = part.instances if of is None else of
        known = [node and self.frozen(node) for node in subscripts]
        if any(node and value is None for node, value in zip(subscripts, known, strict=True)):
            return None
        with blaming(place):
            return self.variables.element(array, known, place) if subscripts else array

    def _class_as_value(self, found: Class, rest: Path, place: Place, is_called: bool) -> Expression:
        if items := _items(found):
            if rest and rest[0][0] not in items:
                raise place.error(f"{found.name} has {unknown('item', rest[0][0], items)}")
            every = Builtin(":", (Constant(1), Constant(len(items))), place)
            return Constant(items.index(rest[0][0]) + 1) if rest else every
        if found.name == "Boolean":
            return Builtin("{}", (Constant(False), Constant(True)), place)
        if is_called and "constructor" in found.contents.members and found.contents.primitive:
            found = found.contents.members["constructor"].type
        if found.contents.kind != "function" and not (is_called and found.contents.kind == "record"):
            raise place.error(
                f"{found.name} is a {found.contents.kind}, not a {'function' if is_called else 'value'}"
            )
        return syntax.Closure(self.routines.function(found), (), place)

    def body(self, statements: Sequence[Statement], scope: Scope, iterators: Iterators) -> Body:
        """Of an algorithm."""
        return tuple(self.statement(statement, scope, iterators, self.body) for statement in statements)

    def statement(
        self,
        node: Statement,
        scope: Scope,
        iterators: Iterators,
        body: Callable[[Body, Scope, Iterators], Body],
    ) -> Statement:
        def inner(child: Expression) -> Expression:
            return self.expression(child, scope, iterators)

        def block(statements: Body) -> Body:
            return body(statements, scope, iterators)

        match node:
            case syntax.Equality():
                return syntax.Equality(inner(node.left), inner(node.right), node.place)
            case syntax.Effect():
                return syntax.Effect(inner(node.call), node.place)
            case syntax.If():
                return syntax.If(inner(node.condition), block(node.then), block(node.otherwise), node.place)
            case syntax.When():
                return syntax.When(
                    tuple((inner(test), block(then)) for test, then in node.branches), node.place
                )
            case syntax.While():
                return syntax.While(inner(node.condition), block(node.body), node.place)
            case syntax.For():
                name = self.local_name(node.iterator)
                inside = body(node.body, scope, {**iterators, node.iterator: Name(name, node.place)})
                return syntax.For(name, inner(node.values), inside, node.place)
        return node


def _items(found: Class) -> tuple[str, ...] | None:
    primitive = found.contents.primitive if found.definition.kind in ("type", "connector") else None
    return primitive.definition.items if primitive else None


def _free_names(node: Expression) -> set[str]:
    loops = (found for found in syntax.walk(node) if isinstance(found, syntax.Comprehension))
    return syntax.names_in(node) - {name for loop in loops for name, _ in loop.iterators}
