"""Modelica's classes as they are written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from plantloop.fmus.exporter.syntax import Call, Expression, Place, Reference, Sections, Subscripts


@dataclass(frozen=True, eq=False)
class Modifier:
    """`name(children) = value`, or the redeclaration of `name` as `element`."""

    name: str
    place: Place
    children: tuple["Modifier", ...] = ()
    value: Expression | None = None
    prefixes: frozenset[str] = frozenset()
    element: "Element | None" = None

    def child(self, name: str) -> "Modifier | None":
        return next((found for found in self.children if found.name == name), None)


@dataclass(frozen=True, eq=False)
class Component:
    """`prefixes` has such words as parameter, flow, inner and protected.

    `constraint` is the modifier after `constrainedby`. `spelling` is its type and modifier, token by token.
    """

    name: str
    place: Place
    prefixes: frozenset[str]
    type: Reference
    dimensions: Subscripts
    modifier: Modifier
    condition: Expression | None
    constraint: Modifier | None
    description: str
    annotation: Modifier
    spelling: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Extends:
    """With no `base`, the class extends the inherited one of its own name."""

    base: Reference | None
    modifier: Modifier
    is_protected: bool = False


@dataclass(eq=False)
class Definition:
    """A class. A short one, `A = B(...)`, has one base and nothing else.

    `stored` reads those of a package's classes that have files of their own.
    `imports` has the package of each `import P.*` under a key that begins with a star.
    """

    name: str
    place: Place
    kind: str
    prefixes: frozenset[str]
    annotation: Modifier
    description: str = ""
    is_short: bool = False
    dimensions: Subscripts = ()
    items: tuple[str, ...] | None = None
    constraint: Modifier | None = None
    elements: list["Element"] = field(default_factory=list)
    stored: dict[str, Callable[[], "Definition"]] = field(default_factory=dict)
    bases: list[Extends] = field(default_factory=list)
    imports: dict[str, Reference] = field(default_factory=dict)
    running: Sections = field(default_factory=Sections)
    initial: Sections = field(default_factory=Sections)
    external: Call | None = None

    def with_nested(self, outer: str) -> Iterator[tuple[str, "Definition"]]:
        """Itself and the classes in its own text, by their full names."""
        name = f"{outer}.{self.name}".lstrip(".")
        yield name, self
        for element in self.elements:
            if isinstance(element, Definition):
                yield from element.with_nested(name)


Element: TypeAlias = Component | Definition
