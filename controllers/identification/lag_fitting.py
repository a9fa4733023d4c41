"""One output of a step test: a path of lags and dead time from each input, fitted by least squares."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from plantloop.controllers.transfer import Transfer
from plantloop.linear import Floats

FAINT = 0.02  # of an output's range: a response below this, or below its noise, counts as none
GOOD_ENOUGH = 0.002  # of an output's range: a second lag must explain more than this, as an RMS
_LEAST_DAMPING = 1e-4

Shapes = dict[str, Transfer]  # by input, each with a gain of 1


class Fitted(NamedTuple):
    """`misfit` is the RMS error less its white noise, as a share of the output's range.

    `first_steps` has, for each loose input, the final effect on the output of a step at the first sample.
    """

    entries: dict[str, Transfer]
    rest: float
    simulated: Floats
    misfit: float
    first_steps: dict[str, float]


class StepRow:
    """It is linear in the gains and its value at rest, so only the times are searched for.

    A `loose` input may also step at the first sample, by any amount.
    """

    def __init__(
        self, moves: Mapping[str, Floats], y: Floats, sample: float, loose: Sequence[str] = ()
    ) -> None:
        self._moves, self._y, self._loose = moves, y, loose
        self._sample, self._length = sample, sample * len(y)
        self._responses = lru_cache(4 * len(moves))(self._computed)  # a search varies one path at a time
        self._spectra = {name: np.fft.rfft(column, 2 * len(y)) for name, column in moves.items()}

    def fitted(self, order: int | None) -> Fitted:
        shapes = self._pruned(self._refined(self._guessed()))
        for name in list(shapes):
            constant, delay = shapes[name].time_constants[0], shapes[name].delay
            pair = Transfer(1.0, (constant / 2 + delay / 4,), delay / 2, 1.0)
            starts = [shapes | {name: pair}]
            if self._error(ringing := self._ringing(name, shapes)) < self._error(shapes):
                starts.append(ringing)
            shapes = min((self._refined(start, freed=[name]) for start in starts), key=self._error)
        shapes = self._pruned(shapes)  # again, since a path may have made up for what a single lag lacks
        shapes = self._pruned(self._calmed(shapes))
        for name in list(shapes) if order != 2 else ():
            constant, damping = shapes[name].time_constants[0], shapes[name].damping or 0.0
            simpler = Transfer(
                1.0, (max(2 * damping - 0.5, 0.5) * constant,), shapes[name].delay + constant / 2
            )
            trial = self._refined(shapes | {name: simpler})
            excess = self._error(trial) ** 2 - self._error(shapes) ** 2
            if order == 1 or excess < (GOOD_ENOUGH * np.ptp(self._y)) ** 2 or self._is_noise(shapes, trial):
                shapes = trial
        shapes = self._calmed(shapes)
        found, simulated = self._solved(shapes)
        entries = {
            name: _tidied(replace(shape, gain=float(gain)), self._sample)
            for (name, shape), gain in zip(shapes.items(), found, strict=False)
        }
        loose = [name for name in shapes if name in self._loose]
        first_steps = dict(zip(loose, found[len(shapes) : -1].tolist(), strict=True))
        errors = (simulated - self._y) / np.ptp(self._y)
        chance = errors @ errors / np.sqrt(len(errors))
        misfit = np.sqrt(max(errors[1:] @ errors[:-1], chance / 4) / len(errors))
        return Fitted(entries, float(found[-1]), simulated, float(misfit), first_steps)

    def _ringing(self, name: str, shapes: Shapes) -> Shapes:
        """A resonance at the frequency that a lag leaves unexplained, with a dead time near the lag's."""
        size = 8 * len(self._y)
        peak = 8 + np.abs(np.fft.rfft(self._solved(shapes)[1] - self._y, size))[8:].argmax()
        constant = float(size * self._sample / (2 * np.pi * peak))
        delays = np.unique(np.clip(shapes[name].delay + constant * np.arange(-8, 4), 0, self._length / 2))
        grid = [Transfer(1.0, (constant,), *rest) for rest in product(delays.tolist(), (0.01, 0.1))]
        return min((shapes | {name: shape} for shape in grid), key=self._error)

    def _calmed(self, shapes: Shapes) -> Shapes:
        """With two real lags in place of each resonance that the data do not show.

        A free damping also mimics drift, a gain that is not constant, or more lags than two.
        """
        doubted = [name for name, shape in shapes.items() if _is_resonant(shape)]
        for name in doubted:
            if _is_resonant(shape := shapes[name]):
                starts = [
                    replace(shape, damping=1.0),
                    Transfer(1.0, (shape.time_constants[0] / 2,), 0.0, 2.0),
                ]
                lags = min((self._refined(shapes | {name: start}) for start in starts), key=self._error)
                if not self._rings(name, shapes, lags):
                    return self._calmed(lags)
        return shapes

    def _rings(self, name: str, shapes: Shapes, lags: Shapes) -> bool:
        """Whether the swing back from the overshoot lies in the record and stands out of what is left unexplained,
        and the resonance explains more than `lags` by more than chance."""
        shape, moves, count = shapes[name], self._moves[name], len(self._y)
        found, simulated = self._solved(shapes)
        response, errors = shape.step_response(self._sample, count), simulated - self._y
        falls = np.maximum.accumulate(np.maximum.accumulate(response) - response)
        swing = abs(found[list(shapes).index(name)]) * np.max(np.abs(moves) * falls[::-1])
        width = int(np.clip(shape.time_constants[0] / self._sample, 1, count // 4))  # a sixth of a period
        sums = np.cumsum(errors)
        unexplained = np.std(sums[width:] - sums[:-width]) / width
        # Errors that follow one another count as fewer independent ones.
        likeness = max(float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300)), 0)
        independent = max(count * (1 - likeness) / (1 + likeness), min(count, 10))
        return bool(swing > 4 * unexplained) and not self._is_noise(shapes, lags, independent)

    def _pruned(self, shapes: Shapes) -> Shapes:
        for name in list(shapes):
            others = {key: shape for key, shape in shapes.items() if key != name}
            gain = self._solved(shapes)[0][list(shapes).index(name)]
            effect = np.ptp(gain * self._responses(name, shapes[name])[0])
            is_faint = name not in self._loose and effect < FAINT * np.ptp(self._y)
            if others and (is_faint or self._is_noise(shapes, others)):
                shapes = self._refined(others)
        return shapes

    def _computed(self, name: str, shape: Transfer) -> tuple[Floats, Floats]:
        """The responses to the input, and to a step at the first sample."""
        step = shape.step_response(self._sample, count := len(self._y))
        return np.fft.irfft(self._spectra[name] * np.fft.rfft(step, 2 * count))[:count], step

    def _solved(self, shapes: Shapes) -> tuple[Floats, Floats]:
        """The gains, the first steps and the value at rest; and the simulation."""
        paths = [self._responses(name, shape)[0] for name, shape in shapes.items()]
        steps = [self._responses(name, shape)[1] for name, shape in shapes.items() if name in self._loose]
        terms = np.column_stack([*paths, *steps, np.ones(len(self._y))])
        sizes = np.maximum(np.abs(terms).max(axis=0), 1e-300)
        found = np.linalg.lstsq(terms / sizes, self._y, rcond=1e-10)[0] / sizes
        return found, terms @ found

    def _error(self, shapes: Shapes) -> float:
        return float(np.sqrt(np.mean((self._solved(shapes)[1] - self._y) ** 2)))

    def _is_noise(self, shapes: Shapes, fewer: Shapes, count: float | None = None) -> bool:
        """By the Bayesian information criterion, with a margin since the times were searched for."""
        count = count or len(self._y)
        return bool(self._error(fewer) ** 2 < self._error(shapes) ** 2 * count ** (5 / count))

    def _guessed(self) -> Shapes:
        """A grid for each input in turn, twice over."""
        constants = np.geomspace(self._sample, self._length / 2, 9)
        delays = [0.0, *np.geomspace(self._sample, self._length / 3, 7)]
        grid = [Transfer(1.0, (constant,), delay) for constant, delay in product(constants, delays)]
        shapes = dict.fromkeys(self._spectra, grid[len(grid) // 2 - 4])
        for name in [*shapes] * min(len(shapes), 2):
            shapes[name] = min(grid, key=lambda shape: self._error(shapes | {name: shape}))
        return shapes

    def _refined(self, shapes: Shapes, freed: Collection[str] = ()) -> Shapes:
        """Two real lags stay so, unless they are `freed`."""
        from scipy.optimize import least_squares

        sample, spread = self._sample, float(np.ptp(self._y))
        scales = {name: shape.time_constants[0] + shape.delay for name, shape in shapes.items()}
        triples = []  # the first guess, the lowest and the highest of each unknown
        for name, shape in shapes.items():
            triples += [np.log([shape.time_constants[0], sample / 20, 10 * self._length])]
            triples += [np.array([shape.delay, 0, self._length]) / scales[name]]
            least = _LEAST_DAMPING if name in freed or _is_resonant(shape) else 1
            triples += [np.log([shape.damping, least, 50])] if shape.damping else []

        def shaped(values: Floats) -> Shapes:
            each = iter(values.tolist())
            return {
                name: Transfer(
                    1.0,
                    (np.exp(next(each)),),
                    next(each) * scales[name],
                    np.exp(next(each)) if shape.damping else None,
                )
                for name, shape in shapes.items()
            }

        guess, low, high = np.transpose(triples)
        guess = np.clip(guess, low + 1e-3, high - 1e-3)
        found = least_squares(
            lambda values: (self._solved(shaped(values))[1] - self._y) / spread,
            guess,
            bounds=(low, high),
            max_nfev=60,
            ftol=1e-6,
        )
        return shaped(found.x)


def _is_resonant(shape: Transfer) -> bool:
    return shape.damping is not None and shape.damping < 1


def _tidied(found: Transfer, sample: float) -> Transfer:
    """Two real lags are named as such, and a delay far below the sample time is none."""
    constant, delay = float(found.time_constants[0]), float(found.delay) * (found.delay > 1e-2 * sample)
    if found.damping is None or found.damping < 1:
        return Transfer(found.gain, (constant,), delay, found.damping and float(found.damping))
    spread = float(found.damping + np.sqrt(found.damping**2 - 1))
    return Transfer(found.gain, (constant * spread, constant / spread), delay)
