"""What an FMU would otherwise share with the whole process: the working folder, and Python's modules."""

import logging
import os
import sys
import weakref
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import ClassVar, ParamSpec, Protocol, TypeVar

from plantloop.errors import PlantError, listed
from plantloop.fmus.mirror import Mirror

P = ParamSpec("P")
T = TypeVar("T")

_log = logging.getLogger("plantloop")


class Surroundings(Protocol):
    def enter(self) -> None: ...

    def leave(self) -> None: ...

    def pause(self) -> None:
        """Leave as far as need be, given that a call to an FMU comes next."""

    def close(self) -> None: ...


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


class _Whereabouts:
    """The own folder that the process is in, if any. To set attributes of a class would slow every call."""

    folder: int | None = None
    home = ""


_process = _Whereabouts()


class OwnFolder:
    """The working folder while one instance's code runs. It starts with the files of the process's own.

    Going there and back costs as much as a small FMU's step. So while nothing but FMUs opens files, `lingers`
    may be set, and the process then stays until another instance is called, or `go_home`.
    """

    lingers: ClassVar[bool] = False

    def __init__(self, root: Path, name: str) -> None:
        self.go_home()
        self._mirror, self._name = Mirror(root), name
        self.descriptor = os.open(self._mirror.folder, os.O_RDONLY)  # which is quicker to go to than a path
        weakref.finalize(self, os.close, self.descriptor)

    def enter(self) -> None:
        if _process.folder != self.descriptor:
            if _process.folder is None:
                _process.home = os.getcwd()  # noqa: PTH109
            os.fchdir(self.descriptor)
            _process.folder = self.descriptor

    def leave(self) -> None:
        if not OwnFolder.lingers:
            self.go_home()

    def pause(self) -> None:
        """Only a scenario's FMUs work apart, and its loop reads a plant after every step."""

    def close(self) -> None:
        self._mirror.own_up_to_reads()
        if changed := self._mirror.changed_through_links():
            _log.warning(
                "%s seems to have written to %s, which it shares with other FMUs and runs, so its results may "
                "be wrong. Let it write to a new file directly in the working folder.",
                self._name,
                listed(changed[:5]),
            )

    @staticmethod
    def go_home() -> None:
        if _process.folder is not None:
            _process.folder = None
            os.chdir(_process.home)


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

    def close(self) -> None:
        """Its modules go with it."""

    def _swap(self) -> None:
        taken = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._aside)
        self._aside = taken
