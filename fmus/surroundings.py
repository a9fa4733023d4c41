"""What an FMU would otherwise share with the whole process: the working folder, and Python's modules."""

import os
import shutil
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import ClassVar, ParamSpec, Protocol, TypeVar

from plantloop.errors import PlantError

P = ParamSpec("P")
T = TypeVar("T")

_MOST_COPIED_BYTES = 4 * 2**20
_MOST_INNER_ENTRIES = 32


class Surroundings(Protocol):
    def enter(self) -> None: ...

    def leave(self) -> None: ...


def within(surroundings: Surroundings, function: Callable[P, T], name: str) -> Callable[P, T]:
    enter, leave = surroundings.enter, surroundings.leave

    def surrounded(*arguments: P.args, **keywords: P.kwargs) -> T:
        enter()
        try:
            return function(*arguments, **keywords)
        except SystemError as error:  # an FMU that is written in Python has left an exception behind
            raise PlantError(f"{name} failed: {error.__cause__!r}") from None
        finally:
            leave()

    return surrounded


class OwnFolder:
    """The working folder while one instance's code runs. It starts with the files of the process's own.

    Going there and back costs as much as a small FMU's step. So while nothing but FMUs opens files, `lingers`
    may be set, and the process then stays until another instance is called, or `go_home`.
    """

    lingers: ClassVar[bool] = False
    _present: ClassVar["OwnFolder | None"] = None
    _home: ClassVar[str] = ""

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        folder.mkdir()
        self.go_home()
        _mirror(Path.cwd(), folder)

    def enter(self) -> None:
        if OwnFolder._present is not self:
            if OwnFolder._present is None:
                OwnFolder._home = os.getcwd()  # noqa: PTH109
            os.chdir(self._folder)
            OwnFolder._present = self

    def leave(self) -> None:
        if not OwnFolder.lingers:
            self.go_home()

    @staticmethod
    def go_home() -> None:
        if OwnFolder._present:
            OwnFolder._present = None
            os.chdir(OwnFolder._home)


def _mirror(home: Path, folder: Path) -> None:
    """Small files and folders are copied, so that writing to them changes nothing at home. The rest are links."""
    waiting, size, inner = deque([(_entries(home), folder)]), 0, 0
    while waiting:
        entries, target = waiting.popleft()
        for entry in entries:
            with suppress(OSError):  # it is gone, or not ours to read
                copy = target / entry.name
                is_plain = not entry.name.startswith(".") and not entry.name.endswith(".fmu")
                if is_plain and entry.is_file() and size + entry.stat().st_size <= _MOST_COPIED_BYTES:
                    size += entry.stat().st_size
                    shutil.copy(entry, copy)
                elif (
                    is_plain
                    and entry.is_dir(follow_symlinks=False)
                    and not folder.is_relative_to(entry)
                    and inner + len(inside := _entries(entry)) <= _MOST_INNER_ENTRIES
                ):
                    inner += len(inside)
                    copy.mkdir()
                    waiting.append((inside, copy))
                else:
                    copy.symlink_to(entry)


def _entries(folder: os.PathLike[str]) -> list[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name)
    return []


class OwnModules:
    """An FMU that is written in Python imports its scripts into our interpreter, by their bare names.

    While its code runs, those names mean its own files. At other times they mean what they did before.
    """

    def __init__(self, resources: Path) -> None:
        self._resources = str(resources)
        tops = {
            path.stem for path in resources.iterdir() if path.suffix == ".py" or any(path.glob("*.py"))
        } - sys.stdlib_module_names
        self._names = {
            ".".join(parts[:length]).removesuffix(".__init__")
            for path in resources.rglob("*.py")
            if (parts := path.relative_to(resources).with_suffix("").parts)[0] in tops
            for length in range(1, len(parts) + 1)
        }
        self._aside: dict[str, ModuleType] = {}

    def enter(self) -> None:
        self._swap()
        sys.path.insert(0, self._resources)

    def leave(self) -> None:
        self._swap()
        sys.path[:] = [entry for entry in sys.path if not str(entry).startswith(self._resources)]

    def _swap(self) -> None:
        taken = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._aside)
        self._aside = taken
