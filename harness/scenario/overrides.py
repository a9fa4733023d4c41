"""Changing one value of a scenario by its path, as `--set` does."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from plantloop.errors import InputError, unknown
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Keys, Where

_CASES = "cases."
_FREE_NAMES = (
    "parameters",
    "point",
    "connections",
    "units",
    "ready",
)  # whose keys may hold dots and brackets


def assignment(text: str, flag: str) -> tuple[str, Any]:
    """A command line's `path=value`, with the value in YAML."""
    path, equals, value = text.partition("=")
    if not equals or not path.strip():
        raise InputError(f'{flag} takes name=value, not "{text}"')
    return path.strip(), document.parse(value, f"{flag} {path}")[0]


def for_case(
    changes: Mapping[str, Any], case: str | None, cases: Sequence[str | None]
) -> list[tuple[str, Any]]:
    """Those for every case and then those for this one, which therefore win."""
    aimed = {path: case_in(path, cases) for path in changes if is_for_one_case(path)}
    general = [(path, value) for path, value in changes.items() if path not in aimed]
    own = [path for path, name in aimed.items() if name is not None and name == case]
    return general + [(path.removeprefix(f"{_CASES}{case}."), changes[path]) for path in own]


def is_for_one_case(path: str) -> bool:
    return path.startswith(_CASES)


def case_in(path: str, cases: Sequence[str | None]) -> str | None:
    """The one that a path such as cases.fast.duration names. A name may itself hold dots."""
    return max(
        (name for name in cases if name and path.startswith(f"{_CASES}{name}.")), key=len, default=None
    )


def why_no_case(path: str, cases: Sequence[str | None]) -> str:
    name = path.removeprefix(_CASES)
    if name in cases:
        return f'cannot set "{path}": name one of the keys of the case too, as in {path}.duration'
    return f'cannot set "{path}": there is ' + unknown("case", name.partition(".")[0], filter(None, cases))


def overridden(data: dict[str, Any], path: str, value: Any, where: Where) -> tuple[dict[str, Any], Keys]:
    """A copy of the data with the value in place, and the keys that lead to it."""
    keys: list[str | int] = []

    def replaced(node: Any, rest: str) -> Any:
        if not rest:
            return value if keys[-1:] == ["arguments"] else document.as_data(value)
        if isinstance(node, list):
            index = re.match(r"\[(\d+)\]\.?|(\d+)(?:\.|$)", rest)
            if not index or int(index[1] or index[2]) >= len(node):
                cause = f'cannot set "{path}": this is a list of {len(node)}, counted from [0]'
                raise where.at(*keys).error(cause)
            keys.append(i := int(index[1] or index[2]))
            return [*node[:i], replaced(node[i], rest[index.end() :]), *node[i + 1 :]]
        node = node if isinstance(node, dict) else {}
        known = [key for key in node if rest.startswith(key) and rest[len(key) :][:1] in ("", ".", "[")]
        key = (
            rest
            if keys and keys[-1] in _FREE_NAMES
            else max(known, key=len, default=re.split(r"[.\[]", rest)[0] or rest)
        )
        keys.append(key)
        return node | {key: replaced(node.get(key), rest[len(key) :].removeprefix("."))}

    if path.count(".") + path.count("[") > document.MOST_DEPTH or not path:
        raise where.error(f'cannot set "{path[:60]}": it is not the path of a value')
    return replaced(data, path), tuple(keys)
