"""Design under uncertainty: optimise over some scenarios, look for a worse one, add it, and repeat.

The scheme is that of Mohideen, Perkins and Pistikopoulos (1996), as Khajuria and Pistikopoulos apply it to a PSA.
A scenario that is added has no weight, so it constrains the design and leaves the expectation as it was defined.
"""

from collections.abc import Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import OptimizeSpec, Weighted
from plantloop.harness.studies.optimizing import Evaluation, Optimizer
from plantloop.harness.studies.scoring import Score, Scorer
from plantloop.harness.studies.space import Space, latin
from plantloop.harness.studies.study import Values
from plantloop.linear import Floats

_STEP = 0.01


class Round(NamedTuple):
    """`worst` is the worst run over the uncertain ranges. There is none if they were not searched."""

    scenarios: Sequence[Weighted]
    history: Sequence[Evaluation]
    best: Evaluation
    worst: Score | None

    @property
    def is_feasible(self) -> bool:
        return self.best.is_feasible and (self.worst is None or self.worst.is_feasible)


def design(case: Case, spec: OptimizeSpec, scorer: Scorer) -> list[Round]:
    """With nothing uncertain, that is one round of one scenario."""
    where = case.where.at("optimize")
    space = Space(spec.variables, case, where.at("variables"), _STEP)
    ranges = Space(spec.uncertain, case, where.at("uncertain"), _STEP)
    scenarios, start = spec.scenarios or [Weighted(set=ranges.at(ranges.start))], space.start
    rounds: list[Round] = []
    while True:
        optimizer = Optimizer(spec, space, scenarios, scorer)
        best = optimizer.run(start)
        worst = None
        if spec.uncertain and best.is_feasible:
            # The ranges are searched with whatever else each scenario sets.
            others = [{k: v for k, v in each.set.items() if k not in spec.uncertain} for each in scenarios]
            searched = (
                _searched(ranges, best.point | held, spec.search, scorer, case.spec.seed) for held in others
            )
            worst = min(
                chain.from_iterable(searched), key=lambda score: (score.is_feasible, score.least_slack)
            )
        rounds.append(Round(scenarios, optimizer.history, best, worst))
        if worst is None or worst.is_feasible or len(rounds) == spec.rounds:
            return rounds
        found = {path: value for path, value in worst.trial.values.items() if path not in best.point}
        scenarios, start = [*scenarios, Weighted(set=found, weight=0)], best.shares


def _searched(ranges: Space, held: Values, runs: int, scorer: Scorer, seed: int) -> list[Score]:
    """Half the runs cover the ranges, with their corners. The rest descend along each constraint that is near."""
    from scipy.optimize import minimize

    found: list[Score] = []

    def slacks(points: Sequence[Floats]) -> Floats:
        for score in scorer.scores([held | ranges.at(shares) for shares in points]):
            if score.trial.is_bad_input:
                raise InputError(f"within the uncertain ranges: {score.trial.error}")
            found.append(score)
        return np.array([score.slacks for score in found[-len(points) :]])

    keys = len(ranges.start)
    corners = np.array(list(product((0.0, 1.0), repeat=keys)) if 2**keys <= runs // 2 else []).reshape(
        -1, keys
    )
    samples = np.vstack((corners, latin(np.random.default_rng(seed), max(runs // 2 - len(corners), 1), keys)))
    table = slacks(list(samples))
    nearness = table.min(axis=0) / np.maximum(np.ptp(table, axis=0), 1e-12)
    for column in np.argsort(nearness, kind="stable"):
        left = runs - len(found)
        if nearness[column] < 1 and table[:, column].max() > table[:, column].min() and left > 2 * keys:
            minimize(
                lambda shares, column=column: slacks([shares])[0, column],
                samples[table[:, column].argmin()],
                method="COBYQA",
                bounds=[(0, 1)] * keys,
                options={"initial_tr_radius": 0.05, "final_tr_radius": 1e-3, "maxfev": left},
            )
    return found
