"""Refusing the modifications that the flattener would ignore in silence."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from plantloop.errors import unknown
from plantloop.fmus.exporter import guards
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.source import SourceClass, Token, matches, nesting

_ATTRIBUTES = {
    *(
        "start",
        "fixed",
        "min",
        "max",
        "nominal",
        "unit",
        "displayUnit",
        "quantity",
        "stateSelect",
        "unbounded",
    ),
    *("each", "final"),
}
_NAME = r"(?:\. )?(?:\w+ \. )*(\w+)"


def refuse_ignored(project: Project, used: Sequence[SourceClass], functions: Collection[str]) -> None:
    """`used` are the classes behind the flat model, and `functions` the names of its functions."""
    for found, token, _ in matches(used, rf"\bconstrainedby {_NAME} \("):
        advice = "Put it on the declaration, and on each redeclaration."
        raise found.file.place(token.offset).unsupported("a modifier after constrainedby", advice)

    bound: dict[str, set[str]] = {}
    prefixes = r"\b(redeclare )?(?:final |replaceable |each )*"
    short_class = rf"{prefixes}(model|block|package|function|record) (\w+) = {_NAME}( \()?"
    for found, token, match in matches(used, short_class):
        is_redeclared, kind, name, target, is_modified = match.groups()
        place = found.file.place(token.offset)
        if is_modified and (is_redeclared or kind in ("package", "function")):
            advice = "Write a class that extends it with the modifier, and name that."
            raise place.unsupported(f"a modifier in this short definition of the {kind} {name}", advice)
        if (
            is_redeclared
            and kind == "package"
            and target != name
            and any(matches(used, rf"\b{name} \. \w+ \("))
        ):
            bound.setdefault(name, set()).add(target)
            if len(bound[name]) > 1 or any(function.startswith(f"{name}.") for function in functions):
                what = f"calling functions of the package {name} where components declare it differently"
                raise place.unsupported(what, "Give each its own component class, or all the same package.")
    _refuse_constant_records(project, used)
    for found in guards.mentioned(project):
        if (
            found.is_short
            and found.kind in ("model", "block", "record")
            and _has_names_in_values(found.tokens)
        ):
            what = f"a modifier that is not a plain value in the short definition of {found.short_name}"
            raise found.place.unsupported(what, "Write a class that extends it, or modify its components.")


def _has_names_in_values(definition: Sequence[Token]) -> bool:
    inside = [token for depth, token in nesting(definition) if depth]
    words = (a.text for a, b in pairwise([*inside, Token(")", 0)]) if b.text not in ("=", "("))
    return any(word.isidentifier() and word not in ("true", "false", "each", "final") for word in words)


def refuse_overruled_records(used: Sequence[SourceClass], records: Collection[str]) -> None:
    """A modifier of a record's field wins over a value for the whole record, even one from further out.

    The first of `used` is the model itself.
    """
    for name in records:
        for found, token, _ in matches(used, rf"(?<=[(,] )(?:each |final )*{re.escape(name)} ="):
            # The model's own record of that name is the source of the value, as in part(data = data).
            modified = (
                match
                for other in used
                if other is not found
                for _, _, match in matches([other], rf"(\S+) {re.escape(name)} \(")
                if other is not used[0] or match[1] in ("(", ",", "each", "final")
            )
            if any(modified):
                what = f"giving the record {name} a whole value here, and modifying its fields elsewhere,"
                raise found.file.place(token.offset).unsupported(what, "Do only one of the two.")


def copied_records(used: Sequence[SourceClass], records: Collection[str]) -> set[str]:
    """The records that are passed whole to a component, which then has a copy of their values."""
    pattern = r"[(,] (?:each |final )*(\w+) = ([\w .\[\]]+) (?=[,)])"
    passed = (match[2] for _, _, match in matches(used, pattern) if match[1] in records)
    return {word for value in passed for word in value.split() if word in records}


def _refuse_constant_records(project: Project, used: Sequence[SourceClass]) -> None:
    """A field of a package's constant record reads as the record's default."""
    words = {token.text for found in used for token in found.tokens}
    files = (file for file in project.files.values() if b"constant" in file.data)
    packages = (found for file in files for found in file.classes if found.kind == "package")
    for found, token, match in matches(packages, rf"\bconstant {_NAME} (\w+) [(=\[]"):
        is_used = match[2] in words and (
            found.short_name in words or any(c.name.startswith(f"{found.name}.") for c in used)
        )
        if is_used and any(other.kind == "record" for other in project.classes_named(match[1])):
            advice = "Use plain constants, or a parameter record in the model."
            raise found.file.place(token.offset).unsupported(
                f"the constant record {match[2]} in a package", advice
            )


def refuse_misspelt(project: Project, used: Iterable[SourceClass], declared: Iterable[str]) -> None:
    """The flattener ignores a modifier of nothing, if it is nested or on an extends clause."""
    known = _ATTRIBUTES | {part for name in declared for part in re.findall(r"\w+|'.*?'", name)}
    for found in used:
        for token in _modifier_names(found):
            if token.text not in known and not _is_declared(project, token.text):
                raise found.file.place(token.offset).error(unknown("part to modify named", token.text, known))


def _is_declared(project: Project, name: str) -> bool:
    """A class, or part of a component that is switched off, is declared without being in the flat model."""
    files = (file for file in project.files.values() if name.encode() in file.data)
    for found in (found for file in files for found in file.classes):
        uses = {token for token in found.tokens if token.text == name}
        if found.short_name == name or (uses and uses - set(_modifier_names(found))):
            return True
    return False


def _modifier_names(found: SourceClass) -> Iterator[Token]:
    for sentence in (sentence for sentence in found.sentences if sentence.section in ("public", "protected")):
        skipping = None  # the depth of a value, subscript or redeclaration, and the token that ends it
        for depth, token in nesting(sentence.tokens):
            if skipping is not None:
                if depth < skipping[0] or (depth, token.text) == skipping:
                    skipping = None
            elif token.text in ("=", "[", "if", "annotation", "redeclare", "replaceable", "break"):
                skipping = depth, "]" if token.text == "[" else ","
            elif depth and token.text.isidentifier():
                yield token
