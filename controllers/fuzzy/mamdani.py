"""Mamdani inference, with the shapes and methods of MATLAB's fuzzy toolbox under their names there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plantloop.errors import InputError, unknown
from plantloop.linear import Floats


def _ramp(x: Floats, low: float, high: float) -> Floats:
    """From 0 to 1. With no width, it is 1 from there on."""
    return np.clip((x - low) / (high - low), 0, 1) if high > low else (x >= low).astype(float)


def _trapezoid(x: Floats, a: float, b: float, c: float, d: float) -> Floats:
    return np.minimum(_ramp(x, a, b), _ramp(-x, -d, -c))


def _gauss(x: Floats, width: float, centre: float) -> Floats:
    return np.exp(-(((x - centre) / width) ** 2) / 2)


def _spline(x: Floats, low: float, high: float) -> Floats:
    share = _ramp(x, low, high)
    return np.where(share < 0.5, 2 * share**2, 1 - 2 * (1 - share) ** 2)


def _sigmoid(x: Floats, slope: float, centre: float) -> Floats:
    return 0.5 + 0.5 * np.tanh(slope * (x - centre) / 2)


# The number of parameters, and the membership.
SHAPES: dict[str, tuple[int, Callable[..., Floats]]] = {
    "trimf": (3, lambda x, a, b, c: _trapezoid(x, a, b, b, c)),
    "trapmf": (4, _trapezoid),
    "linsmf": (2, _ramp),
    "linzmf": (2, lambda x, a, b: _ramp(-x, -b, -a)),
    "gaussmf": (2, _gauss),
    "gauss2mf": (4, lambda x, s, a, t, b: _gauss(np.minimum(x, a), s, a) * _gauss(np.maximum(x, b), t, b)),
    "gbellmf": (3, lambda x, a, b, c: 1 / (1 + np.abs((x - c) / a) ** (2 * b))),
    "smf": (2, _spline),
    "zmf": (2, lambda x, a, b: 1 - _spline(x, a, b)),
    "pimf": (4, lambda x, a, b, c, d: _spline(x, a, b) * (1 - _spline(x, c, d))),
    "sigmf": (2, _sigmoid),
    "dsigmf": (4, lambda x, s, a, t, b: np.abs(_sigmoid(x, s, a) - _sigmoid(x, t, b))),
    "psigmf": (4, lambda x, s, a, t, b: _sigmoid(x, s, a) * _sigmoid(x, t, b)),
}
_ORDERED = ("trimf", "trapmf", "linsmf", "linzmf", "smf", "zmf")
_WIDTHS = {"gaussmf": (0,), "gauss2mf": (0, 2), "gbellmf": (0,)}


def _probor(values: Floats, axis: int) -> Any:
    return 1 - np.prod(1 - values, axis=axis)


def _peaks(x: Floats, degrees: Floats) -> Floats:
    return np.compress(degrees >= degrees.max() * (1 - 1e-12), x)


METHODS: dict[str, dict[str, Any]] = {
    "and": {"min": np.min, "prod": np.prod},
    "or": {"max": np.max, "probor": _probor},
    "implication": {"min": np.minimum, "prod": np.multiply},
    "aggregation": {"max": np.max, "sum": np.sum, "probor": _probor},
    "defuzzification": {
        "centroid": lambda x, degrees: x @ degrees / degrees.sum(),
        "bisector": lambda x, degrees: x[np.searchsorted(degrees.cumsum(), degrees.sum() / 2)],
        "mom": lambda x, degrees: _peaks(x, degrees).mean(),
        "som": lambda x, degrees: min(_peaks(x, degrees), key=abs),
        "lom": lambda x, degrees: max(_peaks(x, degrees), key=abs),
    },
}


@dataclass(frozen=True)
class FuzzySet:
    name: str
    shape: str
    parameters: Sequence[float]

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise InputError(unknown("shape", self.shape, SHAPES))
        if len(self.parameters) != SHAPES[self.shape][0]:
            raise InputError(
                f"a {self.shape} has {SHAPES[self.shape][0]} parameters, not {len(self.parameters)}"
            )
        if self.shape in _ORDERED and sorted(self.parameters) != list(self.parameters):
            raise InputError(f"the parameters of a {self.shape} must not fall")
        if not all(self.parameters[i] for i in _WIDTHS.get(self.shape, ())):
            raise InputError(f"a {self.shape} cannot have a width of 0")

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return SHAPES[self.shape][1](x, *self.parameters)


@dataclass(frozen=True)
class FuzzyVariable:
    name: str
    range: tuple[float, float]
    sets: Sequence[FuzzySet]

    def degrees(self, x: Floats) -> Floats:
        """A row for each set from 1, and for its complement from −1. Row 0 is for rules that leave it out."""
        rows = np.array([found(x) for found in self.sets])
        return np.concatenate((np.zeros((1, len(x))), rows, 1 - rows[::-1]))


@dataclass(frozen=True)
class Rule:
    """Sets by their number in each variable, from 1. 0 leaves the variable out, and a negative number means "not"."""

    when: Sequence[int]
    then: Sequence[int]
    weight: float = 1.0
    is_or: bool = False


class Mamdani:
    """`methods` replace those that come first in `METHODS`. An output is sampled at so many `points` of its range."""

    def __init__(
        self,
        inputs: Sequence[FuzzyVariable],
        outputs: Sequence[FuzzyVariable],
        rules: Sequence[Rule],
        methods: Mapping[str, str] | None = None,
        points: int = 101,
    ) -> None:
        self.inputs, self.outputs, self.rules = inputs, outputs, rules
        self._methods = {
            job: known[(methods or {}).get(job, next(iter(known)))] for job, known in METHODS.items()
        }
        self._when = np.array([rule.when for rule in rules]).T
        self._weights = np.array([rule.weight for rule in rules])
        self._is_or = np.array([rule.is_or for rule in rules])
        self._grids = [np.linspace(*variable.range, points) for variable in outputs]
        then = np.array([rule.then for rule in rules]).T
        self._consequents = [
            v.degrees(x)[sets] for v, x, sets in zip(outputs, self._grids, then, strict=True)
        ]

    def __call__(self, values: Sequence[float]) -> list[float]:
        """An input is held within its range. An output that no rule speaks of is in the middle of its own."""
        methods = self._methods
        columns = zip(self.inputs, values, self._when, strict=True)
        degrees = np.array([v.degrees(np.clip([value], *v.range))[sets, 0] for v, value, sets in columns])
        both = methods["and"](np.where(self._when == 0, 1.0, degrees), axis=0)
        strengths = self._weights * np.where(self._is_or, methods["or"](degrees, axis=0), both)
        fired, results = np.flatnonzero(strengths), []
        for grid, consequents in zip(self._grids, self._consequents, strict=True):
            implied = methods["implication"](strengths[fired, None], consequents[fired])
            whole = methods["aggregation"](implied, axis=0) if len(fired) else np.zeros(1)
            results.append(float(methods["defuzzification"](grid, whole) if whole.any() else grid.mean()))
        return results
