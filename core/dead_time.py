"""Linear models whose inputs act late, each by a dead time of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel
from plantloop.realization import companion, side_by_side, without_hidden_growth

MOST_STATES = 1000
PADE_ORDER = 4


class Tap(NamedTuple):
    """The input at this position, as it was `delay` ago."""

    input: int
    delay: float = 0.0


class Entry(NamedTuple):
    """A model with one input and one output, from a tap to the output at this position."""

    output: int
    tap: Tap
    model: LinearModel


@dataclass(frozen=True)
class DelayedModel:
    """The inputs of the `inner` model are `taps` on the `inputs`, as changes from `u0`.

    If the inner model is discrete, every delay is a whole number of its samples.
    """

    inner: LinearModel
    taps: Sequence[Tap]
    inputs: Sequence[str]
    u0: Floats

    @classmethod
    def of(cls, model: LinearModel, delay: float = 0.0) -> "DelayedModel":
        """With all inputs equally late. The noise of an identified model is left out."""
        inner = model.changed(u0=np.zeros(len(model.inputs)), delay=0, noise=None)
        return cls(inner, [Tap(j, delay) for j in range(len(model.inputs))], model.inputs, model.u0)

    @classmethod
    def summing(cls, entries: Sequence[Entry], u0: dict[str, float], y0: dict[str, float]) -> "DelayedModel":
        """Each output is the sum of its entries, about the point of rest that names all signals."""
        taps = list(dict.fromkeys(entry.tap for entry in entries))
        whole = side_by_side([entry.model for entry in entries])
        if not all(np.isfinite(matrix).all() for matrix in (whole.a, whole.b, whole.c)):
            raise InputError("its numbers are too far apart in size to compute with")
        spread = np.eye(len(taps))[[taps.index(entry.tap) for entry in entries]]
        gather = np.eye(len(y0))[:, [entry.output for entry in entries]]
        matrices = whole.a, whole.b @ spread, gather @ whole.c, gather @ whole.d @ spread
        inner = LinearModel(*matrices, sample=whole.sample, outputs=list(y0), y0=list(y0.values()))
        return cls(without_hidden_growth(inner), taps, list(u0), np.array(list(u0.values()), dtype=float))

    @property
    def longest_delay(self) -> float:
        return max((tap.delay for tap in self.taps), default=0.0)

    def continuous(self) -> LinearModel:
        """With Padé's approximation in the place of each dead time. Its states come first."""
        inner, spread = self.inner, np.eye(len(self.inputs))[[tap.input for tap in self.taps]]
        late = side_by_side([_pade(tap.delay) for tap in self.taps])
        a = np.block([[late.a, np.zeros((len(late.a), len(inner.a)))], [inner.b @ late.c, inner.a]])
        b, c = np.vstack((late.b, inner.b @ late.d)), np.hstack((inner.d @ late.c, inner.c))
        names = [f"delay[{i + 1}]" for i in range(len(late.a))]
        return self._around(inner, names, a, b @ spread, c, inner.d @ late.d @ spread)

    def discretize(self, sample: float) -> LinearModel:
        """Exact under a zero-order hold, for any delay. The first states are each input's past values."""
        own = self.inner.sample or sample
        if abs(sample / own - (count := round(sample / own))) > 1e-9 * count or count < 1:
            raise InputError(
                f"the model is discrete at a sample time of {own:g}, so it runs only at a multiple of that, "
                f"and not at {sample:g}"
            )
        return _repeated(self._at(own), count, sample)

    def _at(self, sample: float) -> LinearModel:
        inner, m = self.inner, len(self.inputs)
        ages = [round(tap.delay / sample, 9) for tap in self.taps]
        oldest = [0] * m
        for tap, age in zip(self.taps, ages, strict=True):
            oldest[tap.input] = max(oldest[tap.input], math.ceil(age))
        past = sum(oldest)
        if (n := past + len(inner.a)) > MOST_STATES and past:
            raise InputError(
                f"at this sample time its delays need {n} states, beyond the limit of {MOST_STATES}"
            )
        held = inner.discretize(sample)
        steps, shows = np.zeros((n, n + m)), np.zeros((len(inner.c), n + m))  # [A, B] and [C, D]
        steps[past:, past:n], shows[:, past:n] = held.a, inner.c
        lines = [[n + j, *range(sum(oldest[:j]), sum(oldest[: j + 1]))] for j in range(m)]  # by age
        for line in lines:
            steps[line[1:], line[:-1]] = 1
        for k, (tap, age) in enumerate(zip(self.taps, ages, strict=True)):
            newer = inner.discretize((1 - age % 1) * sample).b[:, k]
            steps[past:, lines[tap.input][math.floor(age)]] += newer
            steps[past:, lines[tap.input][math.ceil(age)]] += held.b[:, k] - newer
            shows[:, lines[tap.input][math.ceil(age)]] += inner.d[:, k]
        names = [f"{name}[k-{age + 1}]" for j, name in enumerate(self.inputs) for age in range(oldest[j])]
        return self._around(held, names, steps[:, :n], steps[:, n:], shows[:, :n], shows[:, n:])

    def _around(self, inner: LinearModel, added: Sequence[str], *matrices: Floats) -> LinearModel:
        """The states that are `added` come first, and are zero at rest."""
        return LinearModel(
            *matrices,
            sample=inner.sample,
            states=[*added, *inner.states],
            inputs=self.inputs,
            outputs=inner.outputs,
            x0=np.pad(inner.x0, (len(added), 0)),
            drift=np.pad(inner.drift, (len(added), 0)),
            u0=self.u0,
            y0=inner.y0,
        )


def _repeated(model: LinearModel, count: int, sample: float) -> LinearModel:
    """So many steps of a discrete model as one."""
    if count == 1:
        return model
    n, m = model.b.shape
    block = np.eye(n + m + 1)
    block[:n] = np.column_stack((model.a, model.b, model.drift))
    held = np.linalg.matrix_power(block, count)[:n]
    return model.changed(a=held[:, :n], b=held[:, n:-1], drift=held[:, -1], sample=sample)


def _pade(delay: float) -> LinearModel:
    powers = range(PADE_ORDER if delay else 0, -1, -1)
    terms = [math.comb(PADE_ORDER, k) / math.perm(2 * PADE_ORDER, k) * delay**k for k in powers]
    return companion([term * (-1) ** k for k, term in zip(powers, terms, strict=True)], terms)
