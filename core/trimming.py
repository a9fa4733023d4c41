"""Finding the steady state at which a model has given outputs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from plantloop.contracts import Linearizable
from plantloop.errors import InputError, PlantError, listed, unknown
from plantloop.linear import Floats, LinearModel
from plantloop.scaling import equilibrated

_CONVERGED = 1e-10  # a correction, relative to the sizes of the unknowns
_MOST_ITERATIONS = 12
_SHORTEST_STRIDE = 1e-4
_MOST_STRIDES = 500
_NUDGE = 0.1
_LEAST = 1e-6  # of its nominal value: the smallest size that an unknown is taken to have
_SINGULAR = 1e-12


def trim(
    model: Linearizable,
    outputs: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    at: Mapping[str, float] | None = None,
    time: float = 0.0,
) -> LinearModel:
    """The linear model about a steady state with these `outputs`, which the `free` inputs are moved to reach.

    The other inputs, and the first guess, are the model's start but for the values in `at`. If several steady
    states would do, it takes one near that guess. A state that acts on no other and no output is left as it is.
    """
    outputs, at = outputs or {}, at or {}
    variables = [*model.states, *model.inputs]
    names, n = [variable.name for variable in variables], len(model.states)
    read = [variable.name for variable in model.outputs]
    for what, given, known in (
        ("output", outputs, read),
        ("input", free, names[n:]),
        ("state or input", at, names),
    ):
        if missing := [name for name in given if name not in known]:
            raise InputError(unknown(what, missing[0], known))
    point = np.array([at.get(variable.name, variable.start) for variable in variables])
    rows, wanted = [read.index(name) for name in outputs], np.array(list(outputs.values()))

    def changes_at(states: Floats) -> LinearModel:
        """With a discrete model's A less the identity, so that both kinds give how the states change."""
        linear = model.linearize(time, states, point[n:])
        return linear.changed(a=linear.a - np.eye(n)) if linear.sample else linear

    acting = _acting(changes_at(point[:n]))
    with suppress(PlantError):  # a slope may vanish only at the guess, as that of a drag does at rest
        nudges = _NUDGE * np.array([state.nominal for state in model.states]) * ~acting
        acting |= _acting(changes_at(point[:n] + nudges))
        point[:n] += nudges * acting
    states = np.flatnonzero(acting)
    unknowns = [*states, *(names.index(name) for name in dict.fromkeys(free))]
    nominals = np.array([variable.nominal for variable in variables])[unknowns]

    def equations(values: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals, their slopes, and the sizes of their terms."""
        point[unknowns] = values
        linear = changes_at(point[:n])
        slopes = np.block([[linear.a[states], linear.b[states]], [linear.c[rows], linear.d[rows]]])
        terms = np.abs(slopes) @ np.abs(point) + np.concatenate((np.zeros(len(states)), np.abs(wanted)))
        return np.concatenate((linear.drift[states], linear.y0[rows] - wanted)), slopes[:, unknowns], terms

    # Newton's homotopy: the first residual is taken away in strides, each short enough for Newton's method.
    values = point[unknowns]
    start, reached, stride = equations(values)[0], 0.0, 1.0
    for _ in range(_MOST_STRIDES):
        if reached == 1 or stride < _SHORTEST_STRIDE:
            break
        goal = min(reached + stride, 1.0)
        if (found := _newton(equations, values, start, 1 - goal, nominals)) is None:
            stride /= 4
        else:
            values, reached, stride = found, goal, 2 * stride
    if reached < 1:
        asked = listed(f"{name} = {value:g}" for name, value in outputs.items()) or "these inputs"
        advice = (
            "Free as many inputs as there are outputs to hold"
            if len(free) < len(outputs)
            else "It may be out of reach, or need a nearer first guess"
        )
        raise InputError(
            f"no steady state was found with {asked}: the search got {reached:.0%} of the way. {advice}."
        )
    point[unknowns] = values
    return model.linearize(time, point[:n], point[n:])


def _acting(linear: LinearModel) -> NDArray[np.bool_]:
    return np.asarray(linear.a.any(axis=0) | linear.c.any(axis=0))


def _newton(
    equations: Callable[[Floats], tuple[Floats, Floats, Floats]],
    values: Floats,
    start: Floats,
    share: float,
    nominals: Floats,
) -> Floats | None:
    """The values at which this share of the first residual is left.

    A nominal value is often just 1, whatever the unit. So a step counts as small only beside the unknown itself, or
    beside what the terms of the equations make of it.
    """
    last = last_size = np.inf
    for _ in range(_MOST_ITERATIONS):
        try:
            residual, slopes, terms = equations(values)
        except PlantError:  # the model's equations do not hold there
            return None
        misses, terms = residual - share * start, terms + np.abs(start)
        if not np.isfinite(slopes.sum() + misses.sum()):
            return None
        rough = np.maximum(np.abs(values), nominals)
        inverse = _inverse(slopes * rough) * rough[:, None]
        step, sizes = -inverse @ misses, np.abs(values) + np.abs(inverse) @ terms + _LEAST * nominals
        size, length = (float(np.abs(step / unit).max(initial=0)) for unit in (sizes, rough))
        if size < _CONVERGED or (size > last_size / 2 and size < 1e3 * _CONVERGED):
            is_met = np.abs(misses + slopes @ step) <= 1e4 * _CONVERGED * (terms + np.abs(slopes) @ sizes)
            return values + step if is_met.all() else None
        if length > last and size > last_size:
            return None
        values, last, last_size = values + step, length, size
    return None


def _inverse(slopes: Floats) -> Floats:
    """By least squares, and so that spare unknowns move as little as they can."""
    rows, columns = equilibrated(slopes)
    left, values, right = np.linalg.svd(rows[:, None] * slopes * columns)
    rank = int((values > _SINGULAR * values.max(initial=0)).sum())
    inverse = columns[:, None] * (right[:rank].T / values[:rank]) @ (left[:, :rank].T * rows)
    spare = np.linalg.qr(columns[:, None] * right[rank:].T)[0]
    return np.asarray(inverse - spare @ (spare.T @ inverse))
