"""How the keys of a case, or of a file that includes another, change those that lie beneath them."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from plantloop.errors import unknown
from plantloop.harness.formats.document import Keys, Line, Place, Where
from plantloop.harness.formats.spec import as_list
from plantloop.harness.plants.keys import SOURCES
from plantloop.harness.scenario.overrides import overridden

OVERRIDDEN = "as overridden"
BY_NAME: dict[Keys, str] = {
    ("signals",): "signal",
    ("baseline",): "baseline of",
    ("plant", "parameters"): "parameter",
}
_MERGED: dict[Keys, type] = {**dict.fromkeys(BY_NAME, dict), ("plant",): dict, ("requirements",): list}
_SOURCE_FILES = tuple(key for key in SOURCES if key != "model")  # some of which may be written inline instead


class Layer(NamedTuple):
    """The keys of a file or of a case, and where they stand."""

    data: dict[str, Any]
    where: Where


class Merged:
    """Layers, one over another. `where` knows the file and the line that each value came from."""

    def __init__(self, top: Where, folder: Path) -> None:
        self.folder = folder
        self.data: dict[str, Any] = {}
        self._places: dict[Keys, Place] = {(): top.places[()]} if () in top.places else {}
        self.where = Where(top.file, self._places)

    def add(self, layer: Layer) -> None:
        self.data = self._merged(self.data, layer.data, layer.where, ())

    def copy(self) -> "Merged":
        """Their values are shared, since those are only ever replaced."""
        twin = Merged(self.where, self.folder)
        twin.data = dict(self.data)
        twin._places.update(self._places)
        return twin

    def remove(self, key: str) -> None:
        self._forget((key,), self.data.pop(key, None))

    def override(self, path: str, value: Any) -> Keys:
        """Put a value at a path, as `--set` does, and give the keys that lead to it."""
        before = self.data
        self.data, keys = overridden(before, path, value, self.where)
        for stale in [known for known in self._places if known[: len(keys)] == keys]:
            del self._places[stale]
        self._places[keys] = OVERRIDDEN
        if value is None and keys[:-1] in BY_NAME:
            _check_removal(keys, value_at(before, keys[:-1]) or {}, self.where.at(*keys))
            del value_at(self.data, keys[:-1])[keys[-1]]
        elif value is None and len(keys) == 2 and isinstance(index := keys[1], int):
            items = [
                (item, self._forget((keys[0], i), item))
                for i, item in enumerate(value_at(self.data, keys[:1]))
            ]
            self.data[str(keys[0])] = self._listed(str(keys[0]), items[:index] + items[index + 1 :])
        return keys

    def _merged(self, old: dict[str, Any], new: dict[str, Any], where: Where, keys: Keys) -> dict[str, Any]:
        merged = dict(old)
        for name, value in new.items():
            here, source, beneath = (*keys, name), where.at(name), old.get(name)
            if value is None and (name in old or keys in BY_NAME):
                _check_removal(here, old, source)
                self._forget(here, merged.pop(name))
            elif here in _MERGED and not isinstance(beneath, _MERGED[here] | None):
                continue  # so that it is refused, and not lost
            elif here == ("requirements",) and (isinstance(value, list) or removes(value)):
                self._take(here, None, source)
                merged[name] = self._requirements(beneath or [], value, source)
            elif isinstance(value, dict) and _MERGED.get(here) is dict:
                kept = beneath or {}
                if here == ("plant",) and is_another_plant(kept, value, self.folder):
                    kept = _where_to_look(kept, value)
                    for lost in old[name].keys() - kept.keys():
                        self._forget((*here, lost), old[name][lost])
                self._take(here, None, source)
                merged[name] = self._merged(kept, value, source, here)
            else:
                self._forget(here, beneath)
                self._take(here, value, source)
                merged[name] = value
        return merged

    def _requirements(self, old: list[Any], new: Any, where: Where) -> list[Any]:
        """Each of the old ones gives way at most once, so two new ones of one name are both kept."""
        entries = [(item, self._forget(("requirements", i), item)) for i, item in enumerate(old)]
        names = dict(enumerate(map(name_of, old)))
        removed = set()
        for i, item in enumerate(as_list(new)):
            source = where.at(i) if isinstance(new, list) else where
            if removes(item):
                for name in item:
                    _check_removal(
                        ("requirements", name), dict.fromkeys(names.values(), item), source.at(name)
                    )
                    removed |= {k for k, known in names.items() if known == name}
                names = {k: known for k, known in names.items() if k not in removed}
                continue
            entry = item, self._places_of(item, source)
            twin = next((k for k, name in names.items() if name is not None and name == name_of(item)), None)
            if twin is None:
                entries.append(entry)
            else:
                entries[twin] = entry
                del names[twin]
        return self._listed("requirements", [entry for k, entry in enumerate(entries) if k not in removed])

    def _listed(self, key: str, entries: list[tuple[Any, dict[Keys, Place]]]) -> list[Any]:
        for i, (_, places) in enumerate(entries):
            self._places.update({(key, i, *keys): place for keys, place in places.items()})
        return [item for item, _ in entries]

    def _places_of(self, value: Any, source: Where) -> dict[Keys, Place]:
        """By the keys within the value."""
        found = {keys: place for keys in _paths(value) if (place := source.places.get(source.keys + keys))}
        if source.file == self.where.file:
            return found
        return {keys: Line(source.file, at) if isinstance(at, int) else at for keys, at in found.items()}

    def _take(self, keys: Keys, value: Any, source: Where) -> None:
        self._places.update({keys + inner: place for inner, place in self._places_of(value, source).items()})

    def _forget(self, keys: Keys, value: Any) -> dict[Keys, Place]:
        return {inner: place for inner in _paths(value) if (place := self._places.pop(keys + inner, None))}


def value_at(data: Any, keys: Keys) -> Any:
    """None if there is none."""
    with suppress(LookupError, TypeError):
        for key in keys:
            data = data[key]
        return data
    return None


def name_of(requirement: Any) -> str | None:
    name = value_at(requirement, ("name",))
    return None if name is None else str(name)


def is_another_plant(old: dict[str, Any], new: dict[str, Any], folder: Path) -> bool:
    """Whether the new keys name another source than the old ones, if those have one."""
    if all(old.get(key) is None for key in SOURCES):
        return False
    for key in (key for key in _SOURCE_FILES if new.get(key) is not None):
        before, after = (
            os.path.realpath(folder / _tidy(found)) if isinstance(found := plant.get(key), str) else found
            for plant in (old, new)
        )
        if before is not after and not (isinstance(before, str | dict) and before == after):
            return True
    if not (model := new.get("model")):
        return False
    if old.get("model") or not old.get("modelica"):
        return bool(model != old.get("model"))
    return not _may_hold(old, model)  # or else it names the file's only model


def _where_to_look(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """A plant that is only another `model` is looked for where the old one was."""
    if any(new.get(key) is not None for key in _SOURCE_FILES):
        return {}
    places = ["libraries", "compiler", *["modelica"] * _may_hold(old, new["model"])]
    return {key: old[key] for key in places if key in old}


def _may_hold(plant: dict[str, Any], model: Any) -> bool:
    """Whether a model's name can mean one in the plant's Modelica file, and not one in a library."""
    package, dot, _ = str(model).partition(".")
    stem = PurePosixPath(_tidy(plant.get("modelica")).removesuffix("/package.mo")).stem
    return not dot or package in (stem, str(plant.get("model")).partition(".")[0])


def _tidy(path: Any) -> str:
    return os.path.normpath(str(path).replace("\\", "/").replace("\0", ""))


def removes(item: Any) -> bool:
    """Whether a requirement is written as `its name: null`."""
    return isinstance(item, dict) and bool(item) and all(value is None for value in item.values())


def _check_removal(keys: Keys, old: dict[Any, Any], where: Where) -> None:
    name = str(keys[-1])
    if name not in old:
        kind = BY_NAME.get(keys[:-1], "requirement named")
        advice = unknown(kind, name, filter(None, old))
        raise where.error(f"it has no value. With null it would be removed, but there is {advice}")
    if old[name] and where.is_blank:
        raise where.error("it has no value, which would remove what lies beneath it. To do that, write null")


def _paths(value: Any) -> Iterator[Keys]:
    yield ()
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from ((key, *inner) for inner in _paths(item))
