"""Making the flattener speak up about connections that it would get wrong.

It has a weak evaluator for the subscripts and conditions of `connect`. Where that fails, it silently connects
the whole array, or takes every branch. Where the same evaluator fails on the range of a for-loop, it raises an
error. So before each such `connect` we put loops that connect nothing, but fail exactly when it would go wrong.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from plantloop.errors import InputError
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.source import Sentence, SourceFile, Token, nesting

PROBE = "Plantloop__probe"
_SUBSCRIPT_ADVICE = "Use whole numbers, loop indices and Integer parameters that are given as numbers."
_CONDITION_ADVICE = (
    "Test a Boolean or Integer parameter that is given as a plain value, or use conditional components."
)


def refusal(project: Project, message: str) -> InputError | None:
    """The error that a probe in the flattener's message stands for."""
    if not (probe := re.search(rf"{PROBE}_(subscript|condition)_(\d+)_(\d+)", message)):
        return None
    place = replace(list(project.files.values())[int(probe[2])].place(0), line=int(probe[3]))
    if probe[1] == "subscript":
        return place.unsupported("this kind of subscript in connect()", _SUBSCRIPT_ADVICE)
    return place.unsupported("this kind of condition around connect()", _CONDITION_ADVICE)


def with_probes(project: Project, file: SourceFile) -> SourceFile:
    """The file with the probes added. No line moves."""
    number = [other.shown for other in project.files.values()].index(file.shown)
    connects = (
        s
        for found in file.classes
        for s in found.sentences
        if [t.text for t in s.tokens[:2]] == ["connect", "("]
    )
    data = file.data
    for sentence in sorted(connects, key=lambda sentence: -sentence.tokens[0].offset):
        offset = sentence.tokens[0].offset
        probes = "".join(_probes(sentence, f"{number}_{file.place(offset).line}"))
        data = data[:offset] + probes.encode() + data[offset:]
    return file if data == file.data else SourceFile(file.shown, data.decode())


def _probes(sentence: Sentence, tag: str) -> Iterator[str]:
    length = next((i for i, (depth, _) in enumerate(nesting(sentence.tokens)) if i and not depth), 0) + 1
    call = sentence.tokens[:length]
    body = f"loop {_spelt(call)}; end for;"
    unknowable = "1:size({1}, 1)"
    for subscript in _subscripts(call):
        words = {token.text for token in subscript}
        if words & {"end", "{"}:
            yield f"for {PROBE}_subscript_{tag} in {unknowable} {body} "
        elif ":" not in words and not _spelt(subscript).isdigit():
            yield f"for {PROBE}_subscript_{tag} in ({_spelt(subscript)}):({_spelt(subscript)}) - 1 {body} "
    # A connection to an element that is not there is dropped too. This assert carries the subscript to `decode`.
    for path, subscript in re.findall(r"[(,] ((?:\w+ \. )*\w+) \[ ([^][:,{]*) \]", _spelt(call)):
        if "end" not in subscript.split():
            yield f'assert(time > ({subscript}), "{PROBE} {path.replace(" ", "")}"); '
    for condition in map(_spelt, sentence.conditions):
        yield f"if ({condition}) and not ({condition}) then for {PROBE}_condition_{tag} in {unknowable} {body} end if; "


def _subscripts(call: Sequence[Token]) -> Iterator[Sequence[Token]]:
    first = 0
    for i, (depth, token) in enumerate(nesting(call)):
        if (depth, token.text) in ((2, ","), (1, "]")):
            yield call[first:i]
        if depth == 2 and token.text in "[,":
            first = i + 1


def _spelt(tokens: Sequence[Token]) -> str:
    return re.sub(r"\. (?=[-+*/^])", ".", " ".join(token.text for token in tokens)).replace("< >", "<>")
