"""One scenario, run again and again with some of its values replaced."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from plantloop.errors import InputError
from plantloop.harness.engine.metrics import OF_TIMING
from plantloop.harness.formats.document import Where
from plantloop.harness.judging.result import Result, Verdict
from plantloop.harness.laws.mutants import Mutant
from plantloop.harness.running.opened_files import Opened
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.including import ScenarioFile
from plantloop.harness.scenario.loading import Scenario, Variation, case_of, check_aimed, checked, opened
from plantloop.harness.scenario.merging import value_at
from plantloop.harness.scenario.overrides import for_case, overridden
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.studies.folder_watch import FolderWatch
from plantloop.keeping import kept

Values = dict[str, Any]
MUTANT = "mutant"  # among the values of an audit's run, the fields of its mutant
# What a study keeps of a run that ended, as plain data. It must pickle, and may raise `InputError`.
Extract = Callable[[Result], Any]


class Task(NamedTuple):
    case: str | None
    values: Values
    extract: Extract | None = None


class Judged(NamedTuple):
    passed: bool
    value: float | None
    margin: float | None
    limit: float | None
    is_of_timing: bool = False

    @property
    def slack(self) -> float:
        """The margin as a share of the limit. A failure is below 0, even if it has no margin."""
        if self.margin is None:
            return 1.0 if self.passed else -1.0
        share = self.margin / (abs(self.limit or 0.0) or 1.0)
        return share if self.passed else min(share, -1e-9)


@dataclass(frozen=True)
class Trial:
    """What is left of a run. It holds no trace, so that many of them take little room.

    `doubts` has the message of each kind that is not allowed. They fail a run that `is_strict`.
    """

    case: str | None
    values: Values
    verdict: Verdict = "error"
    error: str | None = None
    is_bad_input: bool = False
    requirements: dict[str, Judged] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    extracted: Any = None
    doubts: dict[str, str] = field(default_factory=dict)
    is_strict: bool = False
    opened: Opened = field(default_factory=dict)

    @property
    def is_doubted(self) -> bool:
        return self.is_strict and bool(self.doubts)


@dataclass(frozen=True)
class Study:
    """`overrides` hold in every run. Its `kind` is the key of the scenario that describes it."""

    path: Path
    overrides: Values = field(default_factory=dict)
    setup: Setup = field(default_factory=Setup)
    kind: str = "sweep"

    def scenario(self, case: str | None, values: Mapping[str, Any], *, is_bare: bool = False) -> Scenario:
        """With no baseline, which holds only for the values that it was accepted with.

        One that `is_bare` also lacks the keys of the studies, which a run does not need.
        """
        values = dict(values)
        mutants = {case: Mutant(*values.pop(MUTANT))} if self.kind == "audit" and MUTANT in values else {}
        file, spec = kept((self.path, "study", case), partial(self._read, case))
        check_aimed(values, [file])
        is_redesigned = self.kind == "calibrate" or value_at(spec, ("redesign",))
        design = values if is_redesigned else value_at(spec, ("variables",)) or ()
        designed = {path: value for path, value in values.items() if path in design}
        varied = {path: value for path, value in values.items() if path not in design} | {"baseline": None}
        varied |= {self.kind: None} if is_bare and spec else {}
        return checked(
            file, self.overrides, None if case is None else [case], Variation(designed, varied, mutants)
        )

    def _read(self, case: str | None) -> tuple[ScenarioFile, Any]:
        """The file, and what it says of this study."""
        file = opened(self.path, self.overrides)
        merged = file.merged(case if case in file.cases else file.cases[0])[0]
        for path, value in for_case(self.overrides, case, file.cases):
            if path.startswith(self.kind):
                merged.override(path, value)
        return file, merged.data.get(self.kind)

    def suite(self, jobs: int = 1, *, in_process: bool = False) -> Suite:
        setup = replace(self.setup, is_watched=hasattr(os, "fork"))
        return Suite(jobs=jobs, setup=setup, are_tests=False, in_process=in_process)

    def case(self, name: str | None, values: Mapping[str, Any]) -> Case:
        return case_of(self.scenario(name, values), name)

    def attempt(self, task: Task, suite: Suite, watch: FolderWatch | None = None) -> Trial:
        try:
            (result,) = suite.results([(self.scenario(task.case, task.values, is_bare=True), task.case)])
            extracted = task.extract(result) if task.extract and result.error is None else None
        except InputError as error:
            return Trial(task.case, task.values, error=str(error), is_bad_input=True)
        judged: dict[str, Judged] = {}
        for i, outcome in enumerate(result.requirements, 1):
            name = f"{outcome.name} ({i})" if outcome.name in judged else outcome.name
            is_of_timing = outcome.signal in OF_TIMING or outcome.signal.endswith(".heartbeat_age")
            judged[name] = Judged(
                bool(outcome.passed), outcome.value, outcome.margin, outcome.limit, is_of_timing
            )
        return Trial(
            task.case,
            task.values,
            result.verdict,
            result.error,
            result.is_bad_input,
            judged,
            dict(result.metrics),
            extracted,
            {doubt.name: doubt.message for doubt in reversed(result.doubts) if not doubt.allowed},
            result.is_strict,
            {**(watch.news() if watch else {}), **result.opened},
        )


def written_at(case: Case, path: str) -> Any:
    """The value that the scenario has at this path, if any."""
    for own, _ in for_case({path: None}, case.name, [case.name]):
        return value_at(case.data, overridden(case.data, own, None, Where(""))[1])
    return None
