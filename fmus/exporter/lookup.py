"""Refusing the names that the flattener would look up in the wrong scope."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from plantloop.fmus.exporter import guards, values
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.source import SourceClass, Token, matches, nesting

_BUILT_IN = {
    *values.FUNCTIONS,
    "ceil",
    "div",
    "fill",
    "floor",
    "integer",
    "linspace",
    "mod",
    "ones",
    "rem",
    "size",
    "zeros",
}


def refuse_confusions(project: Project, used: Sequence[SourceClass]) -> None:
    _refuse_namesake_functions(project, used)
    _refuse_related_packages(project, used)
    _refuse_captures(project, used)


def _resolved(project: Project, scope: SourceClass, name: str) -> SourceClass | None:
    """The class of this name in the scope, its bases, or the classes around it."""
    namesakes = {found.name: found for found in project.classes_named(name)}
    parts = scope.name.split(".")
    scopes = [base.name for base in guards.with_bases(project, [scope])] if namesakes else []
    scopes += [".".join(parts[:length]) for length in reversed(range(len(parts)))]
    return next(filter(None, (namesakes.get(f"{outer}.{name}".lstrip(".")) for outer in scopes)), None)


def _refuse_namesake_functions(project: Project, used: Sequence[SourceClass]) -> None:
    """Calls that are spelt alike in two models all go to one function."""
    meanings: dict[str, str] = {}
    for found, token, call in matches(used, r"(?<!\. )\b(\w+)((?: \. \w+)*) \("):
        target = _resolved(project, found, call[1])
        if target is None or target.kind not in ("function", "package"):
            continue
        place, spelt = found.file.place(token.offset), (call[1] + call[2]).replace(" ", "")
        if spelt in _BUILT_IN:
            raise place.unsupported(
                f"a function of your own named {spelt}", "Rename it, or call it by its full name."
            )
        words = [part.text for part in target.tokens if not part.text.startswith('"')]
        meaning = "".join(words) if target.is_short else target.name
        if found.kind != "function" and meanings.setdefault(spelt, meaning) != meaning:
            raise place.unsupported(
                f"calling two different functions as {spelt}()", "Call them by their full names."
            )


def _refuse_related_packages(project: Project, used: Sequence[SourceClass]) -> None:
    """A constant that one package modifies by `extends` leaks into its base, if both are in use."""
    words = {
        b.text
        for found in used
        for a, b in pairwise(found.tokens)
        if a.text not in ("constrainedby", "extends")
    }
    words |= {part for found in used if found.kind != "package" for part in found.name.split(".")[:-1]}
    packages = [
        found for found in guards.mentioned(project) if found.kind == "package" and found.short_name in words
    ]
    for package in packages:
        line = guards.with_bases(project, [package])
        for found, token, _ in matches(line, r"\bextends (?:\w+ \. )*\w+ \("):
            bases = guards.with_bases(project, [found])[1:]
            if base := next(
                (base for base in bases if base.short_name in words and not base.is_partial), None
            ):
                what = (
                    f"using both the package {base.short_name} and {package.short_name}, which modifies it,"
                )
                raise found.file.place(token.offset).unsupported(what, "Let both extend one partial package.")


def _refuse_captures(project: Project, used: Sequence[SourceClass]) -> None:
    """An inherited equation takes a name from the class that inherits it, before one from around its own."""
    for heir in (found for found in used if found.bases and found.kind not in ("package", "function")):
        line = guards.with_bases(project, [heir])
        declared = {name for found in line for name in _declared(found)}
        for base in line[1:]:
            own = {name for found in guards.with_bases(project, [base]) for name in _declared(found)}
            own |= {a.text for a, b in pairwise(base.tokens) if b.text == "in"}
            for token in _in_equations(base):
                if token.text in declared - own:
                    what = f'the name "{token.text}", which {heir.short_name} also declares,'
                    raise base.file.place(token.offset).unsupported(what, "Write its full name here.")


def _declared(found: SourceClass) -> Iterator[str]:
    for sentence in found.sentences:
        if sentence.section in ("public", "protected") and not {"extends", "import"} & {
            t.text for t in sentence.tokens[:2]
        }:
            is_value = False
            for depth, token in nesting(sentence.tokens):
                if depth == 0 and token.text in ("=", ",", "if"):
                    is_value = token.text != ","
                elif (
                    depth == 0 and not is_value and token.text.isidentifier() and token.text not in _NOT_NAMES
                ):
                    yield token.text


_NOT_NAMES = {"annotation", "initial", "Integer"}


def _in_equations(found: SourceClass) -> Iterator[Token]:
    for sentence in (sentence for sentence in found.sentences if sentence.section == "equation"):
        texts = ["", *(token.text for token in sentence.tokens), ""]
        for i, token in enumerate(sentence.tokens):
            if token.text == "annotation":
                break
            is_named_argument = texts[i] in ("(", ",") and texts[i + 2] == "="
            if texts[i] != "." and texts[i + 2] not in ("(", ".") and not is_named_argument:
                yield token
