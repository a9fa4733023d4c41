"""A stand-in for the working folder, in which an FMU finds the user's files and leaves them as they are."""

import os
import re
import shutil
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from plantloop.fmus.messages import c_library

MOST_ENTRIES, MOST_BYTES = 300, 16 * 2**20  # that are copied
_MOST_SEARCHED = 20_000  # entries behind links, for changes
_SOURCES = re.compile(r"\.(fmu|py|ya?ml|mo|md|toml)$")


class Mirror:
    """`folder` stands for the working folder, and lies as deep under `root` as that does under the real root.

    What is in the working folder is copied, as far as the limits allow. The rest, and all above it, is linked.
    Each copy and link starts with an access time of 0, so that it shows whether the FMU has used it.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._home = str(root), Path.cwd()
        self._copied: list[str] = []
        self._linked: list[str] = []
        self.folder = self._root + str(self._home)
        Path(self.folder).mkdir(parents=True)
        self._fill()
        for above in self._home.parents:
            for entry in _entries(above):
                self._link(entry.path)
        probe = root.with_suffix(".probe")
        probe.write_text("?")
        self._began = probe.stat().st_mtime_ns  # by the clock that stamps files
        os.utime(probe, (0, 0))
        probe.read_text()
        self._shows_use = probe.stat().st_atime > 0

    def _fill(self) -> None:
        """The nearest folders come first, and the smallest files in each."""
        waiting, entries_left, bytes_left = deque([_entries(self._home)]), MOST_ENTRIES, MOST_BYTES
        while waiting:
            folders = []
            for entry in sorted(waiting.popleft(), key=_size):
                if entry.is_dir(follow_symlinks=False) and not entry.name.startswith((".", "__")):
                    folders.append(entry.path)
                elif len(self._copied) < MOST_ENTRIES and _size(entry) <= bytes_left and self._copy(entry):
                    bytes_left -= _size(entry)
                else:
                    self._link(entry.path)
            for folder in folders:
                if os.access(folder, os.R_OK) and len(inside := _entries(folder)) <= entries_left:
                    entries_left -= len(inside) + 1
                    Path(self._root + folder).mkdir()
                    waiting.append(inside)
                else:
                    self._link(folder)

    def _copy(self, entry: os.DirEntry[str]) -> bool:
        """A study takes a file for its input if Python opens it, or if anyone opens it only to read. So C opens
        it, to read and write. Where that is not allowed, the FMU cannot write through a link either."""
        if _SOURCES.search(entry.name) or not os.path.isfile(entry):  # noqa: PTH113
            return False
        if (descriptor := c_library().open(os.fsencode(entry), os.O_RDWR | os.O_CLOEXEC)) < 0:
            return False
        twin, status = Path(self._root + entry.path), entry.stat()
        with os.fdopen(descriptor, "rb", 0) as source, twin.open("wb") as target:
            shutil.copyfileobj(source, target)
        twin.chmod(status.st_mode & 0o777 | 0o600)
        os.utime(twin, ns=(0, status.st_mtime_ns))
        self._copied.append(entry.path)
        return True

    def _link(self, path: str) -> None:
        with suppress(FileExistsError):  # it is the way down to the working folder
            os.symlink(path, self._root + path)  # noqa: PTH211
            os.utime(self._root + path, (0, 0), follow_symlinks=False)
            self._linked.append(path)

    def _used(self, paths: Iterable[str]) -> Iterator[str]:
        """Where the disk keeps no access times, all in the working folder count."""
        for path in paths:
            try:
                is_used = os.lstat(self._root + path).st_atime > 0
            except OSError:
                is_used = True
            if is_used or (not self._shows_use and Path(path).is_relative_to(self._home)):
                yield path

    def own_up_to_reads(self) -> None:
        """Open the originals of the copies that were read, so that a study takes those for its inputs."""
        for path in self._used(self._copied):
            with suppress(OSError):
                Path(path).open("rb").close()

    def changed_through_links(self) -> list[str]:
        """The user's files that have changed since the start, behind the links that were followed."""
        changed = []
        for path in islice(_files_under(self._used(self._linked)), _MOST_SEARCHED):
            with suppress(OSError):
                if self._began <= Path(path).stat().st_ctime_ns:
                    changed.append(os.path.relpath(path, self._home))
        return changed


def _files_under(paths: Iterable[str]) -> Iterator[str]:
    for path in paths:
        if Path(path).is_file():
            yield path
        for folder, _, names in os.walk(path):
            yield from (f"{folder}/{name}" for name in names)


def _entries(folder: str | Path) -> list[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:
        return sorted(entries, key=lambda entry: entry.name)
    return []


def _size(entry: os.DirEntry[str]) -> int:
    with suppress(OSError):
        return entry.stat().st_size
    return 0
