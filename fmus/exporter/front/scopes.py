"""Classes with their modifiers and all that they inherit, and the lookup of names in them.

Nothing is worked out before it is asked for, so a library costs only as much as the model uses of it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from plantloop.errors import unknown
from plantloop.fmus.exporter.front import modifiers
from plantloop.fmus.exporter.front.classes import Component, Definition, Element, Extends, Modifier
from plantloop.fmus.exporter.front.modifiers import Applied
from plantloop.fmus.exporter.syntax import Expression, Place, Reference

_NOWHERE = Place("built-in", 0)
_ENUMERATIONS = {
    "StateSelect": ("never", "avoid", "default", "prefer", "always"),
    "AssertionLevel": ("warning", "error"),
}
_BUILT_IN = [
    Definition(name, _NOWHERE, "type", frozenset(), Modifier("", _NOWHERE), items=_ENUMERATIONS.get(name))
    for name in ("Real", "Integer", "Boolean", "String", "ExternalObject", *_ENUMERATIONS)
]
_MOST_BASES = 60
_NO_LIBRARY = "The Modelica Standard Library is not included. Name its folder with -L, or under libraries."


@dataclass(eq=False)
class Scope:
    """The text of one class within an instance. `names` are those that the text declares or inherits."""

    definition: Definition
    instance: "Instance"
    enclosing: "Scope | None"
    name: str = ""
    names: set[str] = field(default_factory=set)

    def find(self, name: str, *, is_global: bool = False) -> "Member | None":
        scope = self
        while scope.enclosing:
            if not is_global and (found := scope._own(name)):
                return found
            if "encapsulated" in scope.definition.prefixes and all(name != own.name for own in _BUILT_IN):
                is_global, name = True, name if is_global else ""
            scope = scope.enclosing
        return scope.instance.members.get(name)

    def _own(self, name: str) -> "Member | None":
        if name in self.names:
            return self.instance.members[name]
        imports = self.definition.imports
        if name in imports:
            return self.member(imports[name])
        packages = (
            self.member(package).type.contents for key, package in imports.items() if key.startswith("*")
        )
        found = list(dict.fromkeys(package.members[name] for package in packages if name in package.members))
        if len(found) > 1:
            raise self.definition.place.error(
                f"{name} could be {found[0].path} or {found[1].path}: both are imported"
            )
        return found[0] if found else None

    def first(self, reference: Reference, kind: str) -> "Member":
        """What the first part of the reference names."""
        name = reference.parts[0][0]
        if found := self.find(name, is_global=reference.is_global):
            return found
        if name == "Modelica":
            raise reference.place.error(f'no {kind} "{reference}". {_NO_LIBRARY}')
        known: list[str] = []
        scope: Scope | None = self
        while scope:
            known += [*sorted(scope.names), *(key for key in scope.definition.imports if key[0] != "*")]
            scope = scope.enclosing
        raise reference.place.error(unknown(kind, name, known))

    def member(self, reference: Reference) -> "Member":
        """Of a reference that passes through classes only."""
        found = self.first(reference, "class")
        for name, _ in reference.parts[1:]:
            found = found.type.contents.member(name, reference.place)
        return found

    def class_named(self, reference: Reference) -> "Class":
        found = self.member(reference)
        if isinstance(found.element, Component):
            raise reference.place.error(f"{reference} is a component, where a class is needed")
        return found.type


@dataclass(eq=False)
class Class:
    """`replaced` is the inherited class of the same name, which `redeclare model extends` builds on."""

    name: str
    definition: Definition
    enclosing: Scope | None
    modifiers: Sequence[Applied] = ()
    replaced: "Member | None" = None

    @cached_property
    def contents(self) -> "Instance":
        """As a package: with no modifiers but its own. A class may look into itself while this is filled."""
        self.__dict__["contents"] = contents = Instance(self.name, None)
        try:
            return contents.filled(self, ())
        except BaseException:
            del self.__dict__["contents"]
            raise


@dataclass(eq=False)
class Member:
    """An element of an instance. `entries` are its modifiers and declarations."""

    name: str
    owner: "Instance"
    entries: list[Applied]
    is_protected: bool = False
    load: Callable[[], Applied] | None = None

    @cached_property
    def declarations(self) -> list[tuple[Element, Applied]]:
        """The one in force comes first, and the original last."""
        if self.load:
            self.entries.append(self.load())
        found = [(entry.modifier.element, entry) for entry in self.entries if entry.modifier.element]
        if len({type(element) for element, _ in found}) > 1:
            raise found[0][0].place.error(f"{self.name} cannot be both a class and a component")
        return found

    @property
    def element(self) -> Element:
        return self.declarations[0][0]

    @cached_property
    def path(self) -> str:
        return f"{self.owner.path}.{self.name}" if self.owner.path else self.name

    @cached_property
    def prefixes(self) -> frozenset[str]:
        """A redeclaration keeps those of the original."""
        kept = (element.prefixes - {"final", "each"} for element, _ in self.declarations[1:])
        return self.element.prefixes.union(*kept, ["protected"] * self.is_protected)

    @cached_property
    def modifiers(self) -> list[Applied]:
        return modifiers.in_force(self.entries) if self.declarations else []

    @cached_property
    def type(self) -> Class:
        """The class that it is, or that it has."""
        element, entry = self.declarations[0]
        if isinstance(element, Component):
            return entry.scope.class_named(element.type)
        name = f"{entry.scope.name}.{self.name}".lstrip(".")
        if "outer" in element.prefixes and (inner := self.owner.inner(self.name)):
            return inner.type
        if element.bases and element.bases[0].base is None:
            position = self.entries.index(entry) + 1
            outer = modifiers.children(modifiers.in_force(self.entries[:position]))
            inherited = Member(self.name, self.owner, self.entries[position:])
            return Class(name, element, entry.scope, outer, inherited if inherited.entries else None)
        given = [replace(applied, positions=()) for applied in modifiers.children(self.modifiers)]
        if element.is_short and element.kind in ("package", "function") and not given:
            base = element.bases[0]
            if base.base and not base.modifier.children and entry.scope.member(base.base) is not self:
                return entry.scope.class_named(base.base)
        return Class(name, element, entry.scope, given)


class Instance:
    """A component, or with no `holder` the model itself or the contents of a class.

    One that comes down to a built-in type or an enumeration has that as `primitive`, and has `attributes`.
    `dimensions` and `prefixes` are those that short definitions add, as in `connector In = input Real[3]`.
    """

    def __init__(self, path: str, holder: Member | None) -> None:
        self.path, self.holder = path, holder
        self.members: dict[str, Member] = {}
        self.scopes: list[Scope] = []
        self._finished: list[Scope] = []
        self.primitive: Class | None = None
        self.attributes: Sequence[Applied] = ()
        self.dimensions: list[tuple[Expression | None, Scope]] = []
        self.prefixes: set[str] = set()

    def filled(self, of: Class, given: Sequence[Applied]) -> "Instance":
        scope = self._add(of, given, is_protected=False, depth=0)
        if not self.primitive:
            modifiers.refuse_strangers([*given, *of.modifiers], scope.names)
        return self

    @property
    def kind(self) -> str:
        return self.scopes[0].definition.kind

    def member(self, name: str, place: Place) -> Member:
        if name not in self.members:
            if "expandable" in self.prefixes:
                raise place.unsupported(
                    f'the undeclared member "{name}" of an expandable connector', "Declare it."
                )
            raise place.error(f"{self.path or 'the model'} has {unknown('part', name, self.members)}")
        return self.members[name]

    def components(self) -> Iterator[Member]:
        return (m for m in list(self.members.values()) if not m.load and isinstance(m.element, Component))

    def inherited_first(self) -> Iterator[Element]:
        """The elements in the order of the text, where a class's bases stand before its own declarations."""
        return (element for scope in self._finished for element in scope.definition.elements)

    def inner(self, name: str) -> Member | None:
        """What an `outer` element of this instance stands for."""
        instance = self
        while instance.holder:
            instance = instance.holder.owner
            if (found := instance.members.get(name)) and "inner" in found.prefixes:
                return found
        return None

    def _add(self, of: Class, outer: Sequence[Applied], *, is_protected: bool, depth: int) -> Scope:
        definition, given = of.definition, [*outer, *of.modifiers]
        if depth > _MOST_BASES:
            raise definition.place.error(f"{definition.name} extends itself")
        scope = Scope(definition, self, of.enclosing, of.name)
        self.scopes.append(scope)
        self.prefixes |= definition.prefixes & {"input", "output", "expandable", "operator"}
        if definition.items is not None or definition.place is _NOWHERE:
            self.primitive, self.attributes = of, given
        self._declare(scope, given, is_protected)
        # What a short definition inherits does not hide the names around it.
        around = of.enclosing if definition.is_short and of.enclosing else scope
        self.dimensions += [(size, around) for size in definition.dimensions]
        for clause in definition.bases:
            own = modifiers.children([Applied(clause.modifier, around)])
            is_hidden = is_protected or clause.is_protected
            base = self._add(
                _base(of, clause, around), [*given, *own], is_protected=is_hidden, depth=depth + 1
            )
            if not self.primitive:
                modifiers.refuse_strangers(own, base.names)
            scope.names |= base.names
        self._finished.append(scope)
        return scope

    def _declare(self, scope: Scope, given: Sequence[Applied], is_protected: bool) -> None:
        by_name: dict[str, list[Applied]] = {}
        for applied in given:
            by_name.setdefault(applied.modifier.name, []).append(applied)

        def declared(element: Element) -> Applied:
            return Applied(Modifier(element.name, element.place, element=element), scope)

        for element in scope.definition.elements:
            name = element.name
            if name in scope.names:
                raise element.place.error(f"{name} is declared twice")
            scope.names.add(name)
            entries = [*by_name.get(name, ()), declared(element)]
            if (known := self.members.get(name)) is None:
                self.members[name] = Member(name, self, entries, is_protected)
            else:
                _merge(known, element, entries)
        for name, load in scope.definition.stored.items():
            if name not in self.members:
                self.members[name] = Member(name, self, [*by_name.get(name, ())], load=_then(load, declared))
            scope.names.add(name)


def _then(load: Callable[[], Definition], declared: Callable[[Element], Applied]) -> Callable[[], Applied]:
    return lambda: declared(load())


def _merge(known: Member, element: Element, entries: Sequence[Applied]) -> None:
    """A base class declares a name that is there already: the heir redeclares it, or says the same."""
    earlier = known.entries[-1].modifier.element if known.entries else None
    is_extending = isinstance(earlier, Definition) and earlier.bases and earlier.bases[0].base is None
    is_replacing = (
        earlier is not None and earlier is not element and ("redeclare" in earlier.prefixes or is_extending)
    )
    new = [entry for entry in entries if entry not in known.entries]
    if is_replacing:
        known.entries += new
    elif isinstance(earlier, Component) and earlier.spelling != getattr(element, "spelling", None):
        raise earlier.place.error(f"{element.name} is also inherited, in another form, from {element.place}")
    elif known.entries:
        known.entries[-1:-1] = new[:-1]
    for stale in ("declarations", "prefixes", "modifiers", "type"):
        known.__dict__.pop(stale, None)


def _base(of: Class, clause: Extends, scope: Scope) -> Class:
    if clause.base:
        return scope.class_named(clause.base)
    if of.replaced is None:
        raise of.definition.place.error(
            f"no class {of.definition.name} is inherited, which this could extend"
        )
    return of.replaced.type


def root_scope(classes: Mapping[str, Definition]) -> Scope:
    """The outermost scope, with these classes and the built-in types."""
    world = Definition("", _NOWHERE, "package", frozenset(), Modifier("", _NOWHERE), is_short=True)
    world.elements = list(({found.name: found for found in _BUILT_IN} | dict(classes)).values())
    instance = Instance("", None)
    instance.scopes.append(scope := Scope(world, instance, None))
    instance._declare(scope, (), is_protected=False)
    return scope
