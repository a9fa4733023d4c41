"""Linear models in files: JSON that Plantloop reads back, and MATLAB's format for SciPy and MATLAB."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from plantloop.contracts import Linearizable
from plantloop.cyclic import CYCLES
from plantloop.errors import InputError, unknown
from plantloop.files import replacing, write_text
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Duration, Format, Names, Number, Spec, in_cycles, validate
from plantloop.harness.formats.time_unit import is_cyclic
from plantloop.linear import LinearModel

FORMAT = 1
_NAMES = ("states", "inputs", "outputs")
_VECTORS = ("x0", "u0", "y0", "drift")


class Matrices(Spec):
    """dx/dt, or x[k+1] − x0, is A·(x − x0) + B·(u − u0) + drift; y − y0 is C·(x − x0) + D·(u − u0)."""

    format: Format = FORMAT
    A: list[list[Number]]
    B: list[list[Number]]
    C: list[list[Number]]
    D: list[list[Number]] | None = None
    sample: Duration | None = None
    """The sample time, if the model is discrete: seconds, or "cycle"."""
    states: Names | None = None
    inputs: Names | None = None
    """By default, the controller's drive and then its disturbances."""
    outputs: Names | None = None
    """By default, the controller's measure."""
    x0: list[Number] | None = None
    u0: list[Number] | None = None
    y0: list[Number] | None = None
    drift: list[Number] | None = None
    delay: Annotated[int, Field(ge=0)] | None = None
    """How many samples late the inputs act."""
    K: list[list[Number]] | None = None
    """The Kalman gain: noise e on the outputs adds K·e to the next state."""
    innovations: list[list[Number]] | None = None
    """The covariance of e."""
    fit: dict[str, Number] = {}
    """For the record: how well an identified model simulates each output, in percent."""

    def model(self, inputs: Sequence[str], outputs: Sequence[str]) -> LinearModel:
        """With these names where it has none of its own."""
        inputs, outputs = self.inputs or inputs, self.outputs or outputs
        static = (np.zeros((0, 0)), np.zeros((0, len(inputs))), self.C)
        a, b, c = (self.A, self.B, self.C) if self.A else static
        point = {key: getattr(self, key) for key in _VECTORS}
        point |= {"delay": self.delay or 0, "gain": self.K, "innovations": self.innovations}
        return LinearModel(
            a, b, c, self.D, sample=self.sample, states=self.states, inputs=inputs, outputs=outputs, **point
        )


def checked_matrices(data: Any, where: Where) -> Matrices:
    """The contents of a file."""
    matrices = validate(Matrices, data, where)
    if is_cyclic() and in_cycles(data.get("sample")) is None:
        raise where.at("sample").error(
            "this model counts seconds, not cycles. A log of cycles needs --sample cycle."
        )
    return matrices


def linearize_at(model: Linearizable, time: float, point: Mapping[str, float]) -> LinearModel:
    """At the model's start, but for the states and inputs in `point`."""
    names = [variable.name for variable in (*model.states, *model.inputs)]
    for name in point:
        if name not in names:
            raise InputError(unknown("state or input", name, names))
    states, inputs = ([point.get(v.name, v.start) for v in part] for part in (model.states, model.inputs))
    return model.linearize(time, states, inputs)


def as_json(model: LinearModel, **more: Any) -> str:
    """A row of a matrix to a line."""

    def spelt(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim == 2 and len(value):
            return "[\n    " + ",\n    ".join(map(spelt, value)) + "\n  ]"
        return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value, ensure_ascii=False)

    return (
        "{\n"
        + ",\n".join(f'  "{key}": {spelt(value)}' for key, value in (_contents(model) | more).items())
        + "\n}\n"
    )


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".mat"):
        raise InputError(f"{path}: a linear model is written to a .json or a .mat file")


def write_model(model: LinearModel, path: Path, **more: Any) -> None:
    """`more` adds keys to a JSON file, or replaces them. A .mat file takes its `sample` and `delay`."""
    check_suffix(path)
    if path.suffix.lower() == ".json":
        write_text(path, as_json(model, **more))
    else:
        from scipy.io import savemat

        names = {key: np.array(getattr(model, key), dtype=object) for key in _NAMES}
        contents = _contents(model) | names | {"sample": model.sample or 0.0}
        if model.noise is not None or more.get("sample") == "cycle":
            contents["time_unit"] = CYCLES if more.get("sample") == "cycle" else "s"
        if "delay" in more:
            contents["delay"] = np.zeros((0, 0)) if more["delay"] is None else more["delay"]
        with replacing(path) as draft, draft.open("wb") as file:
            savemat(file, contents, oned_as="column")


def _contents(model: LinearModel) -> dict[str, Any]:
    head = {"format": FORMAT, "sample": model.sample} | {key: getattr(model, key) for key in _NAMES}
    contents = head | {key: getattr(model, key.lower()) for key in (*"ABCD", *_VECTORS)}
    if model.noise is None:
        return contents | ({"delay": model.delay} if model.delay else {})
    n = len(model.a)
    innovations = model.noise[n:, n:]
    return contents | {
        "delay": model.delay,
        "K": np.linalg.solve(innovations, model.noise[n:, :n]).T,
        "innovations": innovations,
    }
