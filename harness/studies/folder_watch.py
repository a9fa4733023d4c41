"""The files near a scenario that native code reads, which Python is not told of. It rests on Linux's inotify."""

import os
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from threading import Lock

from plantloop.fmus.messages import c_library
from plantloop.harness.running.opened_files import Opened, digest_of
from plantloop.harness.scenario import catalog

MOST_FOLDERS = 500
_MODIFIED, _READ, _CREATED, _RENAMED, _OF_A_FOLDER = 0x2, 0x10, 0x100, 0x80, 0x40000000
_EVENT = struct.Struct("iIII")


class FolderWatch:
    """It cannot tell who reads a file, so it may name one too many. One that is first written is no input.

    Where the system has no inotify, or no more of it to give, it sees nothing.
    """

    def __init__(self, folder: Path, left_out: Path) -> None:
        self._folders: dict[int, str] = {}
        self._seen, self._lock, self._events = set[str](), Lock(), -1
        if sys.platform == "linux":
            system = c_library()
            self._events = system.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
            kinds = _MODIFIED | _READ | _CREATED | _RENAMED
            for path, _ in islice(catalog.walk(folder), MOST_FOLDERS):
                if path == folder or path.resolve() != left_out.resolve():
                    number = system.inotify_add_watch(self._events, os.fsencode(path), kinds)
                    self._folders[number] = os.path.abspath(path)  # noqa: PTH100

    def news(self) -> Opened:
        """What has been read for the first time since the last call."""
        opened: Opened = {}
        with self._lock:
            for path, kind in self._drained():
                if path not in self._seen and kind & _READ and os.path.isfile(path):  # noqa: PTH113
                    opened[path] = digest_of(path)
                self._seen.add(path)
        return opened

    def forget(self) -> None:
        """What others have read until now."""
        with self._lock:
            self._seen.update(path for path, kind in self._drained() if not kind & _READ)

    def _drained(self) -> Iterator[tuple[str, int]]:
        with suppress(OSError):
            while data := os.read(self._events, 2**16):
                while data:
                    number, kind, _, length = _EVENT.unpack_from(data)
                    name, data = data[_EVENT.size :][:length].rstrip(b"\0"), data[_EVENT.size + length :]
                    if number in self._folders and not (kind & _OF_A_FOLDER or name.startswith(b".")):
                        yield os.path.join(self._folders[number], os.fsdecode(name)), kind  # noqa: PTH118

    def close(self) -> None:
        with suppress(OSError):
            os.close(self._events)
