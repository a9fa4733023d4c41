"""What a run is worth to an optimisation: its objective, and how it stands to each constraint."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plantloop.errors import InputError, PlantError, unknown
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import OptimizeSpec, Scale
from plantloop.harness.studies.figures import figures_of
from plantloop.harness.studies.pools import Runner
from plantloop.harness.studies.study import Judged, Task, Trial, Values
from plantloop.linear import Floats

BROKEN = 10.0  # the violation of every constraint by a run that gave no figures


class Score(NamedTuple):
    """`slacks` are at least 0, and `misses` are 0, where all is well. A run that broke down has no objective."""

    trial: Trial
    objective: float | None
    constraints: dict[str, Judged]
    slacks: Floats
    misses: Floats

    @property
    def checks(self) -> list[tuple[str, Judged]]:
        return [*self.constraints.items(), *self.trial.requirements.items()]

    @property
    def is_feasible(self) -> bool:
        is_met = all(judged.passed for judged in self.constraints.values())
        return self.objective is not None and self.trial.verdict == "pass" and is_met

    @property
    def least_slack(self) -> float:
        return float(self.slacks.min(initial=np.inf))


class Scorer:
    """It runs no values twice. `keep` is told of each run as it ends."""

    def __init__(self, case: Case, spec: OptimizeSpec, runner: Runner, keep: Callable[[Score], None]) -> None:
        self._case, self._spec, self._runner, self._keep = case, spec, runner, keep
        if not (spec.goal or spec.constraints or case.spec.requirements):
            raise case.where.at("optimize").error("it needs minimize, maximize, constraints or requirements")
        titles = [requirement.title for requirement in case.spec.requirements]
        for name in spec.scales:
            if name not in titles:
                raise case.where.at("optimize", "scales", name).error(unknown("requirement", name, titles))
        sums = (spec.goal, *(constraint.of for constraint in spec.constraints))
        named = dict.fromkeys(name for terms in sums for name in terms if name not in spec.variables)
        self._extract = partial(figures_of, list(named), spec.average)
        self._known: dict[str, Score] = {}

    @property
    def runs(self) -> list[Score]:
        return list(self._known.values())

    def scores(self, points: Sequence[Values]) -> Iterator[Score]:
        new = {repr(values): values for values in points if repr(values) not in self._known}
        trials = self._runner.run(Task(self._case.name, values, self._extract) for values in new.values())
        for key in map(repr, points):
            if key not in self._known:
                self._known[key] = score = self._scored(next(trials))
                self._keep(score)
            yield self._known[key]

    def _scored(self, trial: Trial) -> Score:
        figures = trial.extracted or {}
        if trial.error is None and None not in figures.values():
            return self._measured(trial, trial.values | figures)
        cause = trial.error or f"{next(name for name, v in figures.items() if v is None)} could not be judged"
        if not self._known:
            raise (InputError if trial.is_bad_input else PlantError)(f"at the start: {cause}")
        if self._case.setup.is_real and trial.error is not None:  # a rig that has tripped needs a person
            raise PlantError(f"at {trial.values}: {cause}. The same command resumes.")
        first = next(iter(self._known.values()))
        return Score(trial, None, {}, np.full_like(first.slacks, -BROKEN), np.full_like(first.misses, BROKEN))

    def _measured(self, trial: Trial, figures: dict[str, float]) -> Score:
        def total(terms: dict[str, float]) -> float:
            return float(sum(factor * figures[name] for name, factor in terms.items()))

        slacks = [_slack(judged, self._spec.scales.get(name)) for name, judged in trial.requirements.items()]
        misses = []
        judged: dict[str, Judged] = {}
        for i, constraint in enumerate(self._spec.constraints, 1):
            title = f"{constraint.title} ({i})" if constraint.title in judged else constraint.title
            value = total(constraint.of)
            own = [sign * _scaled(value, limit, constraint.scale) for sign, limit in constraint.sides]
            judged[title] = Judged(min(own) >= 0, value, min(own), None)
            # No one design can hit a value in every scenario, so there it is only kept within its band.
            if constraint.equals is None or self._spec.is_uncertain:
                slacks += own
            else:
                misses.append(_scaled(value, constraint.equals, constraint.scale))
        return Score(trial, total(self._spec.goal), judged, np.array(slacks), np.array(misses))


def _scaled(value: float, limit: float, scale: Scale | None) -> float:
    if scale == "log":
        return math.log10(max(value / limit, 1e-12)) if limit > 0 else value - limit
    return (value - limit) / (scale or abs(limit) or 1.0)


def _slack(judged: Judged, scale: Scale | None) -> float:
    if scale is None or judged.margin is None or judged.value is None or judged.limit is None:
        return judged.slack
    return math.copysign(_scaled(judged.value, judged.limit, scale), judged.slack)
