"""The variables of MATLAB's .mat files."""

import io
import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plantloop.errors import InputError

MOST_BYTES = 2**30
_HEAD = 20  # bytes before the name of each matrix in version 4
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_HDF5 = (b"MATLAB 7.3", b"\x89HDF")


class Variables(NamedTuple):
    """`cut` names the matrix in which the file ends too early. It holds the columns that are whole."""

    values: dict[str, Any]
    cut: str | None = None


def is_mat(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def read_mat(path: Path) -> Variables:
    """Text is an array of single characters, in the file's shape."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MOST_BYTES / 2**30:g} GiB")
    if data.startswith(_HDF5):
        raise InputError(
            f"{path}: it is in MATLAB's format 7.3 (HDF5), which Plantloop does not read. "
            f"Save it again in MATLAB with  save('{path.name}', '-v7')"
        )
    try:
        found = _version_4(data) if 0 in data[:4] else _version_5(data)
    except Exception:  # SciPy raises a dozen kinds for a damaged file
        found = Variables({})
    if not found.values:
        raise InputError(
            f"{path}: it is empty, damaged, or not a MATLAB file. In MATLAB or Octave, save it with -v7."
        )
    return found


def _version_5(data: bytes) -> Variables:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(data), chars_as_strings=False)
    return Variables({name: value for name, value in found.items() if not name.startswith("__")})


def _version_4(data: bytes) -> Variables:
    """Simulators write this version as they run. SciPy refuses what one that was stopped leaves behind."""
    values: dict[str, Any] = {}
    at = 0
    while at + _HEAD <= len(data):
        order = "<" if 0 <= struct.unpack_from("<i", data, at)[0] < 1000 else ">"
        code, rows, columns, is_complex, length = struct.unpack_from(f"{order}5I", data, at)
        kind = np.dtype(order + _PRECISIONS[code // 10 % 10])
        name = data[at + _HEAD : (at := at + _HEAD + length)].rstrip(b"\0").decode("latin-1")
        whole = max(len(data) - at, 0) // (rows * kind.itemsize) if rows else columns
        is_open = name == "data_2" and not columns  # its length is filled in when the run ends
        count = whole if is_open else min(columns, whole)
        matrix = np.frombuffer(memoryview(data)[at:], kind, rows * count).reshape(count, rows).T
        if not is_complex and code % 10 < 2:  # 1 is text, and 2 a sparse matrix
            values[name] = matrix.astype(np.uint32).view("U1") if code % 10 else matrix
        if count != columns:
            return Variables(values, name)
        at += matrix.nbytes * (2 if is_complex else 1)
    return Variables(values)


def is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def texts(value: Any) -> list[str]:
    """The rows of a matrix of characters, or the texts in a cell array. Anything else has none."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "OU":
        return []
    if value.dtype.kind == "O":
        return ["".join(texts(cell)) for cell in value.ravel()]
    return [_decoded("".join(row).rstrip()) for row in value.tolist()]


def _decoded(text: str) -> str:
    """Modelica tools store UTF-8 in a format that knows only bytes."""
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text
