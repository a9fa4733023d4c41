"""The formats of scenario files. Only this module knows how format 1 differs from the latest.

In format 1 a case replaces whole keys, an FMU runs as co-simulation wherever it can, a doubt is only a warning,
and a signal may hide a tunable parameter.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from plantloop.harness.formats.document import Where, texts
from plantloop.harness.formats.spec import as_list
from plantloop.harness.plants.keys import SOURCES
from plantloop.harness.scenario.merging import (
    BY_NAME,
    Layer,
    Merged,
    is_another_plant,
    name_of,
    removes,
    value_at,
)

LATEST = 2
UNSTATED = 1
_SOURCE = (*SOURCES, "libraries", "parameters")


def is_strict(version: int) -> bool:
    """Whether a doubt fails a run."""
    return version > 1


def version_for(*, is_strict: bool) -> int:
    """In which to save a case that is written out in full. Such a case means the same in both."""
    return LATEST if is_strict else 1


def check_can_include(version: int, where: Where) -> None:
    if version == 1:
        raise where.error("only a file in format 2 can include another. Add  format: 2")


def make_room(merged: Merged, layer: Layer, version: int) -> list[str]:
    """Before a case's changes are added: remove what they replace. It gives what is then lost in silence."""
    if version > 1:
        return []
    changes, where = layer
    entries = [
        (*keys, name)
        for keys in BY_NAME
        if isinstance(found := value_at(changes, keys), dict)
        for name in found
    ]
    nulls = [keys for keys in entries if value_at(changes, keys) is None]
    if nulls or any(map(removes, as_list(changes.get("requirements")))):
        raise where.at(*nulls[0] if nulls else ["requirements"]).error(
            "an entry has no value. To remove one with null, the file needs  format: 2"
        )
    blanks = {key: type(old)() for key, old in merged.data.items() if where.at(key).is_blank}
    lost = list(_losses(merged.data, changes | blanks, merged.folder))
    for key in changes:
        merged.remove(key)
    return lost


def completed(data: dict[str, Any], version: int) -> dict[str, Any]:
    """A whole case, with the choices written out that its format made otherwise than the latest."""
    if version > 1:
        return dict(data)

    def chosen(plant: Any) -> Any:
        is_open = isinstance(plant, dict) and plant.get("fmu") and plant.get("interface") is None
        return plant | {"interface": "prefer-co-simulation"} if is_open else plant

    found = {key: chosen(value) if key == "plant" else value for key, value in data.items()}
    if isinstance(plants := data.get("plants"), dict):
        found["plants"] = {name: chosen(plant) for name, plant in plants.items()}
    if isinstance(laws := data.get("controllers"), list):
        found["controllers"] = [chosen(law) if value_at(law, ("type",)) == "fmu" else law for law in laws]
    return found


def untuned(data: dict[str, Any], version: int) -> list[str]:
    """In format 1, a signal that a controller reads or a fault acts on is the scenario's own, whatever its name."""
    if version > 1:
        return []
    laws = [law | {"drive": None} for law in as_list(data.get("controllers")) if isinstance(law, dict)]
    return list(dict.fromkeys(texts([laws, data.get("faults")])))


def _losses(shared: dict[str, Any], changes: dict[str, Any], folder: Path) -> Iterator[str]:
    old, new = shared.get("requirements"), changes.get("requirements")
    if isinstance(old, list) and isinstance(new, list):
        for item in old:
            name = name_of(item)
            if item not in new and (name is None or name not in map(name_of, new)):
                yield "the requirement " + (f'"{name}"' if name else json.dumps(item, ensure_ascii=False))
    old, new = shared.get("plant"), changes.get("plant")
    is_same_plant = isinstance(old, dict) and isinstance(new, dict) and not is_another_plant(old, new, folder)
    for keys, kind in BY_NAME.items():
        if is_same_plant if keys[0] == "plant" else value_at(changes, keys) is not None:
            names, kept = value_at(shared, keys), value_at(changes, keys) or {}
            if isinstance(names, dict) and isinstance(kept, dict):
                yield from (f'the {kind} "{name}"' for name in names if name not in kept)
    if is_same_plant:
        yield from (
            f"the plant's {key}" for key in shared["plant"] if key not in (*changes["plant"], *_SOURCE)
        )
