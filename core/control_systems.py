"""python-control's systems as our linear models, and back. The library is loaded only by those who use it."""

import sys
from typing import Any

import numpy as np

from plantloop.dead_time import DelayedModel, Entry, Tap
from plantloop.errors import InputError
from plantloop.linear import LinearModel
from plantloop.realization import companion


def is_system(value: object, kind: str = "InputOutputSystem") -> bool:
    """Whether it is of this class of python-control's."""
    return isinstance(value, getattr(sys.modules.get("control"), kind, ()))


def sample_of(system: Any, otherwise: float | None) -> float | None:
    """None for a continuous one. With dt=True it is discrete, and leaves its sample time to us."""
    if system.dt is True and otherwise is None:
        raise InputError(
            "the system is discrete, but has dt=True in the place of a sample time. Give it one."
        )
    return otherwise if system.dt is True else float(system.dt) if system.dt else None


def model_of(system: Any, sample: float | None = None) -> LinearModel:
    if not (is_system(system, "StateSpace") or is_system(system, "TransferFunction")):
        raise InputError(
            f"expected a StateSpace or a TransferFunction of python-control's, not a {type(system).__name__}"
        )
    sample, inputs, outputs = sample_of(system, sample), system.input_labels, system.output_labels
    if is_system(system, "StateSpace"):
        matrices = (np.array(matrix) for matrix in (system.A, system.B, system.C, system.D))
        return LinearModel(
            *matrices, sample=sample, states=system.state_labels, inputs=inputs, outputs=outputs
        )
    entries = [
        Entry(i, Tap(j), companion(system.num[i][j], system.den[i][j], sample))
        for i in range(len(outputs))
        for j in range(len(inputs))
    ]
    whole = DelayedModel.summing(entries, dict.fromkeys(inputs, 0.0), dict.fromkeys(outputs, 0.0))
    return whole.inner.changed(inputs=tuple(inputs))


def system_of(model: LinearModel) -> Any:
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control. To get it, run: pip install control") from None
    if model.delay:
        if model.sample is None:
            raise InputError("the model's delay counts samples, so discretize it first")
        model = DelayedModel.of(model, model.delay * model.sample).discretize(model.sample)
    sides = {"states": model.states, "inputs": model.inputs, "outputs": model.outputs}
    labels = {side: [name.replace(".", "_") for name in names] for side, names in sides.items()}
    for side, names in labels.items():
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f'python-control allows no dot in a name, so two {side} would be "{twice[0]}"')
    return control.ss(model.a, model.b, model.c, model.d, model.sample or 0, **labels)
