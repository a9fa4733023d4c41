"""YAML read as its author meant it, with the line of every value.

Scalars follow YAML 1.2, so `on` is a name and `1e-3` a number. Keys are always text.
"""

import math
import os
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import yaml

from plantloop.errors import InputError
from plantloop.files import read_text

MOST_BYTES = 16 * 2**20
MOST_DEPTH = 50
MOST_VALUES = 1_000_000

Keys: TypeAlias = tuple[str | int, ...]

_WORDS: dict[str, Any] = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
    ".nan": math.nan,
}
_UNSEEN = {"\t": ". Indent with spaces, not tabs", "\xa0": ". Replace its no-break spaces with plain ones"}
_WHOLE = re.compile(r"[-+]?[0-9]{1,300}")
NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class LocatedError(InputError):
    """An input error whose message already begins with its place."""


class Line(NamedTuple):
    file: str
    number: int

    def __str__(self) -> str:
        return f"{self.file}:{self.number}"


# A line of the document, one of another file, or the words for an origin that is no file.
Place: TypeAlias = int | Line | str


@dataclass(frozen=True)
class Where:
    """A place in a document. `places` has the origin of the paths in it, and `blanks` those with no value."""

    file: str
    places: Mapping[Keys, Place] = field(default_factory=dict, repr=False)
    keys: Keys = ()
    blanks: Container[Keys] = field(default=(), repr=False)

    def at(self, *keys: str | int) -> "Where":
        return Where(self.file, self.places, self.keys + keys, self.blanks)

    @property
    def is_blank(self) -> bool:
        return self.keys in self.blanks

    @property
    def is_overridden(self) -> bool:
        """Whether this very value was set from outside the files."""
        return isinstance(self.places.get(self.keys), str)

    def __str__(self) -> str:
        known = (self.keys[:length] for length in range(len(self.keys), -1, -1))
        place = next((self.places[keys] for keys in known if keys in self.places), None)
        place = Line(self.file, place) if isinstance(place, int) else place
        start = f"{self.file}: {place}" if isinstance(place, str) else str(place or self.file)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys).removeprefix(
            "."
        )
        return f"{start}: {path}" if path else start

    def error(self, cause: str) -> InputError:
        """With no file, as for a plant named on the command line, there is no place to add."""
        return LocatedError(f"{self}: {cause}") if self.file else InputError(cause)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Give this place to any input error in the block that has none yet."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None


def read(path: Path) -> tuple[Any, Where]:
    return parse(read_text(path, most_bytes=MOST_BYTES), str(path))


def parse(text: str, file: str) -> tuple[Any, Where]:
    try:
        builder = _Builder(text, file)
        return builder.document(), Where(file, builder.lines, blanks=builder.blanks)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = min(mark.line + 1 if mark else 1, text.count("\n") + (not text.endswith("\n")))
        begun = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        near = "".join(
            text.split("\n")[error.context_mark.line if error.context_mark else max(line - 2, 0) : line]
        )
        advice = next((advice for letter, advice in _UNSEEN.items() if letter in near), "")
        raise LocatedError(f"{file}:{line}: this is not valid YAML: {error.problem}{begun}{advice}") from None
    except yaml.reader.ReaderError:
        control = re.search(r"[^\t\n\x20-\x7e\x85\xa0-\ufffd\U00010000-\U0010ffff]", text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        raise LocatedError(f"{file}:{line}: this is not text: it holds a control character") from None


def texts(data: Any) -> Iterator[str]:
    """Every value in it that is text."""
    if isinstance(data, str):
        yield data
    elif isinstance(data, list | dict):
        for item in data.values() if isinstance(data, dict) else data:
            yield from texts(item)


def as_data(value: Any, depth: int = 0) -> Any:
    """What Python gave, as a file would have it. Objects stay as they are, and so do a controller's arguments."""
    if depth > MOST_DEPTH:
        raise InputError(f"the scenario's nesting is deeper than the limit of {MOST_DEPTH} levels")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_data(item, depth + 1) for item in value]
    if type(value).__module__ in ("builtins", "collections") and isinstance(value, Mapping):
        return {
            str(key): item if key == "arguments" else as_data(item, depth + 1) for key, item in value.items()
        }
    return os.fspath(value) if isinstance(value, PurePath) else value


def named_objects(value: Any) -> Any:
    """With its name in the place of each object that no file could hold."""
    if isinstance(value, dict):
        return {key: named_objects(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(named_objects, value))
    is_data = isinstance(value, str | int | float | PurePath | np.ndarray | np.generic | None)
    return value if is_data else f"<{getattr(value, '__name__', type(value).__name__).strip('<>')}>"


def without_secrets(value: Any, key: str = "") -> Any:
    """Overrides as results may show them. A secret among them is refused, but must not be written down for that."""
    if isinstance(value, dict):
        return {name: without_secrets(item, str(name)) for name, item in value.items()}
    if type(value) is list:
        return [without_secrets(item, key) for item in value]
    is_secret = key.rpartition(".")[2] == "password"
    return (
        "<hidden>"
        if is_secret or (isinstance(value, str) and re.search("://.*@|-----BEGIN", value))
        else value
    )


def dumped(data: Any) -> str:
    """Text that `parse` reads back as the same data."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def represent(dumper: Dumper, text: str) -> yaml.Node:
        return dumper.represent_scalar("tag:yaml.org,2002:str", text, None if scalar(text) == text else '"')

    Dumper.add_representer(str, represent)
    return yaml.dump(
        data, Dumper=Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
    )


class _Builder:
    """Builds values from the parser's events, so that limits apply before anything large exists."""

    def __init__(self, text: str, file: str) -> None:
        self._events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._file, self._count = file, 0
        self._anchors: dict[str, tuple[Any, Keys]] = {}
        self.lines: dict[Keys, int] = {}
        self.blanks: set[Keys] = set()

    def _error(self, event: Any, cause: str) -> LocatedError:
        return LocatedError(f"{self._file}:{_line(event)}: {cause}")

    def document(self) -> Any:
        value = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if self.lines and (not isinstance(event, yaml.ScalarEvent) or event.value):
                    raise self._error(event, "a second YAML document begins here, and a file holds only one")
                value = value if self.lines else self._value(event, ())
        return value

    def _admit(self, event: Any, keys: Keys) -> None:
        self._count += 1
        if self._count > MOST_VALUES:
            raise self._error(
                event, f"with its aliases written out, the file is beyond the limit of {MOST_VALUES} values"
            )
        if len(keys) > MOST_DEPTH:
            raise self._error(event, f"the nesting is deeper than the limit of {MOST_DEPTH} levels")

    def _value(self, event: Any, keys: Keys) -> Any:
        self._admit(event, keys)
        self.lines.setdefault(keys, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor before it")
            return self._copy(event, *self._anchors[event.anchor], keys)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else scalar(event.value)
            if value is None and not event.value:
                self.blanks.add(keys)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*keys, i)) for i, item in enumerate(self._children())]
        else:
            value = self._mapping(keys)
        if event.anchor:
            self._anchors[event.anchor] = value, keys
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, keys: Keys) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain name")
            if event.value in mapping:
                first = self.lines[(*keys, event.value)]
                raise self._error(
                    event, f'"{event.value}" is given twice, first on line {first}. Remove one.'
                )
            self.lines[(*keys, event.value)] = _line(event)
            mapping[event.value] = self._value(next(self._events), (*keys, event.value))
        merged = mapping.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise LocatedError(
                    f"{self._file}:{self.lines[(*keys, '<<')]}: only keys and values can be merged with <<"
                )
            mapping |= {key: value for key, value in base.items() if key not in mapping}
        return mapping

    def _copy(self, event: Any, value: Any, source: Keys, keys: Keys) -> Any:
        self._admit(event, keys)
        if source in self.lines:
            self.lines.setdefault(keys, self.lines[source])
        if isinstance(value, list):
            return [self._copy(event, item, (*source, i), (*keys, i)) for i, item in enumerate(value)]
        if isinstance(value, dict):
            return {key: self._copy(event, item, (*source, key), (*keys, key)) for key, item in value.items()}
        return value


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def scalar(text: str) -> Any:
    """The value of a scalar without quotes."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if NUMBER.fullmatch(text) else text


def path_from(folder: Path, written: str) -> Path:
    """A path in a scenario, which is relative to its file and may have been typed on Windows."""
    if "\0" in written:
        raise InputError("a path cannot hold a null character")
    return folder / written.replace("\\", "/")
