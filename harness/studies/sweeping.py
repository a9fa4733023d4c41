"""Which runs a sweep makes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, product

import numpy as np

from plantloop.errors import unknown
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import SweepSpec
from plantloop.harness.studies.envelopes import extremes_of, stretches_of
from plantloop.harness.studies.pools import Runner
from plantloop.harness.studies.space import latin
from plantloop.harness.studies.study import Task, Trial, Values
from plantloop.linear import Floats

BROKEN = -1e9  # the slack of a run that broke down
_DOUBTED = -1e-12  # of one that only a doubt fails, which is the mildest failure
_REFUSED = 1e9  # and of one whose values the scenario does not take, which shows nothing about the loop


def slack_of(trial: Trial, requirement: str | None) -> float:
    """The lower, the worse the run."""
    if trial.error is not None:
        return _REFUSED if trial.is_bad_input else BROKEN
    found = [judged.slack for name, judged in trial.requirements.items() if requirement in (None, name)]
    return min(found + [_DOUBTED] * trial.is_doubted, default=1.0)


def points(spec: SweepSpec, seed: int) -> Iterator[Values]:
    if spec.grid:
        return (dict(zip(spec.grid, values, strict=True)) for values in product(*spec.grid.values()))
    random = np.random.default_rng(seed if spec.seed is None else spec.seed)
    shape = spec.runs, len(spec.drawn)
    return map(partial(_at, spec), random.random(shape) if spec.monte_carlo else latin(random, *shape))


def sweep(case: Case, spec: SweepSpec, runner: Runner, keep: Callable[[Trial], None]) -> None:
    names = [requirement.title for requirement in case.spec.requirements]
    if spec.requirement and spec.requirement not in names:
        raise case.where.at("sweep", "requirement").error(unknown("requirement", spec.requirement, names))
    extract = partial(extremes_of, stretches_of(case.clock))

    def slacks(values: Iterable[Values]) -> list[float]:
        found = []
        for trial in runner.run(Task(case.name, point, extract) for point in values):
            keep(trial)
            found.append(slack_of(trial, spec.requirement))
        return found

    if not spec.search:
        slacks(points(spec, case.spec.seed))
    elif names:
        _search(spec, np.random.default_rng(case.spec.seed if spec.seed is None else spec.seed), slacks)
    else:
        raise case.where.at("sweep", "search").error("there is no requirement for it to break")


def _at(spec: SweepSpec, shares: Floats) -> Values:
    return {key: drawn.at(share) for (key, drawn), share in zip(spec.drawn.items(), shares, strict=True)}


class _SpentError(Exception):
    """The search has had all its runs."""


def _search(
    spec: SweepSpec, random: np.random.Generator, slacks: Callable[[Iterable[Values]], list[float]]
) -> None:
    """Differential evolution, a generation at a time, so that the number of workers changes nothing.

    It may overshoot each range, so that it lands on the edges, where the worst often lies.
    """
    from scipy.optimize import differential_evolution

    left, keys = spec.runs, len(spec.search)
    known: dict[str, float] = {}

    def generation(shares: Floats) -> Floats:
        nonlocal left
        values = [_at(spec, row) for row in np.clip(1.2 * shares.T - 0.1, 0, 1)]
        new = dict(islice({repr(v): v for v in values if repr(v) not in known}.items(), left))
        known.update(zip(new, slacks(new.values()), strict=True))
        if not (left := left - len(new)):
            raise _SpentError
        return np.array([known[repr(point)] for point in values])

    with suppress(_SpentError):
        differential_evolution(
            generation,
            [(0, 1)] * keys,
            init=latin(random, max(8, 4 * keys), keys),
            maxiter=spec.runs,
            tol=0,
            atol=-1,
            seed=random,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
