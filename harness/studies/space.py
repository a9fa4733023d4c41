"""Bounded variables as a unit cube, in which the searches move."""

import re
from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np

from plantloop.harness.engine.context import Site
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.plants import source_of
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import Variable
from plantloop.harness.studies.study import Values, written_at
from plantloop.linear import Floats

REACH = 0.2


def latin(random: np.random.Generator, runs: int, keys: int) -> Floats:
    """A Latin hypercube. Not SciPy's, whose draws for a seed change between its releases."""
    strata = np.column_stack([random.permutation(runs) for _ in range(keys)])
    return np.asarray((strata + random.random(strata.shape)) / runs)


def _plants_own(case: Case, path: str) -> float | None:
    """The default of a parameter, or the start value of an input, that the scenario leaves alone."""
    name = re.fullmatch(r"(?:plant\.parameters|signals)\.(.+)", path)
    if not (case.spec.plant and name) or case.setup.is_real:
        return None
    with counting_in(case.clock.unit), ExitStack() as cleanup:
        site = Site(
            case.folder, case.where.at("plant"), cleanup, None if case.is_cyclic else case.clock.sample
        )
        source = source_of(case.spec.plant, site)
    if isinstance(value := source.parameters.get(name[1]), int | float):
        return value
    return found.start if (found := source.variable(name[1])) else None


class Space:
    """`step` is the difference step, as a share of the range, of a variable that gives none."""

    def __init__(self, variables: Mapping[str, Variable], case: Case, where: Where, step: float) -> None:
        self.variables, starts, steps, reaches = variables, [], [], []
        for path, variable in variables.items():
            with where.at(path).blaming():
                own = written_at(case, path) if variable.start is None else variable.start
            own = _plants_own(case, path) if own is None else own
            is_usable = isinstance(own, int | float) and variable.limits[0] <= own <= variable.limits[1]
            starts.append(start := variable.share_of(own or 0) if is_usable else 0.5)
            least = max(variable.step or 0, variable.integer)
            steps.append(variable.share_for(least, start) if least else step)
            reaches.append(variable.share_for(variable.reach, start) if variable.reach else REACH)
        self.start = np.array(starts)
        self.is_whole = np.array([variable.integer for variable in variables.values()])
        self.steps = np.minimum(steps, 0.5)
        self.reaches = np.minimum(reaches, 0.5)

    def at(self, shares: Floats) -> Values:
        pairs = zip(self.variables.items(), shares, strict=True)
        return {path: variable.at(share) for (path, variable), share in pairs}

    def whole_neighbours(self, shares: Floats) -> list[Floats]:
        """The points at which one of the integers is as it is, one less, or one more."""
        return [
            np.where(np.arange(len(shares)) == i, variable.share_of(value), shares)
            for i, variable in enumerate(self.variables.values())
            for value in (variable.at(shares[i]) + change for change in (0, -1, 1))
            if variable.integer and variable.limits[0] <= value <= variable.limits[1]
        ]

    def probes(self, shares: Floats) -> tuple[Floats, Floats]:
        """A point one step away along each variable, and the steps. They go backwards at an upper limit."""
        steps = np.where(shares + self.steps <= 1, self.steps, -self.steps)
        return shares + np.diag(steps), steps
