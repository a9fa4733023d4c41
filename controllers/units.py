"""Units that a model and its weights choose for themselves.

Each changes in step with the user's own unit of that signal. So the model in these units is the same whatever the
user's are, and tolerances and tests of rank can be plain numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from plantloop.linear import Floats, LinearModel


class Units(NamedTuple):
    """The size of each signal that counts as 1."""

    states: Floats
    inputs: Floats
    outputs: Floats

    def matrices(self, model: LinearModel) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D in these units."""
        x, u, y = self
        return (
            model.a * x / x[:, None],
            model.b * u / x[:, None],
            model.c * x / y[:, None],
            model.d * u / y[:, None],
        )

    def typical(self, output_weights: Floats) -> Floats:
        """1/√weight of each output. One with no weight gets what it moves by while those with one move by that."""
        moved = (self.outputs * np.sqrt(output_weights)).max() or 1.0
        return _first_of(np.sqrt(_inverse(output_weights)), self.outputs / moved)


def growth_of(model: LinearModel) -> float:
    """The factor by which its most unstable mode grows in a sample, or 1."""
    if not np.isfinite(model.a).all():
        return 1.0
    return float(np.abs(np.linalg.eigvals(model.a)).max(initial=1.0))


def samples_to_grow(model: LinearModel, factor: float, most: int) -> int:
    """For how many samples, from 1 to `most`, no mode grows by more than this factor."""
    rate = math.log(growth_of(model))
    return most if rate * most <= math.log(factor) else max(1, int(math.log(factor) / rate))


def powers_of(a: Floats, c: Floats, count: int) -> tuple[Floats, Floats]:
    """C, CA, CA², ... by doubling, and a power of A that is at least as high as the last."""
    powers, square = c, a
    while len(powers) < count * len(c):
        powers, square = np.concatenate((powers, powers.dot(square))), square.dot(square)
    return powers[: count * len(c)].reshape(count, *c.shape), square


def units_of(model: LinearModel, output_weights: Floats, input_weights: Floats, samples: int) -> Units:
    """A pulse of one unit of an input costs 1 within these samples, and such pulses move each output by one unit.

    Each state is then as easy to reach as to see. Unstable growth is discounted, since a controller stops it.
    """
    a, count = model.a / growth_of(model), max(samples, len(model.a), 1)
    seen, reached = powers_of(a, model.c, count)[0], powers_of(a.T, model.b.T, count)[0]
    effects = ((seen @ model.b) ** 2).sum(axis=0) + model.d**2
    inputs = _first_of(_inverse(input_weights + output_weights @ effects))
    outputs = _first_of(effects @ inputs, _inverse(output_weights))
    reach, blur = inputs @ (reached**2).sum(axis=0), _inverse(1 / outputs @ (seen**2).sum(axis=0))
    states = _first_of(np.sqrt(reach) * np.sqrt(blur), reach, blur)
    return Units(np.sqrt(states), np.sqrt(inputs), np.sqrt(outputs))


def _inverse(values: Floats) -> Floats:
    return np.asarray(np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-300))


def _first_of(*choices: Floats) -> Floats:
    """For each entry, the first choice that is not zero, or else 1."""
    found = np.ones(len(choices[0]))
    for choice in reversed(choices):
        found = np.where(choice > 0, choice, found)
    return found
