"""From logged inputs and outputs to a linear model, as in section 5.3.2 of Urich's thesis."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from plantloop.controllers.arguments import Each, each
from plantloop.controllers.identification.subspace import Realization, Subspace
from plantloop.errors import InputError, unknown
from plantloop.linear import Floats, LinearModel

MOST_SAMPLES = 200_000
MOST_ORDER = 40
_MOST_CHOSEN_ORDER = 10
_WINDOWS = (3, 6, 12, 24, 48)
_EXACT = 1e-6  # an error this small beside the signal counts as none


@dataclass(frozen=True)
class Identification:
    """A model, and how it does on the samples from `split` on, which it was not fitted to.

    `simulated` has its outputs from the inputs alone, a column for each. `fit` scores those, and `step_fit` the
    Kalman filter's predictions one sample ahead: 100 % is perfect, and 0 is no better than the mean.
    `orders` has the criterion of the best model of each order, less that of the one chosen.
    """

    model: LinearModel
    split: int
    simulated: Floats
    fit: Mapping[str, float]
    step_fit: Mapping[str, float]
    orders: Mapping[int, float]


def identify(
    data: Mapping[str, ArrayLike],
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    sample: float = 1.0,
    order: int | None = None,
    weights: Each = 1.0,
    delay: int = 0,
) -> Identification:
    """Fit a stable model with a Kalman gain to the first two thirds of some signals, such as a `Trace`.

    Outputs count in proportion to their `weights`, whatever their units. With no `order`, the Bayesian
    information criterion chooses one up to 10. The inputs of a row act `delay` samples later; −1 says that
    they had already acted on the outputs of their row.

    >>> u = np.random.default_rng(0).normal(size=300)
    >>> y = [0.0]
    >>> for value in u[:-1]:
    ...     y.append(0.9 * y[-1] + value)
    >>> identify({"u": u, "y": y}, ["u"], ["y"]).model.a.round(6)
    array([[0.9]])
    """
    u, y = columns_of(data, inputs, outputs)
    split = 2 * len(y) // 3
    windows = _windows(split, len(inputs), len(outputs), order)
    if not -1 <= delay < split:
        raise InputError(f"the delay must be from -1 up to the number of samples, not {delay}")
    u = u[np.clip(np.arange(len(u)) - delay, 0, len(u) - 1)]
    importance = each("weights", weights, len(outputs), "output")
    if not ((importance > 0) & np.isfinite(importance)).all():
        raise InputError("weights must be positive and finite")
    importance /= importance.max()
    refuse_unexcited(np.hstack((u, y))[:split], inputs, outputs, "in the first two thirds")

    u0, u_size = u[:split].mean(axis=0), u[:split].std(axis=0)
    y_mean, y_size = y[:split].mean(axis=0), y[:split].std(axis=0) / importance
    u, scaled = (u - u0) / u_size, (y - y_mean) / y_size
    candidates = sorted(
        _candidates(u[:split], scaled[:split], windows, order, importance), key=lambda pair: pair[0]
    )
    if not candidates:
        raise InputError("the data do not hold a model of that order. Lower it, or leave it open.")
    least, best = candidates[0]

    simulated, predicted = (y_mean + y_size * part for part in (best.simulated(u), best.predicted(u, scaled)))
    errors = (y - predicted)[:split]
    model = LinearModel(
        best.a,
        best.b / u_size,
        y_size[:, None] * best.c,
        sample=sample,
        inputs=inputs,
        outputs=outputs,
        u0=u0,
        y0=y_mean + y_size * best.offset,
        delay=max(delay, 0),
        gain=best.k / y_size,
        innovations=errors.T @ errors / split + np.diag((_EXACT * y_size) ** 2),
    )
    fit, step_fit = (
        dict(zip(outputs, fit_of(y[split:], part[split:]), strict=True)) for part in (simulated, predicted)
    )
    orders = {len(found.a): criterion - least for criterion, found in reversed(candidates)}
    return Identification(model, split, simulated, fit, step_fit, dict(sorted(orders.items())))


def columns_of(
    data: Mapping[str, ArrayLike], inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[Floats, Floats]:
    names = [*inputs, *outputs]
    if not inputs or not outputs:
        raise InputError("a model needs at least one input and one output")
    columns = []
    for name in names:
        if name not in data:
            raise InputError(unknown("signal", name, data))
        if names.count(name) > 1:
            raise InputError(f'"{name}" can be named only once among the inputs and outputs')
        columns.append(column := np.asarray(data[name], dtype=float).ravel())
        if len(column) != len(columns[0]):
            raise InputError(f"{name} has {len(column)} samples, but {names[0]} has {len(columns[0])}")
        if not (finite := np.isfinite(column)).all():
            raise InputError(f"{name} is not finite at sample {finite.argmin()}")
    if len(columns[0]) > MOST_SAMPLES:
        raise InputError(
            f"{len(columns[0])} samples are beyond the limit of {MOST_SAMPLES}. Sample more slowly."
        )
    table = np.column_stack(columns)
    return table[:, : len(inputs)], table[:, len(inputs) :]


def _windows(count: int, m: int, p: int, order: int | None) -> list[int]:
    """Those long enough to show the order, and short enough to leave two equations for each unknown."""
    if order is not None and not 1 <= order <= MOST_ORDER:
        raise InputError(f"the order must be from 1 to {MOST_ORDER}, not {order}")
    shortest, rows_per_sample = -(-(order or 1) // p) + 1, 2 * (2 * m + p) + 2
    windows = [w for w in sorted({shortest, *_WINDOWS}) if shortest <= w <= count / rows_per_sample]
    if not windows:
        needed = (3 * shortest * rows_per_sample + 1) // 2
        raise InputError(
            f"there are too few samples for such a model: it needs {needed}, and many more to be good"
        )
    return windows


def refuse_unexcited(table: Floats, inputs: Sequence[str], outputs: Sequence[str], when: str) -> None:
    for name, column in zip([*inputs, *outputs], table.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise InputError(f"{name} never changes {when}, so nothing can be learnt of it")
    standard = (table - table.mean(axis=0)) / table.std(axis=0)
    for count, name in enumerate(inputs, start=1):
        if np.linalg.matrix_rank(standard[:, :count], rtol=1e-6) < count:
            raise InputError(f"{name} moves in step with other inputs, so their effects cannot be told apart")


def _candidates(
    u: Floats, y: Floats, windows: Sequence[int], order: int | None, importance: Floats
) -> Iterator[tuple[float, Realization]]:
    """Each with its criterion, in which simulation and prediction count alike."""
    (count, m), p = u.shape, y.shape[1]
    shares = p * importance**2 / (importance**2).sum()
    for window in windows:
        subspace = Subspace(u, y, window)
        for n in [order] if order else range(1, _MOST_CHOSEN_ORDER + 1):
            if n > min(subspace.largest_order, (window - 1) * p):
                break
            try:
                found = subspace.realize(n)
            except np.linalg.LinAlgError:  # no Kalman filter exists for it
                continue
            errors = np.array([y - found.simulated(u), y - found.predicted(u, y)])
            logs = np.log((errors**2).mean(axis=1) + (_EXACT * importance) ** 2).mean(axis=0)
            if np.isfinite(logs).all():
                yield float(count * shares @ logs + n * (m + 2 * p) * np.log(count)), found


def fit_of(measured: Floats, modelled: Floats) -> list[float]:
    errors, spreads = (
        np.linalg.norm(measured - other, axis=0) for other in (modelled, measured.mean(axis=0))
    )
    return [
        float(100 * (1 - error / spread)) if spread else 0.0
        for error, spread in zip(errors, spreads, strict=True)
    ]
