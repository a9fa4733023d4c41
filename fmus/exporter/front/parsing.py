"""The parser of Modelica's classes, declarations and modifiers."""

from collections.abc import Callable
from dataclasses import replace

from plantloop.fmus.exporter import syntax
from plantloop.fmus.exporter.front.classes import Component, Definition, Element, Extends, Modifier
from plantloop.fmus.exporter.front.grammar import Grammar
from plantloop.fmus.exporter.front.tokens import is_text
from plantloop.fmus.exporter.syntax import Expression, Reference

_KINDS = ("block", "class", "connector", "function", "model", "package", "record", "type")
_CLASS_PREFIXES = ("encapsulated", "partial", "expandable", "operator", "pure", "impure")
_ELEMENT_PREFIXES = ("redeclare", "each", "final", "inner", "outer", "replaceable")
_TYPE_PREFIXES = ("flow", "stream", "discrete", "parameter", "constant", "input", "output")
_ANNOTATIONS = ("Evaluate", "experiment", "uses", "version", "derivative")  # the others are skipped unread


def parse(shown: str, text: str, renamed: Callable[[str], str] = str) -> tuple[str, list[Definition]]:
    """The package that a file is `within`, and its classes. Each name in them is `renamed`."""
    parser = _Parser(shown, text, renamed)
    try:
        return parser.file()
    except RecursionError:
        raise parser.place.error("this is nested too deeply") from None


def parse_value(shown: str, text: str) -> Expression:
    return _Parser(shown, text).expression()


class _Parser(Grammar):
    def file(self) -> tuple[str, list[Definition]]:
        within, classes = "", []
        if self.accept("within"):
            within = "" if self.next == ";" else str(self._type_name())
            self.expect(";")
        while self.next:
            classes.append(self._definition(self._prefixes("final")))
            self.expect(";")
        return within, classes

    def _prefixes(self, *allowed: str) -> frozenset[str]:
        found = set()
        while word := self.accept(*allowed):
            found.add(word)
        return frozenset(found)

    def _type_name(self) -> Reference:
        return self.reference(with_subscripts=False)

    def _definition(self, prefixes: frozenset[str]) -> Definition:
        place = self.place
        prefixes |= self._prefixes(*_CLASS_PREFIXES)
        if not (kind := self.accept(*_KINDS)) and "operator" not in prefixes:
            raise self.unexpected("a class, such as a model,")
        extends_inherited = self.accept("extends")
        found = Definition(self.name(), place, kind or "package", prefixes, Modifier("", place))
        if extends_inherited:
            found.bases.append(Extends(None, self._modifier("")))
        elif self.accept("="):
            self._short(found)
            return found
        found.description = self.description()
        self._composition(found)
        if self.renamed(self.next) != found.name:
            raise self.unexpected(f'"{found.name}"')
        self.take()
        return found

    def _short(self, found: Definition) -> None:
        found.is_short = True
        if self.accept("enumeration"):
            self.expect("(")
            found.items = () if self.accept(":") or self.next == ")" else self.listed(self._item)
            self.expect(")")
        else:
            found.prefixes |= self._prefixes(*_TYPE_PREFIXES)
            base, found.dimensions = self._type_name(), self.subscripts()
            found.bases.append(Extends(base, self._modifier("")))
        found.description, found.annotation = self._comment()

    def _item(self) -> str:
        name = self.name()
        self._comment()
        return name

    def _composition(self, found: Definition) -> None:
        visibility: frozenset[str] = frozenset()
        while not self.accept("end"):
            sections = found.initial if self.is_at_initial_section and self.take() else found.running
            if word := self.accept("public", "protected"):
                visibility = frozenset({word} - {"public"})
            elif self.accept("equation"):
                sections.equations += self.body("=")
            elif self.accept("algorithm"):
                sections.algorithms.append(self.body(":="))
            else:
                self._clause(found, visibility)
                self.expect(";")

    def _clause(self, found: Definition, visibility: frozenset[str]) -> None:
        if self.next == "annotation":
            more = self._comment()[1].children
            found.annotation = replace(found.annotation, children=found.annotation.children + more)
        elif self.accept("external"):
            found.external = self._external(found)
        elif self.accept("import"):
            self._import(found.imports)
        elif self.accept("extends"):
            found.bases.append(Extends(self._type_name(), self._modifier(""), bool(visibility)))
            self._comment()
        else:
            found.elements += self._elements(visibility | self._prefixes(*_ELEMENT_PREFIXES))

    def _external(self, found: Definition) -> syntax.Call:
        """The call in C, which by default has the function's own name."""
        if is_text(self.next):
            self.take()
        call = None if self.next in (";", "annotation") else self.expression()
        call = self.expression() if self.accept("=") else call
        self._comment()
        own = Reference(((found.name, ()),), False, found.place)
        return call if isinstance(call, syntax.Call) else syntax.Call(own, (), (), found.place)

    def _import(self, imports: dict[str, Reference]) -> None:
        place, names = self.place, [self.name()]

        def full(*more: str) -> Reference:
            return Reference(tuple((name, ()) for name in (*names, *more)), True, place)

        if self.accept("="):
            imports[names[0]] = replace(self._type_name(), is_global=True)
        else:
            while self.next == "." and self.after_next not in ("{", "*"):
                self.take()
                names.append(self.name())
            if self.accept(".*") or (self.accept(".") and self.accept("*")):
                imports[f"*{full()}"] = full()
            elif self.accept("{"):
                imports |= {name: full(name) for name in self.listed(self.name)}
                self.expect("}")
            else:
                imports[names[-1]] = full()
        self._comment()

    def _elements(self, prefixes: frozenset[str], *, is_single: bool = False) -> list[Element]:
        if self.next in _KINDS or self.next in _CLASS_PREFIXES:
            definition = self._definition(prefixes)
            definition.constraint = self._constraint()
            return [definition]
        prefixes |= self._prefixes(*_TYPE_PREFIXES)
        type_name, dimensions = self._type_name(), self.subscripts()

        def component() -> Component:
            first, place, name = self.position, self.place, self.name()
            sizes, modifier = self.subscripts() + dimensions, self._modifier(name)
            condition = self.expression() if self.accept("if") else None
            spelling = (type_name.parts[-1][0], *self.texts[first : self.position])
            comment = self._comment()
            return Component(
                name, place, prefixes, type_name, sizes, modifier, condition, None, *comment, spelling
            )

        components = (component(),) if is_single else self.listed(component)
        constraint = self._constraint()
        return [replace(found, constraint=constraint) if constraint else found for found in components]

    def _constraint(self) -> Modifier | None:
        if not self.accept("constrainedby"):
            return None
        self._type_name()
        modifier = self._modifier("")
        self._comment()
        return modifier

    def _modifier(self, name: str) -> Modifier:
        place = self.place
        children: tuple[Modifier, ...] = ()
        if self.accept("("):
            children = () if self.next == ")" else self.listed(self._argument_of_modifier)
            self.expect(")")
        value = self._modifying_value() if self.accept("=", ":=") else None
        return Modifier(name, place, children, value)

    def _modifying_value(self) -> Expression:
        place = self.place
        if self.accept("break"):
            return syntax.Invalid(place.unsupported('"break" in a modifier'), place)
        return self.expression()

    def _argument_of_modifier(self) -> Modifier:
        place, prefixes = self.place, self._prefixes(*_ELEMENT_PREFIXES)
        if self.next == "break":  # which names nothing, and so is refused if the class is used
            self.skip_argument()
            return Modifier("break", place)
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._elements(prefixes, is_single=True)
            return Modifier(element.name, place, prefixes=prefixes, element=element)
        *outer, last = self.listed(self.name, ".")
        found = replace(
            self._modifier(last), place=place, prefixes=prefixes - {"each"} if outer else prefixes
        )
        self.description()
        for depth, name in reversed(list(enumerate(outer))):
            found = Modifier(name, place, (found,), prefixes=frozenset() if depth else prefixes - {"final"})
        return found

    def _comment(self) -> tuple[str, Modifier]:
        description, place = self.description(), self.place
        if not self.accept("annotation"):
            return description, Modifier("", place)
        self.expect("(")
        kept = self.listed(self._annotation)
        self.expect(")")
        return description, Modifier("", place, tuple(filter(None, kept)))

    def _annotation(self) -> Modifier | None:
        if self.next in _ANNOTATIONS:
            return self._argument_of_modifier()
        self.skip_argument()
        return None
