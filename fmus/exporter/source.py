"""Modelica text as tokens and classes: enough to name models and to point at places, not a parser."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from plantloop.fmus.exporter.syntax import Place

_TOKEN = re.compile(
    rb"""\s+ | //[^\n]* | /\*.*?\*/
    | ( "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | [A-Za-z_]\w* | \d+\.?\d*(?:[eE][+-]?\d+)? | [:=<>]= | . )""",
    re.DOTALL | re.VERBOSE,
)
_CLASS_KINDS = {"block", "class", "connector", "function", "model", "operator", "package", "record", "type"}
_SECTIONS = {"algorithm", "equation", "protected", "public"}
_HEAD_ENDS = {
    "if": "then",
    "elseif": "then",
    "when": "then",
    "elsewhen": "then",
    "for": "loop",
    "while": "loop",
}
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Token(NamedTuple):
    text: str
    offset: int


class Sentence(NamedTuple):
    """A declaration, equation or statement, with the conditions of the if-clauses around it."""

    section: str
    tokens: Sequence[Token]
    conditions: Sequence[Sequence[Token]]


def nesting(tokens: Sequence[Token]) -> Iterator[tuple[int, Token]]:
    """Each token with the number of brackets open after it."""
    depth = 0
    for token in tokens:
        depth += _DEPTH.get(token.text, 0)
        yield depth, token


class SourceFile:
    """`shown` is the path for messages. Offsets count UTF-8 bytes, as the flattener's do."""

    def __init__(self, shown: str, text: str) -> None:
        self.shown = shown
        self.data = text.encode()

    def place(self, offset: int) -> Place:
        return Place(self.shown, bisect_right(self._line_starts, offset))

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer(rb"\n", self.data))]

    @cached_property
    def tokens(self) -> list[Token]:
        found = (match for match in _TOKEN.finditer(self.data) if match[1])
        return [Token(match[1].decode(errors="replace"), match.start()) for match in found]

    @cached_property
    def within(self) -> str:
        texts = [token.text for token in self.tokens[:200]]
        return "".join(texts[1 : texts.index(";")]) if texts[:1] == ["within"] and ";" in texts else ""

    @cached_property
    def classes(self) -> list["SourceClass"]:
        found: list[SourceClass] = []
        open_classes: list[SourceClass] = []
        tokens, texts = self.tokens, [token.text for token in self.tokens] + [""] * 4
        i = 0
        while i < len(tokens):
            named = i + 2 if texts[i + 1] == "extends" else i + 1
            if texts[i] in _CLASS_KINDS and texts[named] not in _CLASS_KINDS and texts[named + 1] != "(":
                outer = open_classes[-1].name if open_classes else self.within
                name = f"{outer}.{texts[named]}".lstrip(".")
                opened = SourceClass(self, name, texts[i], texts[i - 1] == "partial", tokens[i].offset)
                found.append(opened)
                if texts[named + 1] != "=":
                    open_classes.append(opened)
                    i = named + 1
                    continue
                opened.tokens = [Token("extends", tokens[i].offset), *_short_definition(tokens, named + 2)]
            if open_classes and texts[i] == "end" and texts[i + 1] == open_classes[-1].short_name:
                open_classes.pop()
                i += 1
            elif open_classes:
                open_classes[-1].tokens.append(tokens[i])
            i += 1
        return found


def _short_definition(tokens: Sequence[Token], first: int) -> Iterator[Token]:
    for depth, token in nesting(tokens[first : first + 2000]):
        if depth < 0 or (depth == 0 and token.text in ";,"):
            return
        yield token


@dataclass(eq=False)
class SourceClass:
    """`tokens` leaves out those of the classes nested in this one."""

    file: SourceFile
    name: str
    kind: str
    is_partial: bool
    offset: int
    tokens: list[Token] = field(default_factory=list)

    @property
    def short_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def is_short(self) -> bool:
        """Whether it is defined as `A = B(...)`. Its tokens then read `extends B(...)`."""
        return bool(self.tokens) and self.tokens[0].offset == self.offset

    @property
    def place(self) -> Place:
        return self.file.place(self.offset)

    @property
    def description(self) -> str:
        first = self.tokens[0].text if self.tokens else ""
        return re.sub(r"\\(.)", r"\1", first[1:-1]) if first.startswith('"') else ""

    @property
    def experiment(self) -> dict[str, float]:
        """The numbers in its `experiment` annotation."""
        text = "".join(token.text for token in self.tokens if not token.text.startswith('"'))
        settings = re.search(r"[(,]experiment\(([^()]*)\)", text)
        pairs = re.findall(r"(\w+)=([+-]?\d+\.?\d*(?:[eE][+-]?\d+)?)(?:,|$)", settings[1] if settings else "")
        return {name: float(value) for name, value in pairs}

    @cached_property
    def bases(self) -> set[str]:
        """The last part of the name of each class that it extends."""
        text = " ".join(token.text for token in self.tokens if not token.text.startswith('"'))
        return set(re.findall(r"\bextends (?:\. )?(?:\w+ \. )*(\w+)", text))

    @cached_property
    def sentences(self) -> list[Sentence]:
        found: list[Sentence] = []
        section = "public"
        clauses: list[list[list[Token]]] = []
        pending: list[Token] = []
        for depth, token in nesting(self.tokens):
            head = pending[0].text if pending else ""
            if depth == 0 and token.text in _SECTIONS:
                section, pending = token.text, []
            elif token.text == "else" and not pending:
                continue
            elif depth == 0 and token.text == _HEAD_ENDS.get(head):
                if not head.startswith("else"):
                    clauses.append([])
                if head.endswith("if") and clauses:
                    clauses[-1].append(pending[1:])
                found.append(Sentence(section, pending, ()))
                pending = []
            elif depth == 0 and token.text == ";":
                if head == "end":
                    del clauses[-1:]
                elif pending:
                    found.append(Sentence(section, pending, [part for clause in clauses for part in clause]))
                pending = []
            else:
                pending.append(token)
        return found


def matches(
    classes: Iterable[SourceClass], pattern: str
) -> Iterator[tuple[SourceClass, Token, re.Match[str]]]:
    """Where the pattern matches a class's tokens, which are joined by single spaces."""
    for found in classes:
        text = " ".join('""' if token.text[0] in "\"'" else token.text for token in found.tokens)
        for match in re.finditer(pattern, text):
            yield found, found.tokens[text.count(" ", 0, match.start())], match
