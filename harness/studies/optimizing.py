"""Model-free optimisation: each evaluation is a run in each scenario, on the FMU or the rig.

The exact penalty and SLSQP follow chapter 6 of M. Urich's thesis (Lehigh University, 2018). We scale each
violation by its limit, and the objective by its value at the start.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError
from plantloop.harness.scenario.study_keys import OptimizeSpec, Weighted
from plantloop.harness.studies.scoring import BROKEN, Score, Scorer
from plantloop.harness.studies.space import REACH, Space
from plantloop.harness.studies.study import Values
from plantloop.linear import Floats

_BACK_OFF = 1e-3  # a search ends on its constraints, as likely just outside as inside
_PATIENCE = 3  # iterations of SLSQP with no gain


class Evaluation(NamedTuple):
    """A point, run in each scenario. The objective is the expected one, or None if a run broke down."""

    shares: Floats
    point: Values
    scores: Sequence[Score]
    objective: float | None

    @property
    def slacks(self) -> Floats:
        return np.concatenate([score.slacks for score in self.scores])

    @property
    def misses(self) -> Floats:
        return np.concatenate([score.misses for score in self.scores])

    @property
    def is_feasible(self) -> bool:
        return all(score.is_feasible for score in self.scores)

    @property
    def violation(self) -> float:
        return float(np.maximum(-self.slacks, 0).sum() + np.abs(self.misses).sum())


class _DoneError(Exception):
    """The evaluations are spent, or with no objective, one has met the constraints."""


class _StalledError(_DoneError):
    """The search gains nothing."""


class Optimizer:
    def __init__(
        self, spec: OptimizeSpec, space: Space, scenarios: Sequence[Weighted], scorer: Scorer
    ) -> None:
        self._spec, self._space, self._scenarios, self._scorer = spec, space, scenarios, scorer
        self._sign, self._reserve = -1 if spec.maximize else 1, spec.reserve if spec.uncertain else 0.0
        self._known: dict[str, Evaluation] = {}
        self._held = np.full(len(space.start), np.nan)  # the shares of variables that a search may not move

    @property
    def history(self) -> list[Evaluation]:
        return list(self._known.values())

    def run(self, start: Floats) -> Evaluation:
        """The best point that was run."""
        with suppress(_DoneError):
            for score in self._at(start).scores:
                if score.trial.is_bad_input:
                    raise InputError(f"at the start: {score.trial.error}")
            self._search(start)
        with suppress(_DoneError):
            self._step_integers()
        return self._best()

    def _search(self, start: Floats) -> None:
        (self._slsqp if self._spec.method == "slsqp" else self._cobyqa)(start)

    def _step_integers(self) -> None:
        """Both methods can stall between two whole numbers. So it tries the best point's and each next one."""
        best, tried = None, set()
        while best is not (best := self._best()) and (self._spec.goal or not best.is_feasible):
            for shares in self._space.whole_neighbours(best.shares):
                if (
                    wholes := tuple(compress(self._space.at(shares).values(), self._space.is_whole))
                ) not in tried:
                    tried.add(wholes)
                    self._with_integers_held(shares)

    def _with_integers_held(self, shares: Floats) -> None:
        self._held = np.where(self._space.is_whole, shares, np.nan)
        self._evaluate([shares])
        if not self._space.is_whole.all():
            with suppress(_StalledError):
                self._search(shares)

    def _best(self) -> Evaluation:
        if feasible := [found for found in self.history if found.is_feasible]:
            return min(feasible, key=lambda e: (self._shortfall(e) > 0, self._cost(e)))
        return min(self.history, key=self._penalised)

    def _slsqp(self, start: Floats) -> None:
        from scipy.optimize import minimize

        size = max(self._penalised(self.history[0]), 1.0)
        leasts: list[float] = []

        def value(shares: Floats) -> float:
            return self._penalised(self._at(shares)) / size

        def slopes(shares: Floats) -> Floats:
            leasts.append(min(map(self._penalised, self.history)))
            if len(leasts) > _PATIENCE and leasts[-1] > leasts[-1 - _PATIENCE] - 1e-4 * abs(leasts[-1]):
                raise _StalledError  # at a kink of the penalty it would go round for ever
            probes, steps = self._space.probes(shares)
            self._evaluate(list(np.where(np.isnan(self._held), probes, self._held)))
            return np.asarray((np.array([value(probe) for probe in probes]) - value(shares)) / steps)

        options = {"maxiter": self._spec.evaluations, "ftol": 1e-6}
        bounds = [(0, 1)] * len(start)
        minimize(value, start, jac=slopes, method="SLSQP", bounds=bounds, options=options)

    def _cobyqa(self, start: Floats) -> None:
        """It models each constraint apart, from points that are a trust region's radius apart."""
        from scipy.optimize import NonlinearConstraint, minimize

        first, constraints, scales = self.history[0], [], self._space.reaches / REACH

        def at(x: Floats) -> Evaluation:
            return self._at(x * scales)

        if len(first.slacks):
            constraints.append(NonlinearConstraint(lambda x: at(x).slacks, self._reserve + _BACK_OFF, np.inf))
        if len(first.misses):
            constraints.append(NonlinearConstraint(lambda x: at(x).misses, 0, 0))
        least = min(float((self._space.steps / scales).min()) / 10, REACH / 20)
        minimize(
            lambda x: self._cost(at(x)),
            start / scales,
            method="COBYQA",
            bounds=[(0, 1 / scale) for scale in scales],
            constraints=constraints,
            options={"initial_tr_radius": REACH, "final_tr_radius": least},
        )

    def _cost(self, evaluation: Evaluation) -> float:
        if evaluation.objective is None:
            return BROKEN
        size = abs(next(iter(self._known.values())).objective or 0) or 1
        is_doubted = any(
            score.trial.is_doubted for score in evaluation.scores
        )  # a doubt has no margin to follow
        return self._sign * evaluation.objective / size + BROKEN * is_doubted

    def _shortfall(self, evaluation: Evaluation) -> float:
        return float(np.clip(self._reserve - evaluation.slacks, 0, self._reserve).sum())

    def _penalised(self, evaluation: Evaluation) -> float:
        broken = BROKEN * (evaluation.objective is None)
        return self._cost(evaluation) + self._spec.penalty * (
            evaluation.violation + self._shortfall(evaluation) + broken
        )

    def _at(self, shares: Floats) -> Evaluation:
        shares = np.where(np.isnan(self._held), shares, self._held)
        self._evaluate([shares])
        return self._known[repr(self._space.at(shares))]

    def _evaluate(self, points: Sequence[Floats]) -> None:
        new = {key: shares for shares in points if (key := repr(self._space.at(shares))) not in self._known}
        allowed = list(new.items())[: self._spec.evaluations - len(self._known)]
        runs = [
            self._space.at(shares) | scenario.set for _, shares in allowed for scenario in self._scenarios
        ]
        scores, weights = self._scorer.scores(runs), [scenario.weight for scenario in self._scenarios]
        for key, shares in allowed:
            own = list(islice(scores, len(weights)))
            objectives = [score.objective for score in own if score.objective is not None]
            expected = float(np.average(objectives, weights=weights)) if len(objectives) == len(own) else None
            self._known[key] = found = Evaluation(np.array(shares), self._space.at(shares), own, expected)
            if found.is_feasible and not (self._spec.goal or self._shortfall(found)):
                raise _DoneError
        if len(allowed) < len(new):
            raise _DoneError
