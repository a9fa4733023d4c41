"""The variables of MATLAB's .mat files."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.files import read_bytes

MOST_BYTES = 2**30
_HEAD = 20  # bytes before the name of each matrix in version 4
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT = 128  # bytes before the first element in version 5
_NUMBERS, _MATRIX, _COMPRESSED = (*range(1, 8), 9, 12, 13, 16, 17, 18), 14, 15  # its types of element
_COMPLEX = 0x800
_HDF5 = (b"MATLAB 7.3", b"\x89HDF")


class Variables(NamedTuple):
    """`cut` names the matrix in which the file ends too early. It holds the columns that are whole."""

    values: dict[str, Any]
    cut: str | None = None


def is_mat(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


def read_mat(path: Path) -> Variables:
    """Text is an array of single characters, in the file's shape."""
    data = read_bytes(path, MOST_BYTES)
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

    _check_elements(memoryview(data)[_TEXT:], "<" if data[_TEXT - 2 : _TEXT] == b"IM" else ">")
    with warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(data), chars_as_strings=False)
    return Variables({name: value for name, value in found.items() if not name.startswith("__")})


def _check_elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    """Their types and contents. SciPy crashes the process on a matrix whose numbers have an impossible type."""
    found, at = [], 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        is_small = kind > 0xFFFF  # its type, size and contents share eight bytes
        kind, size, start = (kind & 0xFFFF, kind >> 16, at + 4) if is_small else (kind, size, at + 8)
        contents, at = data[start : start + size], start + size
        at += 0 if kind == _COMPRESSED else -(size + 4 * is_small) % 8
        found.append((kind, contents))
        if len(contents) < size or kind not in (*_NUMBERS, _MATRIX, _COMPRESSED):
            raise ValueError
        if kind == _COMPRESSED:
            _check_elements(memoryview(zlib.decompressobj().decompress(contents, MOST_BYTES)), order)
        elif kind == _MATRIX and (parts := _check_elements(contents, order)):
            (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
            arrays = {4: 1, 5: 3, **dict.fromkeys(range(6, 16), 1)}.get(flags & 0xFF)  # text, sparse, numeric
            count = arrays and 3 + arrays + bool(flags & _COMPLEX)  # after its flags, shape and name
            if count and [kind in _NUMBERS for kind, _ in parts] != [True] * count:
                raise ValueError
            if len(parts[0][1]) != 8 or (count and len(parts[1][1]) < 8):
                raise ValueError
    return found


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
        is_text, is_plain = code % 10 == 1, code % 10 == 0 and not is_complex
        values[name] = matrix.astype(np.uint32).view("U1") if is_text else matrix if is_plain else None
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
