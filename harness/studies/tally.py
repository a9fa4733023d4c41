"""What the runs of a sweep add up to."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import SweepSpec
from plantloop.harness.studies.envelopes import Envelopes, unpacked
from plantloop.harness.studies.study import Trial
from plantloop.harness.studies.sweeping import slack_of

_Z = 1.959963984540054  # for 95 %
_MOST_BINS = 10
_MOST_POINTS = 1000


def wilson(passed: int, runs: int) -> tuple[float, float]:
    """The 95 % interval of a pass rate, after Wilson (1927).

    >>> [round(end, 4) for end in wilson(81, 263)]  # Newcombe (1998), Table I
    [0.2553, 0.3662]
    """
    half = _Z * math.sqrt(passed * (runs - passed) / runs + _Z**2 / 4)
    low, high = ((passed + _Z**2 / 2 + side) / (runs + _Z**2) for side in (-half, half))
    return max(low, 0.0), min(high, 1.0)


def explained(values: Sequence[Any], outcomes: Sequence[float], *, is_grid: bool = False) -> float | None:
    """The share of the outcomes' variance that the values explain alone, whatever the shape of the relation.

    It is the correlation ratio over groups of like values, less what chance gives (Kelley's ε²). A grid leaves
    nothing to chance, so there it is the ratio itself (η²).
    """
    y = np.array(outcomes)
    is_known = np.isfinite(y)
    values, y = [value for value, kept in zip(values, is_known, strict=True) if kept], y[is_known]
    groups = np.unique([json.dumps(value) for value in values], return_inverse=True)[1]
    bins = min(_MOST_BINS, math.isqrt(len(y)))
    is_numeric = all(isinstance(value, int | float) for value in values)
    if not is_grid and len(y) and 2 * groups.max() >= len(y) and is_numeric:
        groups = np.unique(np.argsort(np.argsort(values)) * bins // len(y), return_inverse=True)[1]
    if not len(y) or not 1 < (count := groups.max() + 1) < len(y) or np.ptp(y) <= 1e-12 * np.abs(y).max():
        return None
    within = y - (np.bincount(groups, y) / np.bincount(groups))[groups]
    freedom = len(y) - (1 if is_grid else count)
    return max(0.0, float(1 - within @ within / freedom / y.var(ddof=1)))


class Tally:
    """Of one case."""

    def __init__(self, case: Case, spec: SweepSpec) -> None:
        self.case, self.spec = case, spec
        self.verdicts, self.failures, self.errors = Counter[str](), Counter[str](), Counter[str]()
        self.of_all, self.of_passed = Envelopes(), Envelopes()
        self.refused = self._repeats = 0
        self._first: object = None
        self.worst: Trial | None = None
        self._values: dict[str, list[Any]] = {key: [] for key in spec.varied}
        self._outcomes: dict[str, dict[int, float]] = defaultdict(dict)
        self._failed: set[tuple[str, int]] = set()  # although their margin is 0

    @property
    def runs(self) -> int:
        return self.verdicts.total()

    @property
    def has_verdicts(self) -> bool:
        """Without requirements, no run is better than another unless one broke down."""
        return bool(self.failures or self.errors)

    @property
    def is_monotonous(self) -> bool:
        return 1 < self.runs == self._repeats

    def rank(self, trial: Trial) -> tuple[bool, float]:
        """The lowest is the worst."""
        return trial.is_bad_input, slack_of(trial, self.spec.requirement)

    def add(self, trial: Trial) -> None:
        margins = {name: judged.margin for name, judged in trial.requirements.items()}
        for name, outcome in (margins or trial.metrics).items():
            if outcome is not None:
                self._outcomes[name][self.runs] = outcome
        self._failed.update(
            (name, self.runs)
            for name, own in trial.requirements.items()
            if own.margin == 0 and not own.passed
        )
        for key, column in self._values.items():
            column.append(trial.values[key])
        shown = trial.extracted, trial.metrics
        self._first = self._first or shown
        self._repeats += trial.error is None and shown == self._first
        self.verdicts[trial.verdict] += 1
        self.refused += trial.is_bad_input
        self.failures.update({name: int(not judged.passed) for name, judged in trial.requirements.items()})
        self.failures.update(f"doubt {name}" for name in trial.doubts if trial.is_doubted)
        if trial.error is not None and (trial.error in self.errors or len(self.errors) < 5):
            self.errors[trial.error] += 1
        self.of_all.add(extremes := unpacked(trial.extracted or {}))
        self.of_passed.add(extremes if trial.verdict == "pass" else {})
        if self.worst is None or self.rank(trial) < self.rank(self.worst):
            self.worst = trial

    def margins(self) -> Iterator[tuple[str, str, list[Any], list[float], list[bool]]]:
        """By requirement and key: its values, the margins and the verdicts. Many runs are thinned, save the worst."""
        for name in self.failures:
            found = self._outcomes.get(name, {})
            runs = sorted(found, key=found.__getitem__)
            worst, rest = runs[: _MOST_POINTS // 4], sorted(runs[_MOST_POINTS // 4 :])
            runs = sorted(worst + rest[:: math.ceil(len(rest) / _MOST_POINTS) or 1])
            for key, values in self._values.items() if runs else ():
                verdicts = [found[run] >= 0 and (name, run) not in self._failed for run in runs]
                yield name, key, [values[run] for run in runs], [found[run] for run in runs], verdicts

    def influences(self) -> dict[str, dict[str, float | None]]:
        """By requirement, or by metric if there are none, and then by varied key."""
        return {
            name: {
                key: explained(
                    values, [found.get(i, math.nan) for i in range(self.runs)], is_grid=bool(self.spec.grid)
                )
                for key, values in self._values.items()
            }
            for name, found in self._outcomes.items()
        }
