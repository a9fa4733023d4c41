"""The files that a user's Python reads in a run, which a study depends on although no scenario names them."""

import hashlib
import os
import site
import stat
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from plantloop.cache import cache_folder, digest

# By absolute path, the digest of each file as it was first read, or None for one that was looked for in vain.
Opened = dict[str, str | None]

_NAMING_A_FILE = ("ctypes.dlopen", "sqlite3.connect")
_PASSING_ON = ("pathlib", "glob", "os")
_PACKAGES = ("", ".controllers", ".fmus", ".harness", ".hil", ".modelica", ".scenarios")
_listeners: list[Callable[[str, tuple[Any, ...]], None]] = []


def digest_of(path: str | Path) -> str | None:
    """A path that ends in a separator stands for the names in a folder."""
    try:
        if str(path).endswith(os.sep):
            names = sorted(entry.name for entry in Path(path).iterdir())
            return digest(os.fsencode(name) for name in names if not name.startswith((".", "__")))
        with open(path, "rb") as file:  # noqa: PTH123
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return None


@contextmanager
def watching(folder: Path) -> Iterator[Opened]:
    """Installed packages, the system's files, and what the run itself has written are left out.

    It is for a process that makes one run at a time. `folder` is the scenario's, which counts wherever it lies.
    """
    watch, real_stat = _Watch(folder), os.stat

    def watched_stat(path: Any, **options: Any) -> os.stat_result:
        """Asking whether a file exists raises no audit event."""
        try:
            return real_stat(path, **options)
        except FileNotFoundError:
            watch.read(path)
            raise

    _listen()
    _listeners.append(watch.hear)
    os.stat = watched_stat
    try:
        yield watch.opened
    finally:
        os.stat = real_stat
        _listeners.remove(watch.hear)


@cache
def _listen() -> None:
    """An audit hook cannot be removed."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        for listener in _listeners:
            listener(event, arguments)

    sys.addaudithook(hook)


class _Watch:
    def __init__(self, folder: Path) -> None:
        self.opened: Opened = {}
        self._seen: set[str] = set()
        home = os.path.abspath(folder) + os.sep  # noqa: PTH100
        places = (*_installed(), tempfile.gettempdir(), cache_folder(), "/proc", "/sys", "/dev")
        self._ignored = tuple(prefix for place in places if not home.startswith(prefix := f"{place}{os.sep}"))

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            path, _, flags = arguments
            is_written = flags & os.O_ACCMODE == os.O_WRONLY or flags & (os.O_TRUNC | os.O_EXCL)
            (self._written if is_written else self.read)(path)
        elif event in ("os.listdir", "os.scandir"):
            self._listed(_absolute(os.curdir if arguments[0] is None else arguments[0]))
        elif event in _NAMING_A_FILE:
            self.read(arguments[0])
        elif event == "subprocess.Popen" and isinstance(arguments[1], list | tuple):
            for word in arguments[1][1:] if arguments[1][0] == sys.executable else arguments[1]:
                self.read(word, if_there=True)

    def read(self, given: Any, *, if_there: bool = False) -> None:
        path = _absolute(given)
        if path is None or path in self._seen or path.startswith(self._ignored):
            return
        self._seen.add(path)  # first, since to look at it is heard too
        if "__pycache__" in path:  # a module whose source is not read, since it was compiled before
            with suppress(ValueError):
                self.read(source_from_cache(path))
            return
        try:
            if stat.S_ISREG(os.stat(path).st_mode):  # noqa: PTH116
                self.opened[path] = digest_of(path)
        except (OSError, ValueError):
            if not if_there:
                self.opened[path] = None

    def _listed(self, folder: str | None) -> None:
        """Not by an import or by us, who only look for modules."""
        if folder is None or (path := folder + os.sep) in self._seen or path.startswith(self._ignored):
            return
        callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(3)))
        top = next((top for name in callers if (top := name.partition(".")[0]) not in _PASSING_ON), "")
        if top not in ("importlib", "_frozen_importlib_external", "plantloop"):
            self._seen.add(path)
            self.opened[path] = digest_of(path)

    def _written(self, given: Any) -> None:
        if path := _absolute(given):
            self._seen.add(path)
            if self.opened.get(path) is None:
                self.opened.pop(path, None)


@cache
def _installed() -> list[str | Path]:
    """In a checkout, each of our packages lies in a folder of its own."""
    ours = (sys.modules.get(f"plantloop{name}") for name in _PACKAGES)
    folders = [Path(module.__file__ or "").parent for module in ours if module]
    return [*folders, *site.getsitepackages(), site.getusersitepackages(), Path(os.__file__).parent]


def _absolute(path: Any) -> str | None:
    """None for what is no path, such as a descriptor."""
    return os.path.abspath(os.fsdecode(path)) if isinstance(path, str | bytes | os.PathLike) else None  # noqa: PTH100
