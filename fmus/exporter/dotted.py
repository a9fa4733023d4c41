"""Modifiers such as c(x.start = 3) rewritten as c(x(start = 3)), since the flattener drops the dotted form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from plantloop.fmus.exporter.source import SourceFile, Token, nesting


@dataclass
class _Modifier:
    head: str
    inner: list["_Modifier"] = field(default_factory=list)
    rest: str = ""


def with_nested_modifiers(file: SourceFile) -> SourceFile:
    """No line after a modification moves."""
    data = file.data
    sentences = (s for found in file.classes for s in found.sentences if s.section in ("public", "protected"))
    for tokens in sorted(
        (span for s in sentences for span in _modifications(s.tokens)), key=lambda span: -span[0].offset
    ):
        if _has_dots(tokens):
            first, last = tokens[0].offset, tokens[-1].offset + 1
            text = _spelt(_parsed(file, tokens)).encode()
            data = (
                data[:first]
                + text
                + b"\n" * (data.count(b"\n", first, last) - text.count(b"\n"))
                + data[last:]
            )
    return file if data == file.data else SourceFile(file.shown, data.decode())


def _modifications(declaration: Sequence[Token]) -> Iterator[Sequence[Token]]:
    """Each outermost (...) that modifies what is declared."""
    is_class = any(token.text in ("model", "block", "record", "connector") for token in declaration[:3])
    is_value, first = False, None
    for i, (depth, token) in enumerate(nesting(declaration)):
        if depth == 0 and token.text in ("=", ",", "if", "annotation"):
            is_value = token.text != "," and not (is_class and token.text == "=")
        elif (depth, token.text) == (1, "(") and not is_value:
            first = i
        elif (depth, token.text) == (0, ")") and first is not None:
            yield declaration[first : i + 1]
            first = None


def _elements(modification: Sequence[Token]) -> Iterator[tuple[str, Sequence[Token]]]:
    """Each with its prefixes apart."""
    first = 1
    for i, (depth, token) in enumerate(nesting(modification)):
        if (depth, token.text) in ((1, ","), (0, ")")):
            element, first, prefixes = modification[first:i], i + 1, ""
            while element and element[0].text in ("each", "final"):
                element, prefixes = element[1:], f"{prefixes}{element[0].text} "
            if element:
                yield prefixes, element


def _has_dots(modification: Sequence[Token]) -> bool:
    elements = (element for _, element in _elements(modification))
    return any(
        [t.text for t in element[1:2]] == ["."] or any(map(_has_dots, _modifications(element)))
        for element in elements
    )


def _parsed(file: SourceFile, modification: Sequence[Token]) -> list[_Modifier]:
    return [_modifier(file, prefixes, element) for prefixes, element in _elements(modification)]


def _modifier(file: SourceFile, prefixes: str, element: Sequence[Token]) -> _Modifier:
    def text(tokens: Sequence[Token]) -> str:
        return (
            file.data[tokens[0].offset : tokens[-1].offset + len(tokens[-1].text.encode())].decode()
            if tokens
            else ""
        )

    if (
        [token.text for token in element[1:2]] == ["."]
        and len(element) > 2
        and element[0].text != "redeclare"
    ):
        return _Modifier(
            prefixes + element[0].text, [_modifier(file, "final " * ("final" in prefixes), element[2:])]
        )
    if inner := next(_modifications(element), None):
        first = element.index(inner[0])
        return _Modifier(
            prefixes + text(element[:first]), _parsed(file, inner), text(element[first + len(inner) :])
        )
    return _Modifier(prefixes + element[0].text, rest=text(element[1:]))


def _spelt(modifiers: Sequence[_Modifier]) -> str:
    """Those of one name are merged."""
    merged: list[_Modifier] = []
    for modifier in modifiers:
        if twin := next(
            (m for m in merged if m.head == modifier.head and not (m.rest and modifier.rest)), None
        ):
            twin.inner, twin.rest = twin.inner + modifier.inner, twin.rest or modifier.rest
        else:
            merged.append(modifier)
    return "(" + ", ".join(f"{m.head}{_spelt(m.inner) if m.inner else ''} {m.rest}" for m in merged) + ")"
