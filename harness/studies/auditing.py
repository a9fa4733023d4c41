"""An audit: which wrong controllers a case's requirements catch, and how wrong one must be for that.

The idea is that of E. Bartocci, L. Mariani, D. Ničković and D. Yadav, "Property-Based Mutation Testing" (2023): a
mutant counts as caught only if a requirement fails, and not if it merely behaves differently.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from plantloop.errors import unknown
from plantloop.harness.formats.spec import as_list
from plantloop.harness.judging.result import Result
from plantloop.harness.laws.base import LawSpec, names_of
from plantloop.harness.laws.mutants import GROSS, Kind, Mutant
from plantloop.harness.scenario.case import Case
from plantloop.harness.studies.pools import Runner
from plantloop.harness.studies.study import MUTANT, Task, Trial
from plantloop.linear import Floats

BROKE_DOWN = "the run broke down"
_SHAKE = 0.1  # of a command's movement, up and down
_STILL = 1e-6  # of a command's size: a movement that only rounding and solvers make
_LADDERS: dict[Kind, Sequence[float]] = {
    "weaker": (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99),
    "stronger": (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 19.0),
}
_RUNGS = (1, 1.5, 2, 3, 5, 7)  # in each decade
_MOST_SENSORS = 4
_SAYS_NOTHING = (
    "timeout",
    "the run hung",
    "interrupted",
    "the PLC at ",
    "each worker",
)  # errors of the machine, not of the mutant

Status = Literal["caught", "survived", "idle", "unknown"]
Search = Generator[list[Mutant], list[Trial], "Finding"]  # it asks for runs, and is given them


@dataclass
class Finding:
    """`mutant` is the least of its kind that was caught, or the largest that survived.

    An `idle` one changes nothing, since its controller's commands never move. An `unknown` one has an `error`.
    """

    controller: str
    mutant: Mutant
    status: Status
    caught_by: Sequence[str] = ()
    is_allowed: bool = False
    error: str = ""
    proposal: str = ""
    run: Result | None = None

    @property
    def fails(self) -> bool:
        return self.mutant.kind in GROSS and self.status in ("survived", "idle") and not self.is_allowed


@dataclass
class Audit:
    """Of one case, whose unchanged run is `true`. `catchers` are the requirements that failed for any mutant."""

    case: Case
    true: Result
    findings: list[Finding] = field(default_factory=list)
    catchers: set[str] = field(default_factory=set)

    @property
    def idle_requirements(self) -> list[str]:
        names = dict.fromkeys(outcome.name for outcome in self.true.requirements)
        return [name for name in names if name not in self.catchers]


def check_allowed(case: Case) -> None:
    names = names_of(case.spec.controllers)
    known = [*GROSS, *names, *(f"{name}.{kind}" for name in names for kind in GROSS)]
    for i, word in enumerate(case.spec.audit.allow):
        if word not in known:
            raise case.where.at("audit", "allow", i).error(unknown("mutant or controller", word, known))


def expected_runs(case: Case, true: Result, *, is_quick: bool) -> int:
    """For a progress bar: each search halves its ladder about four times."""
    return sum(
        4 + (0 if is_quick else 3 * 5 + 12 * len(sensors_of(law, case, true)))
        for law in case.spec.controllers
    )


def audit(case: Case, true: Result, runner: Runner, *, is_quick: bool) -> Audit:
    """All searches take a step together, so that the workers are kept busy, and their number changes nothing."""
    found = Audit(case, true)
    searches = dict(enumerate(_searches(case, true, is_quick=is_quick)))
    answers: dict[int, list[Trial] | None] = dict.fromkeys(searches)
    findings = {}
    while answers:
        asked = {}
        for i, trials in answers.items():
            try:
                asked[i] = next(searches[i]) if trials is None else searches[i].send(trials)
            except StopIteration as end:
                findings[i] = end.value
        tasks = [Task(case.name, {MUTANT: list(mutant)}) for mutants in asked.values() for mutant in mutants]
        ended = iter(list(runner.run(tasks)))
        answers = {i: [next(ended) for _ in mutants] for i, mutants in asked.items()}
        found.catchers.update(
            name for trials in answers.values() for t in trials or () for name in _failing(t)
        )
    for _, finding in sorted(findings.items()):
        kind, allowed = finding.mutant.kind, set(case.spec.audit.allow)
        kind = "frozen" if finding.status == "idle" else kind  # it is one finding, however many rows it has
        finding.is_allowed = not allowed.isdisjoint(
            (kind, finding.controller, f"{finding.controller}.{kind}")
        )
        found.findings.append(finding)
    return found


def sensors_of(law: LawSpec, case: Case, true: Result) -> list[str]:
    """What it measures that is no set point, waveform or command."""
    commands = {name for other in case.spec.controllers for name in other.drive}
    measured = [
        name for name in as_list(getattr(law, "measure", [])) if isinstance(name, str) and name in true.trace
    ]
    sensed = [name for name in measured if name not in (*commands, *case.spec.signals, "time")]
    derived = [name for name in measured if hasattr(case.spec.signals.get(name), "expression")]
    return list(dict.fromkeys(sensed or derived))[:_MOST_SENSORS]


def _searches(case: Case, true: Result, *, is_quick: bool) -> Iterator[Search]:
    laws, trace = case.spec.controllers, true.trace
    for i, (law, name) in enumerate(zip(laws, names_of(laws), strict=True)):
        commands, sensors = [trace[signal][:-1] for signal in law.drive], sensors_of(law, case, true)
        at_rest = all(
            _starts_at_rest(values) for values in (*commands, *(trace[sensor] for sensor in sensors))
        )
        own = Mutant(i, from_first=at_rest)
        if all(np.ptp(values) <= _STILL * np.abs(values).max() for values in commands):
            yield from (_idle(name, own._replace(kind=kind)) for kind in GROSS)
            continue
        # If it acts at once, it may be held at its first command, or never act at all. Both must be caught.
        yield _tried(
            name, [own._replace(kind="frozen", from_first=first) for first in dict.fromkeys((at_rest, True))]
        )
        yield _tried(name, [own._replace(kind="reversed")])
        yield _tried(
            name, [own._replace(kind="chattering", shakes=[_SHAKE * float(np.ptp(v)) for v in commands])]
        )
        if is_quick:
            continue
        yield from (_least(name, own._replace(kind=kind), sizes) for kind, sizes in _LADDERS.items())
        samples = case.clock.duration / (law.sample or case.clock.sample)
        yield _least(
            name,
            own._replace(kind="delayed"),
            sorted({int(size) for size in _ladder(1, max(samples / 4, 1))}),
        )
        for sensor in sensors:
            values = trace[sensor]
            scale = max(float(np.ptp(values)), 0.01 * float(np.abs(values).max())) or 1.0
            sizes = _ladder(scale / 1000, 2 * scale)
            yield _least(name, own._replace(kind="biased", sensor=sensor), sizes, signs=(1, -1))


def _starts_at_rest(values: Floats) -> bool:
    return bool(np.ptp(values[: len(values) // 50 + 2]) <= 0.01 * np.ptp(values))


def _ladder(least: float, most: float) -> list[float]:
    decades = range(int(np.floor(np.log10(least))), int(np.ceil(np.log10(most))) + 1)
    return [
        size for power in decades for rung in _RUNGS if least <= (size := float(f"{rung}e{power}")) <= most
    ]


def _failing(trial: Trial) -> list[str]:
    """A run that breaks down meets none of its requirements. One that came late is not the mutant's doing."""
    return (
        [BROKE_DOWN]
        if trial.error is not None
        else [n for n, judged in trial.requirements.items() if not (judged.passed or judged.is_of_timing)]
    )


def _idle(name: str, mutant: Mutant) -> Search:
    yield []
    return Finding(name, mutant, "idle")


def _tried(name: str, mutants: list[Mutant]) -> Search:
    """Variants of one mutant, which is caught only if they all are."""
    trials = yield mutants
    for mutant, trial in zip(mutants, trials, strict=True):
        if trial.error is not None and (
            trial.is_bad_input or any(words in trial.error for words in _SAYS_NOTHING)
        ):
            return Finding(name, mutant, "unknown", error=trial.error)
    for mutant, trial in zip(mutants, trials, strict=True):
        if not _failing(trial):
            return Finding(name, mutant, "survived")
    names = [
        n + " (could not be judged)" * (n in trial.requirements and trial.requirements[n].margin is None)
        for trial in trials
        for n in _failing(trial)
    ]
    return Finding(name, mutants[0], "caught", list(dict.fromkeys(names)))


def _least(name: str, mutant: Mutant, sizes: Sequence[float], signs: Sequence[int] = (1,)) -> Search:
    """By halving, which takes it that a larger mutant is caught if a smaller one is."""
    low, high, at = 0, len(sizes) - 1, len(sizes) - 1
    least: Finding | None = None
    while True:
        found = yield from _tried(name, [mutant._replace(size=sign * sizes[at]) for sign in signs])
        if found.status == "unknown" or (found.status == "survived" and least is None):
            return found
        least, low, high = (found, low, at) if found.status == "caught" else (least, at + 1, high)
        if low >= high:
            assert least
            return least
        at = (low + high) // 2
