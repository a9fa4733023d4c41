"""Modelica text as a row of tokens, with a position in it."""

import re
from bisect import bisect_right
from collections.abc import Callable
from functools import cache

from plantloop.errors import InputError
from plantloop.fmus.exporter.syntax import Place

_TOKEN = re.compile(
    r"""(?:\s+ | //[^\n]* | /\*.*?\*/)*+
    ( [A-Za-z_]\w* | "(?:[^"\\]+|\\.)*+" | '(?:[^'\\\n]+|\\.)*+' | (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?
    | [:=<>]= | <> | \.[-+*/^] | /\* | . | \Z )""",
    re.DOTALL | re.VERBOSE | re.ASCII,
)
_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """algorithm and annotation block break class connect connector constant constrainedby discrete each else
        elseif elsewhen encapsulated end enumeration equation expandable extends external false final flow for
        function if import impure in initial inner input loop model not operator or outer output package parameter
        partial protected public record redeclare replaceable return stream then true type when while within""",
    )
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "\a", "b": "\b", "f": "\f", "v": "\v"}
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def unquoted(token: str) -> str:
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1], flags=re.DOTALL)


def is_name(token: str) -> bool:
    if token.startswith("'"):
        return len(token) > 2
    return token.isidentifier() and token.isascii() and token not in _KEYWORDS


def is_text(token: str) -> bool:
    return len(token) > 1 and token[0] == '"'


class Tokens:
    """`next` is the token that comes now, and is empty at the end. `shown` is the file's path for messages."""

    def __init__(self, shown: str, text: str, renamed: Callable[[str], str] = str) -> None:
        self.renamed = renamed
        found = list(_TOKEN.finditer(text))
        self.texts = [match[1] for match in found] + ["", ""]
        self._offsets = [match.start(1) for match in found]
        self._line_starts = [0, *(match.end() for match in re.finditer("\n", text.rstrip()))]
        self._place_of = cache(lambda line: Place(shown, line))
        self.position, self.next = 0, self.texts[0]

    @property
    def place(self) -> Place:
        return self._place_of(bisect_right(self._line_starts, self._offsets[self.position]))

    @property
    def after_next(self) -> str:
        return self.texts[self.position + 1]

    def take(self) -> str:
        if not (taken := self.next):
            raise self.unexpected()
        self.position += 1
        self.next = self.texts[self.position]
        return taken

    def accept(self, *texts: str) -> str:
        """Takes the next token if it is one of these."""
        return self.take() if self.next in texts else ""

    def expect(self, *texts: str) -> None:
        for text in texts:
            if not self.accept(text):
                raise self.unexpected(f'"{text}"')

    def name(self) -> str:
        if not is_name(self.next):
            raise self.unexpected("a name")
        return self.renamed(self.take())

    def skip_argument(self) -> None:
        """Up to the comma or bracket that ends it."""
        depth = 0
        while depth or self.next not in (",", ")"):
            depth += _DEPTH.get(self.take(), 0)

    def unexpected(self, wanted: str = "") -> InputError:
        known = {"": "end of the file", '"': "text with no end", "/*": "comment with no end"}
        found = known.get(self.next) or ("text" if is_text(self.next) else f'"{self.next}"')
        instead = f", where {wanted} should be" if wanted else ""
        return self.place.error(f"this is not valid Modelica: unexpected {found}{instead}")
