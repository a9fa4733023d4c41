"""A scenario file with the files that it includes, as the layers of each of its cases."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.errors import InputError, listed, unknown
from plantloop.harness.formats import document
from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.spec import Names, Spec, Text, format_in, shown, validate
from plantloop.harness.scenario import migration
from plantloop.harness.scenario.merging import Layer, Merged

MOST_INCLUDED = 100
PATH_KEYS = (
    "fmu",
    "modelica",
    "libraries",
    "use",
    "fis",
    "matrices",
    "transfer",
    "regions",
    "csv",
    "steady",
    "recipe",
    "python",
    "ssp",
    "sources",
    "includes",
    "library",
)
_NO_PATHS = (
    "arguments",
    "parameters",
    "connections",
    "defines",
    "units",
)  # whose keys are the user's own names
_OF_THE_FILE = ("format", "include", "cases")
_CASE_NAME = re.compile(r"[\w+=,()-]([\w+=,(). -]{0,99}[\w+=,()-])?")


class _Heading(Spec):
    folder: Text | None = None
    include: Names | None = None


class _Part(NamedTuple):
    """`home` is the folder that its paths start from."""

    layer: Layer
    version: int
    home: Path
    is_included: bool = False


class ScenarioFile:
    """`cases` has the names of its cases, or only None. `files` are all that were read, its own first."""

    def __init__(self, path: Path, layer: Layer, known_keys: Sequence[str]) -> None:
        self.path, self.where, self.files, self._known = path, layer.where, [path], known_keys
        self.version = _version(layer, migration.UNSTATED)
        self._shared = list(
            self._parts(_Part(layer, self.version, path.parent), [path], self.files, may_have_cases=True)
        )
        owners = [part for part in self._shared if "cases" in part.layer.data]
        self._cases = dict(self._cases_of(owners[-1]) if owners else ()) or {None: []}
        self.cases = list(self._cases)

    @property
    def layers(self) -> list[Layer]:
        return [part.layer for parts in (self._shared, *self._cases.values()) for part in parts]

    def merged(self, name: str | None, folder: Any = None) -> tuple[Merged, list[str]]:
        """A case, and what it loses of the file's keys without saying so. `folder` overrides its own."""
        parts = [*self._shared, *self._cases[name]]
        base = [part.home for part in parts if not part.is_included][-1]
        base = path_from(self.path.parent, str(folder)) if folder else base
        merged, lost = Merged(self.where, base), []
        for i, part in enumerate(parts):
            data = {key: value for key, value in part.layer.data.items() if key not in _OF_THE_FILE}
            if part.is_included:
                data.pop("folder", None)
                way = os.path.relpath(os.path.realpath(part.home), os.path.realpath(base))
                data = _moved(data, Path(way), part.home)
            if i >= len(self._shared):
                lost += migration.make_room(merged, Layer(data, part.layer.where), part.version)
            merged.add(Layer(data, part.layer.where))
        return merged, lost

    def _parts(
        self, part: _Part, chain: list[Path], taken: list[Path], *, may_have_cases: bool
    ) -> Iterator[_Part]:
        """What it includes, and then itself. `chain` are the files that led to it, and its own.

        A file that is `taken` already is left out, or it would undo what has changed it since.
        """
        data, where = part.layer
        known = [*self._known, "cases"] if may_have_cases else self._known
        if strangers := [key for key in data if key not in known]:
            raise where.at(strangers[0]).error(unknown("key", strangers[0], known))
        heading = validate(_Heading, {key: data[key] for key in ("folder", "include") if key in data}, where)
        if heading.folder:
            with where.at("folder").blaming():
                part = part._replace(home=path_from(chain[-1].parent, heading.folder))
        for i, written in enumerate(heading.include or ()):
            migration.check_can_include(part.version, where.at("include"))
            with where.at("include", i).blaming():
                path = path_from(part.home, written)
                layer = _read(path, chain, taken)
            if layer is None:
                continue
            included = _Part(layer, _version(layer, part.version), path.parent, is_included=True)
            yield from self._parts(included, [*chain, path], taken, may_have_cases=may_have_cases)
        yield part

    def _cases_of(self, owner: _Part) -> Iterator[tuple[str | None, list[_Part]]]:
        cases, where = owner.layer.data.get("cases") or {}, owner.layer.where.at("cases")
        if not isinstance(cases, dict):
            raise where.error(f"expected a name and its changes for each case, not {shown(cases)}")
        folded, shared = [name.casefold() for name in cases], list(self.files)
        for name, changes in cases.items():
            if not _CASE_NAME.fullmatch(name) or folded.count(name.casefold()) > 1:
                raise where.at(name).error(
                    "a case names a folder, so use letters, digits, - and _, and no name twice"
                )
            if not isinstance(changes, dict | None):
                raise where.at(name).error(f"expected the keys that this case changes, not {shown(changes)}")
            layer = Layer(changes or {}, where.at(name))
            if _version(layer, owner.version) != owner.version:
                raise where.at(name, "format").error("a case is in the format of its file")
            case, taken = owner._replace(layer=layer), list(shared)
            yield name, list(self._parts(case, [Path(where.file)], taken, may_have_cases=False))
            self.files += taken[len(shared) :]


def _read(path: Path, chain: Sequence[Path], taken: list[Path]) -> Layer | None:
    if (real := os.path.realpath(path)) in map(os.path.realpath, chain):
        raise InputError(f"the files include one another in a circle: {listed(map(str, [*chain, path]))}")
    if real in map(os.path.realpath, taken):
        return None
    if len(taken) > MOST_INCLUDED:
        raise InputError(f"it is beyond the limit of {MOST_INCLUDED} included files")
    taken.append(path)
    return read_layer(path)


def read_layer(path: Path) -> Layer:
    data, where = document.read(path)
    if not isinstance(data, dict):
        raise where.error(
            f"a scenario has keys such as plant, sample and duration, but this file holds {shown(data)}"
        )
    return Layer(data, where)


def _version(layer: Layer, otherwise: int) -> int:
    """It is checked before any other key, since a later format may have keys that we do not know."""
    return format_in(layer.data, layer.where, migration.LATEST) if "format" in layer.data else otherwise


def _moved(node: Any, way: Path, home: Path, key: str = "") -> Any:
    """With each path beginning with the `way` to its `home`. A key may itself be a path, as in a sweep."""
    if isinstance(node, list):
        return [_moved(item, way, home, key) for item in node]
    if isinstance(node, dict):
        if node.get("type") == "process" and way != Path():  # it starts in the folder of the file that has it
            node = node | {"folder": path_from(way, str(node.get("folder") or "")).as_posix()}
        return {
            name: item
            if set(_NO_PATHS) & set(words := re.findall(r"[^\W\d]+", name) or [""])
            else _moved(item, way, home, key if name == "choice" else words[-1])
            for name, item in node.items()
        }
    if not (isinstance(node, str) and node and key in PATH_KEYS) or way == Path():
        return node
    module = node.rpartition(":")[0]
    if key in ("use", "python") and not module.endswith(".py"):
        top = module.partition(".")[0]
        if not (os.path.isdir(home / top) or os.path.isfile(home / f"{top}.py")):  # noqa: PTH112, PTH113
            return node  # an installed one
    return path_from(way, node).as_posix()
