"""Finding Modelica libraries on this computer, and reading their files. A file is parsed when it is first needed."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from plantloop.errors import InputError
from plantloop.files import read_text
from plantloop.fmus.exporter.front.classes import Definition
from plantloop.fmus.exporter.front.parsing import parse
from plantloop.fmus.exporter.syntax import Constant, Place

MOST_BYTES = 64 * 2**20


class SourceFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        # Modelica code is ASCII outside comments and strings, so a wrong code page changes no result.
        self.text = read_text(path, most_bytes=MOST_BYTES, fallback="cp1252")

    @cached_property
    def _parsed(self) -> tuple[str, list[Definition]]:
        return parse(str(self.path), self.text)

    @property
    def within(self) -> str:
        return self._parsed[0]

    @property
    def classes(self) -> list[Definition]:
        return self._parsed[1]


@dataclass(frozen=True, eq=False)
class Library:
    """A package's folder, or a single file."""

    path: Path

    @cached_property
    def _name_and_version(self) -> list[str]:
        """A library's folder or file may carry a version after a space."""
        return [*self.path.resolve().name.removesuffix(".mo").split(" ", 1), ""]

    @property
    def name(self) -> str:
        return self._name_and_version[0]

    @property
    def version(self) -> list[int]:
        return numbers_in(self._name_and_version[1])

    @cached_property
    def top(self) -> Path:
        return self.path / "package.mo" if self.path.is_dir() else self.path

    @cached_property
    def files(self) -> dict[Path, SourceFile]:
        paths = _files_in(self.path) if self.path.is_dir() else [self.path]
        return {path: SourceFile(path) for path in paths}

    @cached_property
    def classes(self) -> list[Definition]:
        return self._classes_in(self.top)

    @cached_property
    def uses(self) -> dict[str, str] | None:
        """The version of each library that its annotation names, or None if it has no such annotation."""
        given = [found for top in self.classes if (found := top.annotation.child("uses"))]
        versions = {used.name: used.child("version") for found in given for used in found.children}
        wanted = {
            name: str(version.value.value) if version and isinstance(version.value, Constant) else ""
            for name, version in versions.items()
        }
        return wanted if given else None

    def _classes_in(self, path: Path) -> list[Definition]:
        classes = self.files[path].classes
        if path.name == "package.mo" and self.path.is_dir() and classes:
            for inner in self._by_folder.get(path.parent, ()):
                file, stem = self.files[inner], inner.parent.name if inner.name == path.name else inner.stem
                names = [stem] if stem in file.text else [found.name for found in file.classes]
                classes[0].stored |= {name: partial(self._stored, inner, name) for name in names}
        return classes

    @cached_property
    def _by_folder(self) -> dict[Path, list[Path]]:
        found: dict[Path, list[Path]] = {}
        for path in self.files:
            found.setdefault(path.parent.parent if path.name == "package.mo" else path.parent, []).append(
                path
            )
        return found

    def _stored(self, path: Path, name: str) -> Definition:
        for found in self._classes_in(path):
            if found.name == name:
                return found
        raise Place(str(path), 1).error(f"by its name, this file must hold the class {name}")


def numbers_in(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,9}", re.split(r"[-+ ]", version)[0])]


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.suffix == ".mo" and not path.is_dir():
            yield path
        elif (path / "package.mo").is_file() and not folder.resolve().is_relative_to(path.resolve()):
            yield from _files_in(path)


def libraries_in(path: Path) -> list[Library]:
    """A library is named by its folder or its file, or by a folder of such."""
    if path.is_file():
        return [Library(path.parent if path.name == "package.mo" else path)]
    if (path / "package.mo").is_file():
        return [Library(path)]
    if not path.is_dir():
        raise InputError(f"{path}: there is no such Modelica library")
    if not (found := _inside(path)):
        raise InputError(f"{path}: this folder holds no Modelica file or package")
    return found


def _inside(folder: Path) -> list[Library]:
    paths = [*folder.glob("*.mo"), *(found.parent for found in folder.glob("*/package.mo"))]
    return [Library(path) for path in sorted(paths)]


def installed() -> list[list[Library]]:
    """Those of each folder in $MODELICAPATH, and then of each where OpenModelica keeps its own."""
    folders = [Path(entry) for entry in os.environ.get("MODELICAPATH", "").split(os.pathsep) if entry]
    folders.append(Path(os.environ.get("APPDATA") or os.path.expanduser("~"), ".openmodelica", "libraries"))  # noqa: PTH111
    if home := os.environ.get("OPENMODELICAHOME"):
        folders.append(Path(home, "lib", "omlibrary"))
    return [[Library(folder)] if (folder / "package.mo").is_file() else _inside(folder) for folder in folders]


def beside(library: Library) -> list[Library]:
    """The libraries that it says it uses may lie in the same folder, as the Standard Library's do."""
    return [found for found in _inside(library.path.resolve().parent) if found.name in (library.uses or ())]


def best_version(namesakes: Sequence[Library], wanted: str) -> Library:
    """The one that is asked for, or else the latest of the same major version, or else the latest."""
    numbers = numbers_in(wanted)
    return max(
        namesakes,
        key=lambda found: (
            bool(numbers) and found.version == numbers,
            found.version[:1] == numbers[:1],
            found.version,
        ),
    )
