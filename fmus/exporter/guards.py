"""Checks on the text of a model, for what the flattener drops, misreads or refuses without a place."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import pairwise

from plantloop.errors import InputError
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.source import Sentence, SourceClass, Token, nesting
from plantloop.fmus.exporter.syntax import Place

_UNSUPPORTED_KEYWORDS = {"when", "break", "external"}
_UNSUPPORTED_CALLS = {
    *("cardinality", "change", "Clock", "delay", "edge", "initial", "pre", "previous", "reinit", "sample"),
    *("spatialDistribution", "terminal", "terminate"),
}


def with_bases(project: Project, classes: Iterable[SourceClass]) -> list[SourceClass]:
    return _closure(project, classes, lambda found: found.bases)


def mentioned(project: Project) -> list[SourceClass]:
    """The model and every class that its text leads to, nearest first. It may hold too many."""
    return _closure(project, [project.model], _names_in)


def composers(project: Project, variables: Iterable[str]) -> list[SourceClass]:
    """Classes that seem to declare one of the components on these variables' paths."""
    components = {part.partition("[")[0] for name in variables for part in name.split(".")[:-1]}
    models = (found for found in mentioned(project) if found.kind in ("model", "block"))
    return [found for found in models if any(token.text in components for token in found.tokens)]


def _names_in(found: SourceClass) -> Iterable[str]:
    if found.kind == "package":
        return ()
    return dict.fromkeys(token.text for token in found.tokens if token.text.isidentifier())


def _closure(
    project: Project, first: Iterable[SourceClass], leads: Callable[[SourceClass], Iterable[str]]
) -> list[SourceClass]:
    classes = list(dict.fromkeys(first))
    seen: set[str] = set()
    for found in classes:
        for name in [name for name in leads(found) if name not in seen]:
            seen.add(name)
            classes.extend(other for other in project.classes_named(name) if other not in classes)
    return classes


def first_unsupported(classes: Iterable[SourceClass]) -> InputError | None:
    """The refusal for the first construct in these classes that the exporter does not take."""
    for found in classes:
        for i, (token, following) in enumerate(pairwise(found.tokens)):
            place = found.file.place(token.offset)
            is_call = following.text == "(" and found.tokens[i - 1].text not in (".", "Real", "Integer")
            if token.text in _UNSUPPORTED_KEYWORDS:
                return place.unsupported(f'"{token.text}"')
            if token.text in _UNSUPPORTED_CALLS and is_call:
                return place.unsupported(f"{token.text}()")
            if token.text == "algorithm" and found.kind != "function":
                return algorithm_refusal(place)
            if token.text == "der" and is_call and (refusal := _odd_derivative(place, found.tokens[i + 1 :])):
                return refusal
    return None


def algorithm_refusal(place: Place) -> InputError:
    return place.unsupported(
        'an "algorithm" section in a model', "Move it into a function, or use equations."
    )


def _odd_derivative(place: Place, tokens: Sequence[Token]) -> InputError | None:
    end = next((i for i, (depth, _) in enumerate(nesting(tokens)) if depth == 0), 0)
    argument = "".join(token.text for token in tokens[1:end])
    if re.fullmatch(r"\w+(\[\d+\])?(\.\w+(\[\d+\])?)*(\[[^\[\]]*\])?", argument):
        return None
    advice = "Give der() a plain variable, in the component that declares it."
    return place.unsupported(f"der({argument})", advice)


def find(classes: Iterable[SourceClass], name: str) -> Place | None:
    """Where this dotted name is first spelt."""
    parts = re.findall(r"\w+|\.", name)
    for found in classes:
        texts = [token.text for token in found.tokens]
        for i, token in enumerate(found.tokens):
            if parts and texts[i : i + len(parts)] == parts:
                return found.file.place(token.offset)
    return None


def refuse_dropped(classes: Iterable[SourceClass], varying: Collection[str], kept: Collection[Place]) -> None:
    """Refuse what flattening would lose or change in silence. `kept` has the places of surviving asserts."""
    for found in classes:
        for sentence in found.sentences:
            place = found.file.place(sentence.tokens[0].offset)
            if sentence.section == "algorithm" and _names_arguments_of_tuple_call(sentence.tokens):
                what = "a named argument in a call with several outputs"
                raise place.unsupported(what, "Give the arguments in order, without names.")
            called = _called(sentence) if sentence.section == "equation" else None
            is_conditional = any(token.text in varying for part in sentence.conditions for token in part)
            if called == "assert" and is_conditional and place not in kept:
                advice = "Move the condition into it: assert(not condition or ..., message)."
                raise place.unsupported("an assert inside an if-equation on a variable", advice)
            if called not in (None, "assert", "connect", "annotation"):
                raise place.unsupported(f"{called}() as an equation")


def _called(sentence: Sentence) -> str | None:
    """The function's name, if the sentence is nothing but a call."""
    outermost = " ".join(token.text for depth, token in nesting(sentence.tokens) if depth == 0)
    call = re.fullmatch(r'(\w+(?: \. \w+)*) \)(?: ".*| annotation \))?', outermost, re.DOTALL)
    is_clause = call is not None and call[1] in ("if", "elseif", "when", "elsewhen")
    return call[1].replace(" ", "") if call and not is_clause else None


def _names_arguments_of_tuple_call(tokens: Sequence[Token]) -> bool:
    return tokens[0].text == "(" and any(depth == 1 and token.text == "=" for depth, token in nesting(tokens))


def switching_names(classes: Iterable[SourceClass]) -> set[str]:
    """Names in the conditions of conditional components and connections."""
    names: set[str] = set()
    for sentence in (sentence for found in classes for sentence in found.sentences):
        if sentence.section in ("public", "protected"):
            names.update(_condition_of_declaration(sentence.tokens))
        elif sentence.tokens[0].text in ("connect", "assert"):
            names.update(token.text for part in sentence.conditions for token in part)
    return names


def _condition_of_declaration(tokens: Sequence[Token]) -> Iterator[str]:
    """An `if` that no `then` follows: the others belong to if-expressions."""
    outermost = [i for i, (depth, token) in enumerate(nesting(tokens)) if depth == 0 and token.text == "if"]
    for first in outermost:
        rest = [token.text for token in tokens[first + 1 :]]
        if "then" not in rest:
            yield from rest


def tested_names(classes: Iterable[SourceClass]) -> Iterator[str]:
    """Names in the conditions of if-equations and if-expressions."""
    for found in classes:
        depth = 0
        for token in found.tokens:
            depth = 0 if token.text == ";" else depth + {"if": 1, "elseif": 1, "then": -1}.get(token.text, 0)
            if depth > 0:
                yield token.text


def sizing_names(classes: Iterable[SourceClass]) -> set[str]:
    """Names in subscripts, dimensions and the ranges of for-loops."""
    names: set[str] = set()
    for sentence in (
        sentence for found in classes if found.kind != "function" for sentence in found.sentences
    ):
        brackets, in_range = 0, False
        for token in sentence.tokens:
            brackets += {"[": 1, "]": -1}.get(token.text, 0)
            in_range = in_range or token.text == "for"
            if brackets or in_range:
                names.add(token.text)
    return names


def outer_names(classes: Iterable[SourceClass]) -> Iterator[str]:
    """Names in the declarations of `outer` components."""
    for sentence in (sentence for found in classes for sentence in found.sentences):
        words = [token.text for depth, token in nesting(sentence.tokens) if depth == 0]
        if "outer" in words and "inner" not in words:
            yield from words
