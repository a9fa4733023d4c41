"""What an FMU would otherwise share with the whole process: the working folder, and Python's modules."""

import os
import re
import shutil
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import ClassVar, ParamSpec, Protocol, TypeVar

from plantloop.errors import PlantError

P = ParamSpec("P")
T = TypeVar("T")

_MOST_INNER_ENTRIES, _MOST_ASKED = 32, 200
_NO_OUTPUT = re.compile(r"^\.|^__pycache__$|\.(fmu|py|ya?ml|mo|md|toml)$")


class Surroundings(Protocol):
    def enter(self) -> None: ...

    def leave(self) -> None: ...

    def pause(self) -> None:
        """Leave as far as need be, given that a call to an FMU comes next."""


def within(
    surroundings: Surroundings, function: Callable[P, T], name: str, *, pauses: bool
) -> Callable[P, T]:
    enter, leave = surroundings.enter, surroundings.pause if pauses else surroundings.leave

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

    def __init__(self, folder: Path, parts: Sequence[Path], texts: Sequence[str]) -> None:
        """The FMU's `parts`, and the `texts` that it is given, hold the names of the files that it uses."""
        contents = cache(lambda: [*map(os.fsencode, texts), *(part.read_bytes() for part in parts)])
        self._folder = str(folder)
        folder.mkdir()
        self.go_home()
        _mirror(Path.cwd(), folder, lambda name: any(os.fsencode(name) in found for found in contents()))

    def enter(self) -> None:
        if OwnFolder._present is not self:
            if OwnFolder._present is None:
                OwnFolder._home = os.getcwd()  # noqa: PTH109
            os.chdir(self._folder)
            OwnFolder._present = self

    def leave(self) -> None:
        if not OwnFolder.lingers:
            self.go_home()

    def pause(self) -> None:
        """Only a scenario's FMUs work apart, and its loop reads a plant after every step."""

    @staticmethod
    def go_home() -> None:
        if OwnFolder._present:
            OwnFolder._present = None
            os.chdir(OwnFolder._home)


def _mirror(home: Path, folder: Path, names: Callable[[str], bool]) -> None:
    """Small folders are made anew, and all else is linked. But a file that the FMU `names` may be one that it
    writes, and so is copied. To copy all would be slow, and a study would take them all for its inputs."""
    waiting, inner, asked = deque([(_entries(home), folder)]), 0, 0
    while waiting:
        entries, target = waiting.popleft()
        for entry in entries:
            with suppress(OSError):  # it is gone, or not ours to read
                twin, is_plain = target / entry.name, not _NO_OUTPUT.search(entry.name)
                if is_plain and entry.is_dir(follow_symlinks=False) and not folder.is_relative_to(entry):
                    if inner + len(inside := _entries(entry)) <= _MOST_INNER_ENTRIES:
                        inner += len(inside)
                        twin.mkdir()
                        waiting.append((inside, twin))
                        continue
                elif (
                    is_plain and entry.is_file() and (asked := asked + 1) <= _MOST_ASKED and names(entry.name)
                ):
                    shutil.copy(entry, twin)
                    continue
                twin.symlink_to(entry)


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
        tops -= {
            path.relative_to(resources).parts[0] for path in resources.rglob("*.so")
        }  # which load only once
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

    pause = leave

    def _swap(self) -> None:
        taken = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._aside)
        self._aside = taken
