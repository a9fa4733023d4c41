"""The limits and path checks of the ZIP archives that users bring: FMUs and SSPs."""

import zipfile
import zlib
from pathlib import Path, PureWindowsPath

from plantloop.errors import InputError

MOST_UNPACKED_BYTES = 4 * 2**30
MOST_DESCRIPTION_BYTES = 256 * 2**20
MOST_FILES = 100_000
BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def opened(path: Path, name: str, kind: str) -> zipfile.ZipFile:
    """`name` is what messages call it, and `kind` what it should be, as in "an FMU"."""
    try:
        return zipfile.ZipFile(path)
    except OSError as error:
        raise InputError(f"{name}: cannot read it: {error.strerror}") from None
    except (*BROKEN, UnicodeDecodeError):
        raise InputError(f"{name}: it is not {kind}, or is cut short: {kind} is a ZIP archive") from None


def check_entries(archive: zipfile.ZipFile, name: str) -> None:
    entries = archive.infolist()
    if len(entries) > MOST_FILES:
        raise InputError(f"{name}: it holds more files than the limit of {MOST_FILES}")
    if sum(entry.file_size for entry in entries) > MOST_UNPACKED_BYTES:
        raise InputError(f"{name}: unpacked, it is beyond the limit of {MOST_UNPACKED_BYTES // 2**30} GiB")
    for entry in entries:
        if points_outside(entry.filename):
            raise InputError(f'{name}: its entry "{entry.filename}" points outside the archive')


def points_outside(entry: str) -> bool:
    path = PureWindowsPath(entry)  # which takes either kind of slash
    return bool(path.anchor) or ".." in path.parts
