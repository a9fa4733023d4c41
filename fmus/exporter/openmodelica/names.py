"""The names in omc's Base Modelica, where 'a.b[1]' is one scalar, but whole arrays and records are still named."""

import re
from collections.abc import Sequence
from typing import Any

from plantloop.fmus.exporter import syntax
from plantloop.fmus.exporter.front.classes import Definition
from plantloop.fmus.exporter.front.tokens import unquoted
from plantloop.fmus.exporter.syntax import Expression, Place, Reference

_NEXT = re.compile(r""""(?:[^"\\]|\\.)*"|//[^\n]*|\'""", re.DOTALL)
_STEP = re.compile(r"\[([^\]]*)\]|('(?:[^'\\]|\\.)*'|[^.\[]+)")
_CONSTANT = re.compile(r"\s*(\d+|true|false|'[^']*'\.'[^']*')\s*")


def mended(text: str) -> str:
    """omc leaves the quotes within a subscript as they are: 'x['i' + 1].y' becomes 'x'['i' + 1].'y'."""
    pieces, position = [], 0
    while found := _NEXT.search(text, position):
        pieces.append(text[position : found.start()])
        name, position = _name_at(text, found.end()) if found[0] == "'" else (found[0], found.end())
        pieces.append(name)
    return "".join([*pieces, text[position:]])


def _name_at(text: str, position: int) -> tuple[str, int]:
    """From just past its opening quote: the name as Modelica would have it, and where it ends."""
    done, name = "", ""
    while (letter := text[position : position + 1]) != "'":
        if not letter:
            raise ValueError("a name has no end")
        if letter != "[":
            length = 2 if letter == "\\" else 1
            name, position = name + text[position : position + length], position + length
            continue
        subscripts, position = _subscripts_at(text, position + 1)
        if not done and all(_CONSTANT.fullmatch(part) for part in subscripts.split(",")):
            name += "[" + subscripts.replace("'", "").replace(" ", "") + "]"
        else:
            done, name = f"{done}{_steps(name) if done else _quoted(name)}[{subscripts}]", ""
    return done + _steps(name) if done else _quoted(name), position + 1


def unwrapped(name: str) -> str:
    return unquoted(name) if name.startswith("'") else name


def _quoted(name: str) -> str:
    return f"'{name}'"


def _steps(name: str) -> str:
    return "".join(f".'{step}'" for step in name.split(".") if step)


def _subscripts_at(text: str, position: int) -> tuple[str, int]:
    found, depth = "", 0
    while (letter := text[position : position + 1]) != "]" or depth:
        if not letter:
            raise ValueError("a subscript has no end")
        piece, position = _name_at(text, position + 1) if letter == "'" else (letter, position + 1)
        found, depth = found + piece, depth + (letter == "[") - (letter == "]")
    return found, position + 1


class Names:
    """Each scalar of the model under the name that the built-in front end gives it, and the tree that they form."""

    def __init__(self, model: Definition, classes: Sequence[Definition]) -> None:
        self._numbers = {"false": "1", "true": "2"}
        for found in classes:
            items = enumerate(found.items or (), start=1)
            self._numbers |= {f"{found.name}.{item}": str(i) for i, item in items}
        self._tree: dict[Any, Any] = {}
        for element in model.elements:
            *path, last = self._path(name := self.plain(element.name))
            branch = self._tree
            for step in path:
                branch = branch.setdefault(step, {})
            branch[last] = name

    def plain(self, name: str) -> str:
        """With numbers for all subscripts."""
        return re.sub(
            r"\[([^\]]*)\]",
            lambda found: (
                f"[{','.join(self._numbers.get(part.strip(), part.strip()) for part in found[1].split(','))}]"
            ),
            name,
        )

    def _path(self, name: str) -> list[str | int]:
        steps: list[str | int] = []
        for subscripts, field in _STEP.findall(name):
            steps += [field] if field else [int(i) if i.isdigit() else i for i in subscripts.split(",")]
        return steps

    def of_local(self, reference: Reference) -> Reference:
        """A function's arrays stay whole, but an element of one may still be spelt as a name: 'r[2]'.'b'."""
        parts = []
        for name, subscripts in reference.parts:
            found = re.fullmatch(r"(\w+)\[([\d,]+)\]", self.plain(name))
            inside = tuple(syntax.Constant(int(i)) for i in found[2].split(",")) if found else ()
            parts.append((found[1] if found else name, inside + subscripts))
        return Reference(tuple(parts), reference.is_global, reference.place)

    def resolved(self, reference: Reference) -> Expression:
        """A whole array or record is put together from its scalars. Other names are left as they are."""
        (first, subscripts), *rest = reference.parts
        branch: Any = self._tree
        for step in self._path(self.plain(first)):
            if not isinstance(branch, dict) or step not in branch:
                return reference
            branch = branch[step]
        found, place = _assembled(branch, reference.place), reference.place
        for name, own in [("", subscripts), *rest]:
            found = syntax.Field(found, name, place) if name else found
            found = syntax.Index(found, own, place) if own else found
        return found


def _assembled(branch: Any, place: Place) -> Expression:
    if isinstance(branch, str):
        return Reference(((branch, ()),), False, place)
    if all(isinstance(step, int) for step in branch):
        return syntax.Builtin("{}", tuple(_assembled(branch[i], place) for i in sorted(branch)), place)
    return syntax.Record(tuple((step, _assembled(inner, place)) for step, inner in branch.items()), place)
