"""The model that a controller loads from a file: matrices or transfer functions, in JSON, YAML or .mat."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from plantloop.cyclic import CYCLES
from plantloop.errors import InputError, listed
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.linear_files import Matrices, checked_matrices
from plantloop.harness.formats.mat_files import is_mat, is_numeric, read_mat, texts
from plantloop.harness.formats.spec import validate
from plantloop.harness.formats.time_unit import is_cyclic
from plantloop.harness.formats.transfer_files import Transfers


def read_model(path: Path) -> Matrices | Transfers:
    data, where = (_from_mat(path), Where(str(path))) if is_mat(path) else document.read(path)
    is_transfers = isinstance(data, dict) and "transfers" in data
    return validate(Transfers, data, where) if is_transfers else checked_matrices(data, where)


def _numbers(value: Any) -> Any:
    if not is_numeric(value):
        raise InputError("it must be a full matrix of real numbers")
    return value.astype(float)


def _scalar(value: Any) -> float | None:
    if (numbers := _numbers(value)).size > 1:
        raise InputError("it must be one number")
    number = numbers.item() if numbers.size else None
    return int(number) if number is not None and number.is_integer() else number


def _sample(value: Any) -> float | None:
    if ((sample := _scalar(value)) or 0) < 0:
        raise InputError(
            "MATLAB's -1 leaves the sample time open. Set it in seconds, and save the model again"
        )
    return sample


_PLAIN: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("A", "B", "C", "D", "K", "innovations"), lambda value: _numbers(value).tolist()),
    **dict.fromkeys(("x0", "u0", "y0", "drift"), lambda value: _numbers(value).ravel().tolist()),
    **dict.fromkeys(("states", "inputs", "outputs", "time_unit"), texts),
    **dict.fromkeys(("format", "delay"), _scalar),
    "sample": _sample,
}


def _from_mat(path: Path) -> dict[str, Any]:
    """The keys of a JSON file. No variable is ignored, since it might be the sample time under another name."""
    values, cut = read_mat(path)
    if cut:
        raise InputError(f"{path}: the file ends in the middle of {cut}. Write it again.")
    spelt = {"sample": "Ts"} if "sample" not in values else {}  # MATLAB's name
    data = {}
    for key, plain in _PLAIN.items():
        if (name := spelt.get(key, key)) in values:
            with Where(str(path)).at(name).blaming():
                data[key] = plain(values.pop(name))
    if (data.get("format") or 1) > 1:
        return {"format": data["format"]}
    if not data.keys() >= set("ABC"):
        raise InputError(
            f"{path}: a model needs the matrices A, B and C. For a system in MATLAB, write  "
            f"[A, B, C, D, Ts] = ssdata(sys); save('{path.name}', 'A', 'B', 'C', 'D', 'Ts')"
        )
    if values:
        raise InputError(
            f"{path}: a model has no variable {listed(values)}. Save it with only A, B, C, D, "
            "the sample time Ts if it is discrete, and the other keys of a linear model."
        )
    unit = data.pop("time_unit", None)
    may_count_cycles = unit is None and data.get("sample") == 1 and "K" in data  # identified, with no unit
    is_cycle = unit == [CYCLES] or (may_count_cycles and is_cyclic())
    if data.get("D") == [[0]]:  # MATLAB's shorthand for zeros of any size
        del data["D"]
    return data | {"sample": "cycle" if is_cycle else data.get("sample") or None}
