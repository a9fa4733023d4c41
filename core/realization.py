"""State-space models of transfer functions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel

_HIDDEN = 1e-10  # of a matrix's size: a coupling that only rounding has left


def companion(numerator: ArrayLike, denominator: ArrayLike, sample: float | None = None) -> LinearModel:
    """Of the ratio of two polynomials, with the highest power first.

    >>> companion([2], [10, 1]).a
    array([[-0.1]])
    """
    num, den = (np.trim_zeros(np.asarray(side, dtype=float), "f") for side in (numerator, denominator))
    if not len(den):
        raise InputError("its denominator is zero")
    if len(num) > len(den):
        raise InputError(
            "its numerator is of a higher degree than its denominator, so it would need to see the future. "
            "Add a fast lag to the denominator."
        )
    n = len(den) - 1
    with np.errstate(all="ignore"):
        num, den = np.pad(num, (n + 1 - len(num), 0)) / den[0], den / den[0]
        # Each state is scaled by one more power of a typical rate, so that all are of like size.
        last = np.flatnonzero(den)[-1]
        rate = abs(den[last]) ** (1 / last) if last and sample is None else 1.0
        scales = rate ** -np.arange(n, dtype=float)
        a = rate * np.eye(n, k=-1)
        a[:1] = -den[1:] * scales
        c = (num[1:] - num[0] * den[1:]) * scales / rate
    if not np.isfinite(a.sum() + c.sum() + num[0]):
        raise InputError("its coefficients are too far apart in size to compute with")
    return LinearModel(a, rate * np.eye(n, 1), c[None], [[num[0]]], sample=sample)


def side_by_side(models: Sequence[LinearModel]) -> LinearModel:
    """Models of one input and one output each, as one in which none acts on another."""
    n, count = sum(len(model.a) for model in models), len(models)
    a, b, c, first = np.zeros((n, n)), np.zeros((n, count)), np.zeros((count, n)), 0
    for i, model in enumerate(models):
        own = slice(first, first := first + len(model.a))
        a[own, own], b[own, i], c[i, own] = model.a, model.b[:, 0], model.c[0]
    d = np.diag([model.d.item() for model in models]).reshape(count, count)
    return LinearModel(a, b, c, d, sample=models[0].sample if models else None)


def without_hidden_growth(model: LinearModel) -> LinearModel:
    """Without the modes that no input moves or no output shows, if any mode does not die away.

    Two entries of a transfer matrix that share an unstable pole each have a state for it. Their difference would
    grow unseen until its rounding swamped the output, and no observer or controller could be designed.
    """
    poles = np.linalg.eigvals(model.a)
    growth = poles.real / (np.abs(poles).max(initial=0) or 1) if model.sample is None else np.abs(poles) - 1
    if not (growth > -1e-9).any():
        return model
    moved = _reached(model.a, model.b)
    kept = moved @ _reached((moved.T @ model.a @ moved).T, (model.c @ moved).T)
    if (n := kept.shape[1]) == len(model.a):
        return model
    matrices = {"a": kept.T @ model.a @ kept, "b": kept.T @ model.b, "c": model.c @ kept}
    return model.changed(**matrices, states=model.states[:n], x0=np.zeros(n), drift=np.zeros(n))


def _reached(a: Floats, b: Floats) -> Floats:
    """An orthonormal basis of the span of b, a·b, a·a·b and so on."""
    basis = np.zeros((len(a), 0))
    waiting = [(column, float(np.linalg.norm(column))) for column in b.T]
    while waiting and basis.shape[1] < len(a):
        column, size = waiting.pop(0)
        for _ in range(2):  # once leaves too much rounding
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > _HIDDEN * size:
            basis = np.column_stack((basis, column / length))
            waiting.append((a @ basis[:, -1], float(np.linalg.norm(np.abs(a) @ np.abs(basis[:, -1])))))
    return basis
