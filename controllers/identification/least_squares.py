"""From logged inputs and outputs to an ARX model."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plantloop.controllers.arx import Arx
from plantloop.controllers.identification.state_space import (
    MOST_ORDER,
    Identification,
    columns_of,
    fit_of,
    refuse_unexcited,
)
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel, next_states

_log = logging.getLogger("plantloop")
_MOST_CHOSEN_ORDER = 10
_SLIGHT = 0.01  # of the signal. A higher order that gains less only passes more noise on to a controller
_ROWS_FOR_EACH_UNKNOWN = 3


def identify_arx(
    data: Mapping[str, ArrayLike],
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    sample: float = 1.0,
    order: int | None = None,
    delay: int = 0,
) -> Identification:
    """As `identify`, but by least squares on the error one sample ahead. The `order` counts past samples.

    By default it is the least whose simulation is nearly as good as that of any other.
    """
    u, y = columns_of(data, inputs, outputs)
    (count, m), p, split = u.shape, len(outputs), 2 * len(y) // 3
    if not -1 <= delay < split or not 1 <= (1 if order is None else order) <= MOST_ORDER:
        raise InputError(
            f"the order must be from 1 to {MOST_ORDER}, and the delay from -1 up to the number of samples"
        )
    most = min(order or _MOST_CHOSEN_ORDER, split // (_ROWS_FOR_EACH_UNKNOWN * (m + p) + 1) - 1)
    if most < (order or 1):
        raise InputError("there are too few samples for such a model")
    u = u[np.clip(np.arange(count) - delay, 0, count - 1)]
    refuse_unexcited(np.hstack((u, y))[:split], inputs, outputs, "in the first two thirds")
    point = {"u0": u[:split].mean(axis=0), "y0": y[:split].mean(axis=0)}
    u, y, rows = u - point["u0"], y - point["y0"], slice(most, split - 1)

    signals: dict[str, Any] = {"inputs": inputs, "outputs": outputs, "delay": max(delay, 0)}
    like = LinearModel([[0]], np.zeros((1, m)), np.zeros((p, 1)), sample=sample, **signals).changed(**point)

    candidates = []
    for lags in [order] if order else range(1, most + 1):
        past = _past(u, y, lags)
        sizes = np.where(past[rows].any(axis=0), np.abs(past[rows]).max(axis=0), 1.0)
        found = (np.linalg.lstsq(past[rows] / sizes, y[1:][rows])[0] / sizes[:, None]).T
        model = Arx(found[:, :-1], found[:, -1], lags).realized(like)
        states, simulated = np.delete(past[0, :-1], slice(p * lags, p * lags + m)), np.empty_like(y)
        with np.errstate(all="ignore"):
            for k in range(count):
                simulated[k], states = states[:p], next_states(model, states, u[k] + model.u0)
        if (np.abs(simulated) < 1e100).all():
            error = float(((y - simulated)[:split].std(axis=0) / y[:split].std(axis=0)).mean())
            candidates.append((error, model, simulated, past[split - 1 : -1] @ found.T))
    if not candidates:
        raise InputError(
            "the ARX model is unstable, and runs away on these inputs. Try another order, or n4sid"
        )
    enough = 1.1 * min(error for error, *_ in candidates) + _SLIGHT
    model, simulated, predicted = next(found[1:] for found in candidates if found[0] <= enough)
    if not order and 1 < most == len(model.a) // (m + p):
        _log.warning(
            "the highest order that was tried, %d, fits best. Give a higher order, or the plant's dead time as delay",
            most,
        )
    fit, step_fit = (
        dict(zip(outputs, fit_of(y[split:], part), strict=True)) for part in (simulated[split:], predicted)
    )
    return Identification(model, split, simulated + model.y0, fit, step_fit, {})


def _past(u: Floats, y: Floats, order: int) -> Floats:
    """A row for each sample, and a 1 at its end. Before the first sample, all is as it is then."""
    rows = np.arange(len(y))
    lagged = [
        table[np.maximum(rows - lag, 0)]
        for table, lags in ((y, order), (u, order + 1))
        for lag in range(lags)
    ]
    return np.column_stack((*lagged, np.ones(len(y))))
