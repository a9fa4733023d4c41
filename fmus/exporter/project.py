"""The Modelica libraries behind one export, and the choice of the model in them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from plantloop.cache import digest
from plantloop.errors import InputError, listed, unknown
from plantloop.fmus.exporter.front.classes import Definition
from plantloop.fmus.exporter.libraries import (
    Library,
    SourceFile,
    beside,
    best_version,
    installed,
    libraries_in,
)

_MODEL_KINDS = ("model", "block", "class")
# Comments and texts, in which only the URI of a resource leads to a library.
_REMARK = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"(?:modelica://(\w+))?(?:[^"\\]|\\.)*+"|'(?:[^'\\\n]|\\.)*+\'""", re.DOTALL
)


@dataclass(frozen=True)
class Project:
    """`name` is the full name of the `model`. A library comes before those that it uses."""

    libraries: Sequence[Library]
    name: str
    model: Definition

    @cached_property
    def digest(self) -> str:
        """Of each file's text, and its path within its library, which is the same anywhere."""
        files = (
            (own.name / path.relative_to(own.path), file)
            for own in self.libraries
            for path, file in own.files.items()
        )
        return digest(part for path, file in files for part in (str(path), file.text))


def gather(source: Path | None, model: str | None, libraries: Sequence[Path]) -> Project:
    """Read `source` and those libraries that it, or the name `model`, leads to."""
    named = [libraries_in(path) for path in libraries]
    if source is None:
        if model is None:
            raise InputError("name a Modelica file or a model to export")
        first = _found(model.split(".")[0], "", [*named, *installed()])
        own = [first] if first else [library for folder in named for library in folder]
        files = [file for library in own for file in library.files.values()]
    else:
        if source.is_dir() and not (source / "package.mo").is_file():
            raise InputError(f"{source}: this folder has no package.mo. Name a Modelica file in it.")
        own, chosen = [Library(_root_of(source))], source.resolve()
        files = [
            file
            for path, file in own[0].files.items()
            if source.name == "package.mo" or path.resolve().is_relative_to(chosen)
        ]
    name, definition, home = _choose(str(source or ""), model, files)
    library = next(library for library in own if home.path in library.files)
    return Project(_with_used(library, home, [*named, *installed()]), name, definition)


def _found(name: str, version: str, folders: Sequence[Sequence[Library]]) -> Library | None:
    for folder in folders:
        if namesakes := [library for library in folder if library.name == name]:
            return best_version(namesakes, version)
    return None


def _with_used(first: Library, home: SourceFile, folders: Sequence[Sequence[Library]]) -> list[Library]:
    """A library's own annotation says what it uses. Where the model lies, or there is none, its text does."""
    used, loaded = [first], {found.name for found in first.classes if not first.files[first.top].within}
    offered = dict.fromkeys(library.name for folder in folders for library in folder)
    for library in used:
        wanted = dict(library.uses or {})
        if library.uses is None or library is first:
            texts = [file.text for file in library.files.values()] if library.uses is None else [home.text]
            for name in offered.keys() - loaded - wanted.keys():
                mention = re.compile(rf"\b{re.escape(name)}\b")
                if any(name in text and mention.search(_REMARK.sub(r" \1 ", text)) for text in texts):
                    wanted[name] = ""
        for name, version in sorted(wanted.items()):
            if name not in loaded and (found := _found(name, version, [*folders, beside(library)])):
                loaded.add(name)
                used.append(found)
    return used


def _root_of(source: Path) -> Path:
    """The outermost package that `source` is stored in, or else the file itself."""
    root = source.parent if source.name == "package.mo" else source
    while SourceFile(root / "package.mo" if root.is_dir() else root).within:
        above = root.parent if root.name not in ("", "..") else root / ".."
        if not (above / "package.mo").is_file():
            break
        root = above
    return root


def _classes(files: Sequence[SourceFile]) -> Iterator[tuple[str, Definition, SourceFile]]:
    for file in files:
        for top in file.classes:
            yield from ((name, found, file) for name, found in top.with_nested(file.within))


def _choose(shown: str, name: str | None, files: Sequence[SourceFile]) -> tuple[str, Definition, SourceFile]:
    prefix = f"{shown}: " if shown else ""
    if name is not None:
        parts = name.split(".")
        homes = [file for file in files if parts[-1] in file.text]
        likely = [file for file in homes if {file.path.stem, file.path.parent.name}.intersection(parts)]
        named = [found for found in _classes(likely) if found[0] == name][:1]
        named = named or [found for found in _classes(homes) if found[0] == name][:1]
        named = named or [found for found in _classes(homes) if found[0].endswith(f".{name}")]
        if len(named) > 1:
            raise InputError(f'{prefix}"{name}" could be any of {listed(found[0] for found in named)}')
        for full, definition, _ in named:
            if definition.kind not in _MODEL_KINDS or "partial" in definition.prefixes:
                kind = "partial " * ("partial" in definition.prefixes) + definition.kind
                raise definition.place.error(f"{full} is a {kind}. Only a model or block can be exported.")
            return named[0]
    models = {
        found[0]: found
        for found in _classes(files)
        if found[1].kind in _MODEL_KINDS and "partial" not in found[1].prefixes
    }
    if name is not None:
        raise InputError(prefix + unknown("model", name, models))
    outermost = [full for full in models if not full.startswith(tuple(f"{other}." for other in models))]
    if not outermost:
        raise InputError(f"{prefix}it holds no Modelica model")
    if len(outermost) > 1:
        raise InputError(
            f"{prefix}it holds several models. Name one with --model or model: {listed(outermost)}"
        )
    return models[outermost[0]]
