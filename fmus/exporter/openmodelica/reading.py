"""Base Modelica as omc writes it, read into our flat model.

It is plain Modelica with a quoted name for each scalar, so the built-in front end reads it once its habits are undone.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from plantloop.errors import InputError
from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.front.classes import Component, Definition
from plantloop.fmus.exporter.front.flattening import flat_model
from plantloop.fmus.exporter.front.parsing import parse, parse_value
from plantloop.fmus.exporter.front.scopes import root_scope
from plantloop.fmus.exporter.openmodelica.names import Names, mended, unwrapped
from plantloop.fmus.exporter.openmodelica.program import Omc
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.syntax import Declaration, FlatModel, Place, Reference, UnsupportedError
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.variables import Variables

_COMMANDS = (
    "plain := instantiateModel({model})",
    'writeFile("plain.mo", plain)',
    'setCommandLineOptions("--baseModelica --baseModelicaOptions=scalarize")',
    "base := instantiateModel({model})",
    'writeFile("base.mo", base)',
)
_BREAK = "#UNKNOWN STATEMENT#"
_PREFIXED = re.compile(
    r"^  ((?:(?:public|protected|final|parameter|constant|discrete|input|output) )+)"
    r"(?:enumeration\(.*?\)|\S+) ((?:'(?:[^'\\]|\\.)*'|[^\s(;'])+)",
    re.MULTILINE,
)


def flatten(omc: Omc, project: Project, settings: Mapping[str, str]) -> FlatModel:
    """The plain flat text is read too: it alone says what is final, protected, or an input within a connector."""
    with omc.session(project, settings, _COMMANDS) as folder:
        plain, base = (
            (folder / name).read_text("utf-8", errors="replace") for name in ("plain.mo", "base.mo")
        )
    place = project.model.place
    if base.count(_BREAK) != len(re.findall(r"^ +break;$", plain, re.MULTILINE)):
        raise place.unsupported("a statement that OpenModelica does not write out")
    try:
        (package,) = parse("its text", mended(base.replace(_BREAK, "break")), unwrapped)[1]
    except (InputError, ValueError) as error:
        raise UnsupportedError(f"{place}: OpenModelica's flat model cannot be read, at {error}") from None
    *classes, model = package.elements
    assert isinstance(model, Definition)
    names = Names(model, [found for found in classes if isinstance(found, Definition)])
    own = plain[max(plain.rfind("\nclass "), 0) :]
    prefixes = {names.plain(name): words.split() for words, name in _PREFIXED.findall(own)}
    model.elements = [
        _as_declared(found, names, prefixes) for found in model.elements if isinstance(found, Component)
    ]
    _Placed(project, names).rewrite(package)
    package.name = ""  # which keeps it out of the names of functions and types
    flat = flat_model(
        root_scope({"": package}).class_named(Reference((("", ()), (model.name, ())), True, place)),
        project,
        (),
    )
    for name, text in settings.items():
        _check_taken(flat, project, name, text)
    return replace(
        flat,
        declarations={name: _with_full_type(found, project) for name, found in flat.declarations.items()},
    )


def _check_taken(flat: FlatModel, project: Project, name: str, text: str) -> None:
    """omc passes over a modifier of a field whose record has a value as a whole."""
    own = [
        found for key, found in flat.declarations.items() if name in (key, re.sub(r"\[[\d,]*\]$", "", key))
    ]
    if not own or any(found.variability != "parameter" for found in own):
        raise flat.place.error(f'{project.name} has no parameter "{name}"')
    if own[0].type in ("Real", "Integer", "Boolean"):
        variables = Variables(flat.declarations, flat.place, TableFiles(project))
        wanted = values.scalars(variables.value(parse_value(flat.place.file, text), {}))
        taken = [variables.number(variables.lookup(found.name, flat.place)) for found in own]
        if None in taken or len(taken) != len(wanted) or not np.allclose(taken, wanted, rtol=1e-14, atol=0):
            raise flat.place.error(
                f'OpenModelica does not let "{name}" be set. Set what its value comes from.'
            )


def _with_full_type(declaration: Declaration, project: Project) -> Declaration:
    """omc names an enumeration of the model itself without the model's name."""
    if not declaration.enumeration or "." in (name := declaration.enumeration.name):
        return declaration
    is_top = name in ("StateSelect", "AssertionLevel") or any(
        top.name == name for top in project.libraries[0].classes
    )
    return (
        declaration
        if is_top
        else replace(declaration, enumeration=replace(declaration.enumeration, name=f"{project.name}.{name}"))
    )


def _as_declared(component: Component, names: Names, prefixes: Mapping[str, list[str]]) -> Component:
    name = names.plain(component.name)
    return replace(component, name=name, prefixes=component.prefixes | {*prefixes.get(name, ())} - {"public"})


class _Placed:
    """Gives every name its plain form, and every node a place in the user's files."""

    def __init__(self, project: Project, names: Names) -> None:
        self._project, self._names, self._place = project, names, project.model.place

    def rewrite(self, definition: Definition, *, is_model: bool = False) -> None:
        for element in definition.elements:
            if isinstance(element, Definition):
                self.rewrite(element, is_model=element.kind == "model")
        definition.place = self._place
        definition.elements = [
            element if isinstance(element, Definition) else self._node(element, self._place, is_model)
            for element in definition.elements
        ]
        for sections in (definition.running, definition.initial):
            sections.equations = self._node(sections.equations, self._place, is_model)
            sections.algorithms = self._node(sections.algorithms, self._place, is_model)

    def _node(self, node: Any, place: Place, is_model: bool) -> Any:
        if isinstance(node, Place):
            return place
        if isinstance(node, list | tuple):
            return type(node)([self._node(item, place, is_model) for item in node])
        if not is_dataclass(node) or isinstance(node, type | syntax.Constant):
            return node
        if isinstance(node, syntax.Equality | Component):
            place = replace(self._place, form=" ".join(_form(node)))
        elif isinstance(node, syntax.Effect):
            place = self._source_of(node) or place
        found = replace(
            node, **{own.name: self._node(getattr(node, own.name), place, is_model) for own in fields(node)}
        )
        if isinstance(node, syntax.Call | syntax.Closure):  # a component may be named like a function
            return replace(found, function=self._node(node.function, place, False))
        if isinstance(found, Reference):
            return self._names.resolved(found) if is_model else self._names.of_local(found)
        return found

    def _source_of(self, effect: syntax.Effect) -> Place | None:
        """omc tells no places, but the message of an assert gives its own away."""
        texts = [
            n.value
            for n in syntax.walk(effect)
            if isinstance(n, syntax.Constant) and isinstance(n.value, str)
        ]
        longest = max((piece for text in texts for piece in re.split(r'[\n"\\]', text)), key=len, default="")
        files = (file for library in self._project.libraries for file in library.files.values())
        homes = [file for file in files if longest in file.text] if len(longest) > 3 else []
        if len(homes) != 1 or homes[0].text.count(longest) != 1:
            return None
        return Place(str(homes[0].path), homes[0].text.count("\n", 0, homes[0].text.index(longest)) + 1)


def _form(node: object) -> Iterator[str]:
    """What like equations of like components have in common."""
    for found in syntax.walk(node):
        if isinstance(found, Reference):
            yield re.sub(r"\[.*?\]", "", found.parts[-1][0]).rpartition(".")[2]
        elif isinstance(found, syntax.Builtin):
            yield found.name
