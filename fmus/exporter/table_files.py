"""The files that a model's tables are read from, in the formats of the Modelica Standard Library."""

import hashlib
import io
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from plantloop.errors import InputError, unknown
from plantloop.files import read_bytes, read_text
from plantloop.fmus.exporter.project import Project
from plantloop.linear import Floats

MOST_BYTES = 64 * 2**20
_HEADER = re.compile(r"\s*(?:double|float)\s+([^\s(]+)\s*\(\s*(\d{1,9})\s*,\s*(\d{1,9})\s*\)(.*)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class TableFiles:
    """`read` has the hash of each file that has been read, under the name that the model gives it."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self.read: dict[str, str] = {}

    def path(self, name: str) -> Path:
        """A relative name is looked for beside the model's file, and then in the working folder."""
        if uri := re.fullmatch(r"modelica://([^/]+)/(.*)", name, re.IGNORECASE | re.DOTALL):
            top, *packages = uri[1].split(".")
            for library in self._project.libraries:
                if any(found.name == top for found in library.classes):
                    return Path(library.top.parent, *packages, unquote(uri[2]))
            raise InputError(f"{name}: there is no library {top}")
        path = Path(unquote(name[7:]) if name.lower().startswith("file://") else name)
        beside = Path(self._project.model.place.file).parent / path
        return beside if beside.exists() or not path.exists() else path

    def hash_of(self, name: str) -> str:
        return hashlib.sha256(read_bytes(self.path(name), MOST_BYTES)).hexdigest()

    def table(self, name: str, table: str, delimiter: str, header_lines: int) -> Floats:
        path, self.read[name] = self.path(name), self.hash_of(name)
        if path.suffix.lower() == ".mat":
            return _from_mat(path, table)
        lines = list(
            enumerate(read_text(path, most_bytes=MOST_BYTES, fallback="cp1252").split("\n"), start=1)
        )
        if path.suffix.lower() == ".csv":
            return _from_csv(path, lines[header_lines:], delimiter)
        return _from_text(path, lines, table)


def _numbers(path: Path, line: int, cells: list[str], advice: str = "") -> Iterator[float]:
    for cell in cells:
        if not _NUMBER.fullmatch(cell.strip()) or not np.isfinite(float(cell)):
            raise InputError(f'{path}:{line}: "{cell.strip()[:40]}" is not a number{advice}')
        yield float(cell)


def _from_csv(path: Path, lines: list[tuple[int, str]], delimiter: str) -> Floats:
    rows: list[list[float]] = []
    advice = ". If the file is right, check the block's delimiter and nHeaderLines."
    for line, text in lines:
        if not (cells := text.replace('"', "").rstrip(f"{delimiter} \t")).strip():
            continue
        rows.append(list(_numbers(path, line, cells.split(delimiter.strip(" ") or None), advice)))
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{path}:{line}: this row has {len(rows[-1])} values, and the first has {len(rows[0])}"
            )
    if not rows:
        raise InputError(f"{path}: it holds no numbers")
    return np.array(rows)


def _from_text(path: Path, lines: list[tuple[int, str]], table: str) -> Floats:
    """Each table has a header such as `double name(3, 2)`, and then its numbers row by row."""
    if not lines[0][1].startswith("#1"):
        raise InputError(f"{path}:1: a text file of tables must begin with #1")
    plain = [(line, text.partition("#")[0]) for line, text in lines]
    headers = [(line, found) for line, text in plain if (found := _HEADER.fullmatch(text))]
    for (first, header), (end, _) in zip(headers, [*headers[1:], (len(lines) + 1, None)], strict=False):
        if header[1] == table:
            body = [(first, header[4]), *plain[first : end - 1]]
            numbers = [x for line, text in body for x in _numbers(path, line, re.findall(r"[^\s,;]+", text))]
            rows, columns = int(header[2]), int(header[3])
            if len(numbers) != rows * columns:
                raise InputError(
                    f"{path}:{first}: {table} has {len(numbers)} numbers, not {rows} rows of {columns}"
                )
            return np.reshape(numbers, (rows, columns))
    raise InputError(f"{path}: {unknown('table', table, [header[1] for _, header in headers])}")


def _from_mat(path: Path, table: str) -> Floats:
    from scipy.io import loadmat

    try:
        found = loadmat(io.BytesIO(read_bytes(path, MOST_BYTES)))
    except Exception:  # SciPy raises what it meets
        raise InputError(f"{path}: it is not a MATLAB file of version 4, 6 or 7") from None
    first, *fields = table.split(".")
    if first not in found:
        raise InputError(f"{path}: {unknown('table', first, [key for key in found if key[:2] != '__'])}")
    value = found[first]
    for name in fields:
        if name not in (getattr(value, "dtype", np.dtype(float)).names or ()):
            raise InputError(f'{path}: {first} has no field "{name}"')
        value = value[name].flat[0]
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "fiu":
        raise InputError(f"{path}: {table} is not a matrix of numbers")
    return value.astype(float)
