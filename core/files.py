"""Reading users' text files as they were saved, and writing ours without ever leaving half of one."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from plantloop.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"{path}: the file is larger than the limit of {most / 2**20:g} MiB")
    return data


def read_text(path: Path, *, most_bytes: int, fallback: str | None = None) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16 or UTF-32.

    A file in none of these is read as `fallback`. Give one only where a wrong guess of the code page
    cannot change a result.
    """
    data = read_bytes(path, most_bytes)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}:{line}: byte 0x{error.object[error.start]:02x} is not UTF-8. Save the file as UTF-8."
            ) from None
        text = data.decode(fallback, errors="replace")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_start(path: Path) -> str:
    """Enough of a file to tell its kind, or nothing if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        data = file.read(2**20)
        return data.decode(_encoding(data), errors="replace").lstrip("\ufeff").replace("\r", "\n")
    return ""


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft path beside `path` that takes its place only if the block succeeds."""
    draft = path.with_name(f".{os.urandom(8).hex()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
