"""Arithmetic and conditions on signals, read into a tree. The text is never handed to Python."""

import math
import re
from collections.abc import Container, Iterator
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, NoReturn

from pydantic import PlainValidator

from plantloop.errors import InputError, unknown
from plantloop.harness.formats.document import NUMBER
from plantloop.harness.formats.spec import refusal, shown

MOST_LETTERS, MOST_DEPTH = 2000, 50
RELATIONS = ("<=", ">=", "==", "!=", "<", ">")
LOGIC = ("and", "or", "not")
_ONE = "abs sign sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh floor ceil round"
# The least and the most arguments that each takes.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(_ONE.split(), (1, 1)),
    **dict.fromkeys(("atan2", "hypot", "mod"), (2, 2)),
    **dict.fromkeys(("min", "max"), (2, math.inf)),
    **dict.fromkeys(("clip", "if"), (3, 3)),
}
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_PART = r"[^\W\d]\w*(?:\[\d+(?:,\d+)*\])*"
_NAME = rf"{_PART}(?:\.{_PART})*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    rf"|(?P<name>der\({_NAME}\)|{_NAME})|(?P<sign>\*\*|[<>=!]=|[-+*/^%<>(),])"
)
_HYPHENATED = re.compile(r"(?:-[\w.\[\],]*[\w\]])+")
_SLIPS = {"=": "To compare, write ==", "&": "Write and", "|": "Write or", "!": "Write not", "~": "Write not"}
_SLIPS |= {"≤": "Write <=", "≥": "Write >=", "−": "Write -", "×": "Write *", "·": "Write *"}
_PLAIN_COMPARISON = re.compile(rf"\s*([^<>=!]+?)\s*({'|'.join(RELATIONS)})\s*([^<>=!]+?)\s*")


class Node(NamedTuple):
    """A "number" or a "signal" with its `value`, or an operator or a function of its `parts`. `text` is its own."""

    kind: str
    text: str
    parts: tuple["Node", ...] = ()
    value: Any = None
    depth: int = 0

    @property
    def is_condition(self) -> bool:
        return self.kind in (*RELATIONS, *LOGIC)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def signals(self) -> list[str]:
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "signal"))


class Expression(NamedTuple):
    """What a text means can depend on the names that a run has, as a-b does. So it is read again with those.

    One that `may_be_plain` may also be a comparison of two whole names, whatever letters those have.
    """

    text: str
    is_condition: bool = False
    may_be_plain: bool = False

    def __str__(self) -> str:
        parts = _PLAIN_COMPARISON.fullmatch(self.text) if self.may_be_plain else None
        if parts:  # so that the name of a requirement does not depend on its spacing
            return f"{parts[1]} {parts[2]} {format(float(parts[3]), 'g') if NUMBER.fullmatch(parts[3]) else parts[3]}"
        return " ".join(self.text.split())

    def tree(self, known: Container[str] = ()) -> Node:
        if self.may_be_plain and (parts := _PLAIN_COMPARISON.fullmatch(self.text)):
            left, relation, right = parts.groups()
            is_number = bool(NUMBER.fullmatch(right))
            if left in known and (is_number or right in known):
                other = (
                    Node("number", right, (), float(right)) if is_number else Node("signal", right, (), right)
                )
                return Node(relation, str(self), (Node("signal", left, (), left), other))
        return _Parser(self.text, known).whole(is_condition=self.is_condition)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class _Parser:
    """From the loosest binding to the tightest: or, and, not, comparisons, + -, * / %, a sign, and ^."""

    def __init__(self, text: str, known: Container[str]) -> None:
        if len(text) > MOST_LETTERS:
            raise InputError(f"it is longer than the limit of {MOST_LETTERS} characters")
        self._text, self._known, self._nesting = re.sub(r"\s", " ", text), known, 0
        self._token = self._before = _Token("end", "", 0, 0)
        self._advance()

    def _refuse(self, cause: str, at: int | None = None) -> NoReturn:
        at = self._token.start if at is None else at
        first = max(0, at - 60)
        raise InputError(f"{cause}\n  {self._text[first : at + 40]}\n  {' ' * (at - first)}^")

    def _advance(self) -> None:
        text, self._before = self._text, self._token
        start = len(text) - len(text[self._token.end :].lstrip())
        if start == len(text):
            self._token = _Token("end", "", start, start)
            return
        if not (found := _TOKEN.match(text, start)):
            self._refuse(
                f'"{text[start]}" has no meaning here'
                + f". {_SLIPS.get(text[start])}" * (text[start] in _SLIPS),
                start,
            )
        kind, end = str(found.lastgroup), found.end()
        word = found[kind]
        if kind == "name" and (more := _HYPHENATED.match(text, end)):
            pieces = (word + more[0]).split("-")
            names = ("-".join(pieces[:count]) for count in range(len(pieces), 1, -1))
            word = next((name for name in names if name in self._known), word)
            end = start + len(word)
        self._token = _Token("sign" if kind == "name" and word in LOGIC else kind, word, start, end)

    def _takes(self, *signs: str) -> bool:
        if is_there := self._token.kind == "sign" and self._token.text in signs:
            self._advance()
        return is_there

    def _node(self, kind: str, start: int, *parts: Node, value: Any = None) -> Node:
        if (depth := 1 + max((part.depth for part in parts), default=0)) > MOST_DEPTH:
            self._refuse(
                f"it is deeper than the limit of {MOST_DEPTH} levels. Give a part of it a name under signals",
                start,
            )
        return Node(kind, " ".join(self._text[start : self._before.end].split()), parts, value, depth)

    def _condition(self, node: Node, start: int) -> Node:
        """A signal alone may be a switch. Arithmetic would be true nearly always."""
        if not (node.is_condition or node.kind == "signal" or node.text in ("true", "false")):
            self._refuse(f'"{node.text}" is a number, not a condition. Compare it with something', start)
        return node

    def whole(self, *, is_condition: bool) -> Node:
        start, node = self._token.start, self._logic("or")
        if self._token.kind != "end":
            hint = ". A name with a space in it goes between backticks" * (
                self._token.kind in ("name", "number")
            )
            hint = ". A number has a decimal point, not a comma" if self._token.text == "," else hint
            self._refuse(f'expected an operator or the end, not "{self._token.text}"{hint}')
        if is_condition and not node.signals:
            self._refuse("it names no signal, so no run could change it", start)
        return self._condition(node, start) if is_condition else node

    def _logic(self, word: str) -> Node:
        starts, parts = list[int](), list[Node]()
        while not parts or self._takes(word):
            starts.append(self._token.start)
            parts.append(self._logic("and") if word == "or" else self._negation())
        return (
            parts[0] if len(parts) == 1 else self._node(word, starts[0], *map(self._condition, parts, starts))
        )

    def _negation(self) -> Node:
        starts = [self._token.start]
        while self._takes("not"):
            starts.append(self._token.start)
        node = self._comparison()
        for start, inner in reversed(list(pairwise(starts))):
            node = self._node("not", start, self._condition(node, inner))
        return node

    def _comparison(self) -> Node:
        """As in mathematics, a < b < c means both."""
        first = start = self._token.start
        left, links = self._chain("+", "-"), []
        while self._takes(*RELATIONS):
            relation, following = self._before.text, self._token.start
            right = self._chain("+", "-")
            links.append(self._node(relation, start, left, right))
            left, start = right, following
        return self._node("and", first, *links) if len(links) > 1 else next(iter(links), left)

    def _chain(self, *signs: str) -> Node:
        def operand() -> Node:
            return self._chain("*", "/", "%") if "+" in signs else self._signed()

        start, node = self._token.start, operand()
        while self._takes(*signs):
            node = self._node(self._before.text.replace("%", "mod"), start, node, operand())
        return node

    def _signed(self) -> Node:
        start, self._nesting = self._token.start, self._nesting + 1
        if self._nesting > MOST_DEPTH:
            self._refuse(f"it is deeper than the limit of {MOST_DEPTH} levels")
        if self._takes("-", "+"):
            node = (
                self._node("negative", start, self._signed()) if self._before.text == "-" else self._signed()
            )
        else:
            node = self._atom()
            node = self._node("^", start, node, self._signed()) if self._takes("^", "**") else node
        self._nesting -= 1
        return node

    def _atom(self) -> Node:
        kind, word, start, _ = self._token
        if self._takes("("):
            node = self._logic("or")
            self._close(start)
            return node
        if kind in ("sign", "end"):
            self._refuse(
                "expected a signal, a number or a bracket" + (f', not "{word}"' if word else " here")
            )
        self._advance()
        if kind == "number":
            if not math.isfinite(float(word)):
                self._refuse("this number is too large", start)
            return self._node("number", start, value=float(word))
        if kind == "name" and self._takes("("):
            return self._call(word, start)
        if kind == "name" and word.lower() in _CONSTANTS and word not in self._known:
            return self._node("number", start, value=_CONSTANTS[word.lower()])._replace(text=word.lower())
        return self._node("signal", start, value=word)

    def _call(self, name: str, start: int) -> Node:
        if name not in FUNCTIONS:
            self._refuse(unknown("function", name, FUNCTIONS).removesuffix("."), start)
        opened, first, parts = self._before.start, self._token.start, [self._logic("or")]
        while self._takes(","):
            parts.append(self._logic("or"))
        self._close(opened)
        least, most = FUNCTIONS[name]
        if not least <= len(parts) <= most:
            self._refuse(
                f"{name} takes {least}{' or more' * (most > least)} arguments, not {len(parts)}", start
            )
        if name == "if":
            self._condition(parts[0], first)
        return self._node(name, start, *parts)

    def _close(self, opened: int) -> None:
        if self._token.kind == "end":
            self._refuse("this bracket is never closed", opened)
        if not self._takes(")"):
            self._refuse(f'expected an operator or a closing bracket, not "{self._token.text}"')


def _checked(value: Any, *, is_condition: bool, may_be_plain: bool = False) -> Expression:
    if not isinstance(value, str):
        example = (
            'a condition such as "level > 0.6"' if is_condition else 'an expression such as "target - level"'
        )
        raise refusal(f"expected {example}, not {shown(value)}")
    found = Expression(value, is_condition, may_be_plain)
    try:
        found.tree(_CONSTANTS)
    except InputError as error:
        if not (may_be_plain and _PLAIN_COMPARISON.fullmatch(value)):  # or only the run's names can tell
            raise refusal(str(error)) from None
    return found


def _spelt(**kind: bool) -> PlainValidator:
    return PlainValidator(lambda value: _checked(value, **kind), json_schema_input_type=str)


Formula = Annotated[Expression, _spelt(is_condition=False)]
Condition = Annotated[Expression, _spelt(is_condition=True)]
PlainCondition = Annotated[Expression, _spelt(is_condition=True, may_be_plain=True)]
