"""Logs in .mat files: the results of Dymola and OpenModelica, and the vectors and matrices of a workspace."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.formats.mat_files import is_numeric, read_mat, texts
from plantloop.harness.formats.tables.cells import Column
from plantloop.harness.formats.tables.options import LogOptions
from plantloop.harness.formats.tables.sheet import Sheet, chosen_table
from plantloop.linear import Floats

_DEEPEST = 8  # structures within structures


def open_mat(path: Path, options: LogOptions) -> Sheet:
    values, cut = read_mat(path)
    kind = texts(values.get("Aclass"))
    if kind[:1] == ["Atrajectory"]:
        sheet = _result(path, values, is_transposed="binTrans" in kind)
    elif cut:
        raise InputError(f"{path}: the file ends in the middle of {cut}. Write it again.")
    else:
        sheet = _workspace(path, values, options)
    unfinished = f"{path}: its simulation did not finish the file, so only the whole rows are read"
    return sheet._replace(assumed=[*sheet.assumed, unfinished]) if cut else sheet


def _result(path: Path, values: Mapping[str, Any], *, is_transposed: bool) -> Sheet:
    """For each name, dataInfo has the number of its matrix and its column there, negated if the values are."""
    damaged = InputError(f"{path}: this result is damaged, or its simulation stopped before the first row")
    stored = {key: np.transpose(value) if is_transposed else value for key, value in values.items()}
    names = [name.replace(", ", ",") for name in texts(stored.get("name", stored.get("names")))]
    if "data" in stored:  # as Dymola exports a plot
        stored |= {"data_2": stored["data"], "dataInfo": np.array([[2, i + 1] for i in range(len(names))])}
    matrices = {
        k: found
        for k in (1, 2)
        if is_numeric(found := stored.get(f"data_{k}", np.zeros(0))) and found.ndim == 2
    }
    info = stored.get("dataInfo", np.zeros(0))
    if not (names and is_numeric(info) and info.ndim == 2 and info[:, :2].shape == (len(names), 2)):
        raise damaged
    if 2 not in matrices or not matrices[2].size:
        raise damaged
    times = _as_meant(matrices[2][:, 0])
    clock = Column(path, names[0], None, times, unit="s")

    def column(i: int) -> Column:
        number, place = info[i, :2].tolist()
        matrix = matrices.get(number or 2, np.zeros((0, 0)))
        if not (len(matrix) and 1 <= abs(place) <= matrix.shape[1]):
            raise damaged
        found = np.sign(place) * matrix[:, int(abs(place)) - 1].astype(float)
        return Column(
            path, names[i], None, np.full(len(times), found[0]) if number == 1 else found, clock=clock
        )

    return Sheet(path, names, lambda wanted: list(map(column, wanted)), clocks=[0], has_variables=True)


def _as_meant(times: Any) -> Floats:
    """In single precision, 0.1 s is a little later than the sample at 0.1 s."""
    return np.asarray(times.astype(str) if times.dtype.itemsize == 4 else times).astype(float)


def _workspace(path: Path, values: Mapping[str, Any], options: LogOptions) -> Sheet:
    """Vectors are columns under their names. A matrix with no vector beside it is a table of numbered columns."""
    if options.table:
        values = {options.table: chosen_table(path, values, options)}
    arrays = {name: array for key, value in values.items() for name, array in _arrays(key, value)}
    if not arrays:
        raise InputError(
            f"{path}: it has no vectors of numbers. Only MATLAB can read a table, a timetable or a timeseries: "
            "save their columns as vectors, or write a CSV file."
        )
    assumed = []
    if has_variables := any(1 in array.shape for array in arrays.values()):
        columns = dict(pair for name, array in arrays.items() for pair in _columns(name, array))
        if len({name.partition(".")[0] for name in columns}) == 1:  # the fields of one structure
            columns = {name.split(".", 1)[-1]: column for name, column in columns.items()}
        names, found = list(columns), list(columns.values())
    else:
        matrix = chosen_table(path, arrays, options.model_copy(update={"table": None}))
        if matrix.shape[1] > max(len(matrix), 10) and (np.diff(matrix[0]) >= 0).all():
            matrix = matrix.T  # as Simulink's To File block writes it
            assumed.append(f"{path}: its matrix is wider than it is long, so each row is taken as a signal")
        names, found = [""] * matrix.shape[1], list(matrix.T)
    clocks = _clocks(names) if len({name.rpartition(".")[0] for name in names}) > 1 else {}

    def column(i: int) -> Column:
        homes = [home for home in clocks if names[i].startswith(home)]
        at = clocks[max(homes, key=len)] if homes else None
        clock = None if at is None else Column(path, names[at], None, _as_meant(found[at]))
        return Column(path, names[i] or str(i + 1), None, found[i], clock=clock)

    def read(wanted: Sequence[int]) -> list[Column]:
        return list(map(column, wanted))

    return Sheet(
        path, names, read, clocks=[*clocks.values()] or None, has_variables=has_variables, assumed=assumed
    )


def _arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The vectors and matrices in a variable, by their names in MATLAB."""
    if is_numeric(value):
        if value.size > 1 and value.squeeze().ndim <= 2:
            yield name, np.atleast_2d(value.squeeze())
    elif isinstance(value, np.ndarray) and value.dtype.names and depth < _DEEPEST:
        if type(value).__name__ == "MatlabOpaque":
            return
        for k, element in enumerate(value.ravel(), start=1):
            for key in value.dtype.names:
                yield from _arrays(
                    f"{name}({k}).{key}" if value.size > 1 else f"{name}.{key}", element[key], depth + 1
                )


def _columns(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    if 1 in array.shape:
        yield name, array.ravel()
    else:
        yield from ((f"{name}(:,{k})", column) for k, column in enumerate(array.T, start=1))


def _clocks(names: Sequence[str]) -> dict[str, int]:
    """The vector of times in each structure, by the start of its fields' names."""
    parts = [name.rpartition(".") for name in names]
    return {
        home + dot: i
        for i, (home, dot, last) in enumerate(parts)
        if last.lower() in ("time", "tout") or last == "t"
    }
