"""What is imported only on first use, so that pytest and the command start fast."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


class LazyTable(Mapping[str, T]):
    """Each value is given as "module:name", within a package."""

    def __init__(self, package: str, places: Mapping[str, str]) -> None:
        self._package, self._places = package, places
        self._found: dict[str, T] = {}

    def __getitem__(self, key: str) -> T:
        if key not in self._found:
            module, _, name = self._places[key].partition(":")
            self._found[key] = getattr(import_module(f"{self._package}.{module}"), name)
        return self._found[key]

    def __contains__(self, key: object) -> bool:
        return key in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def lazy_attributes(package: str, file: str) -> Callable[[str], object]:
    """A package's `__getattr__`, for the names that its file imports only for type checkers."""

    @cache
    def modules() -> dict[str, str]:
        imports = re.findall(
            r"^    from (\S+) import (\([^)]*\)|.*)", Path(file).read_text("utf-8"), re.MULTILINE
        )
        return {name: module for module, names in imports for name in re.findall(r"\w+", names)}

    def attribute(name: str) -> object:
        if name not in modules():
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules()[name]), name)

    return attribute
