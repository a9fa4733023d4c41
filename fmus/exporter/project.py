"""The Modelica files behind one export, and the choice of the model in them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from plantloop.errors import InputError, listed, unknown
from plantloop.files import read_text
from plantloop.fmus.exporter.source import SourceClass, SourceFile

MOST_BYTES = 64 * 2**20
_MODEL_KINDS = ("model", "block", "class")


@dataclass(frozen=True)
class Project:
    """`files` are keyed by their path from the folder above their library, which is the same anywhere."""

    files: dict[PurePosixPath, SourceFile]
    model: SourceClass

    def rewritten(self, change: Callable[[SourceFile], SourceFile]) -> "Project":
        files = {key: change(file) for key, file in self.files.items()}
        home = next(files[key] for key, file in self.files.items() if file is self.model.file)
        return Project(files, next(found for found in home.classes if found.name == self.model.name))

    def classes_named(self, short_name: str) -> Iterator[SourceClass]:
        spelt = short_name.encode()
        for file in self.files.values():
            if spelt in file.data:
                yield from (found for found in file.classes if found.short_name == short_name)


def gather(source: Path | None, model: str | None, libraries: Sequence[Path]) -> Project:
    """Read `source` and those libraries that it, or the name `model`, leads to."""
    roots = [root for library in libraries for root in _roots_in(library)]
    files: dict[PurePosixPath, SourceFile] = {}
    own: list[SourceFile] = []
    if source is not None:
        if source.is_dir() and not (source / "package.mo").is_file():
            raise InputError(f"{source}: this folder has no package.mo. Name a Modelica file in it.")
        root = _root_of(source)
        files = dict(_read_root(root))
        own = [file for file in files.values() if Path(file.shown).resolve().is_relative_to(source.resolve())]
        if source.name == "package.mo":
            own = list(files.values())
    loaded = {found.name for key, file in files.items() if is_top(key) for found in file.classes}
    while wanted := next((root for root in roots if _is_wanted(root, model, files.values(), loaded)), None):
        files |= _read_root(wanted)
        loaded.add(_library_name(wanted))
    if source is not None:
        return Project(files, _choose(str(source), model, own))
    if model is None:
        raise InputError("name a Modelica file or a model to export")
    if not files:
        files = dict(pair for root in roots for pair in _read_root(root))
    return Project(files, _choose("", model, list(files.values())))


def is_top(key: PurePosixPath) -> bool:
    return len(key.parts) == 1 or key.parts[1:] == ("package.mo",)


def _library_name(root: Path) -> str:
    """A library's folder or file may carry a version after a space."""
    return root.resolve().name.removesuffix(".mo").split(" ")[0]


def _is_wanted(root: Path, model: str | None, files: Iterable[SourceFile], loaded: set[str]) -> bool:
    name = _library_name(root)
    if name in loaded:
        return False
    mention = re.compile(rb"\b%b\b" % re.escape(name.encode()))
    return (model or "").split(".")[0] == name or any(mention.search(file.data) for file in files)


def _roots_in(library: Path) -> list[Path]:
    """A library is a package's folder, a single file, or a folder of either."""
    if library.is_file():
        return [library.parent if library.name == "package.mo" else library]
    if (library / "package.mo").is_file():
        return [library]
    if not library.is_dir():
        raise InputError(f"{library}: there is no such Modelica library")
    roots = sorted([*library.glob("*.mo"), *(found.parent for found in library.glob("*/package.mo"))])
    if not roots:
        raise InputError(f"{library}: this folder holds no Modelica file or package")
    return roots


def _root_of(source: Path) -> Path:
    """The outermost package that `source` is stored in, or else the file itself."""
    root = source.parent if source.name == "package.mo" else source
    while _read(root / "package.mo" if root.is_dir() else root).within:
        above = root.parent if root.name not in ("", "..") else root / ".."
        if not (above / "package.mo").is_file():
            break
        root = above
    return root


def _read_root(root: Path) -> Iterator[tuple[PurePosixPath, SourceFile]]:
    if not root.is_dir():
        yield PurePosixPath(root.stem + ".mo"), _read(root)
        return
    for path in sorted(root.rglob("*.mo")):
        if (path.parent / "package.mo").is_file() and not path.name.startswith("."):
            yield PurePosixPath(_library_name(root), *path.relative_to(root).parts), _read(path)


def _read(path: Path) -> SourceFile:
    # Modelica code is ASCII outside comments and strings, so a wrong code page changes no result.
    return SourceFile(str(path), read_text(path, most_bytes=MOST_BYTES, fallback="cp1252"))


def _choose(shown: str, name: str | None, files: Sequence[SourceFile]) -> SourceClass:
    prefix = f"{shown}: " if shown else ""
    if name is not None:
        spelt = name.rpartition(".")[2].encode()
        classes = [found for file in files if spelt in file.data for found in file.classes]
        named = [found for found in classes if found.name == name]
        named = named or [found for found in classes if found.name.endswith(f".{name}")]
        if len(named) > 1:
            raise InputError(f'{prefix}"{name}" could be any of {listed(found.name for found in named)}')
        if named and (named[0].kind not in _MODEL_KINDS or named[0].is_partial):
            kind = "partial " * named[0].is_partial + named[0].kind
            raise named[0].place.error(f"{named[0].name} is a {kind}. Only a model or block can be exported.")
        if named:
            return named[0]
    models = {
        found.name: found
        for file in files
        for found in file.classes
        if found.kind in _MODEL_KINDS and not found.is_partial
    }
    if name is not None:
        raise InputError(prefix + unknown("model", name, models))
    outermost = [
        found for found in models.values() if not found.name.startswith(tuple(f"{name}." for name in models))
    ]
    if not outermost:
        raise InputError(f"{prefix}it holds no Modelica model")
    if len(outermost) > 1:
        names = listed(found.name for found in outermost)
        raise InputError(f"{prefix}it holds several models. Name one with --model or model: {names}")
    return outermost[0]
