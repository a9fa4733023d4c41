"""What sweep, optimize and calibrate share: their scenario, pool, journal, files and report."""

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TypeVar

from plantloop.errors import InputError, PlantloopError, listed
from plantloop.files import read_start, write_text
from plantloop.harness import reports
from plantloop.harness.commands import terminal
from plantloop.harness.commands.options import changes_in
from plantloop.harness.judging.result import Result
from plantloop.harness.reports import page
from plantloop.harness.reports.summary import Section, as_flags
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import case_of, load
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.studies import dependencies
from plantloop.harness.studies.folder_watch import FolderWatch
from plantloop.harness.studies.journal import Journal
from plantloop.harness.studies.pools import LocalPool, Pool, Runner
from plantloop.harness.studies.saving import save_scenario
from plantloop.harness.studies.study import Study, Trial

T = TypeVar("T")
_EXAMPLES = {
    "sweep": "{grid: {plant.parameters.mass: [1, 2, 4]}}",
    "optimize": "{variables: {'controllers[0].k': [1, 50]}, minimize: temperature.iae}",
    "calibrate": "{parameters: {plant.parameters.mass: [1, 5]}, data: [{csv: log.csv, measure: temperature}]}",
}


def _needs_no_more_than_margins(case: Case) -> bool:
    """Whether a run of it has the verdict and the figures that a log of format 1 holds."""
    is_compared = any(requirement.rerun(case.name) for requirement in case.spec.requirements)
    return not (case.has_own_code or is_compared or any(law.takes_a_model for law in case.spec.controllers))


@contextmanager
def _set_aside(older: dict[Path, Path]) -> Iterator[None]:
    """Out of sight from the start, so that no interruption leaves them. A slip in the command brings them back."""
    for path, hidden in older.items():
        with suppress(OSError):
            path.replace(hidden)
    try:
        yield
    except InputError:
        for path, hidden in older.items():
            with suppress(OSError):
                hidden.replace(path)
        raise
    finally:
        for hidden in older.values():
            hidden.unlink(missing_ok=True)


class Job:
    """`files` are those that it will leave, besides the report."""

    def __init__(
        self,
        kind: str,
        source: str,
        cases: Sequence[str] | None,
        overrides: Sequence[str] | None,
        out: Path | None,
        files: Sequence[str],
        setup: Setup | None = None,
    ) -> None:
        changes = changes_in(overrides)
        self._scenario = scenario = load(source, changes, cases=cases or None)
        self.cases = [case_of(scenario, name) for name in cases or scenario.cases] or [
            case_of(scenario, None)
        ]
        self.study = Study(scenario.path, changes, setup or Setup(), kind)
        self.out = out or Path(f"{scenario.path.stem}-{kind}")
        self._kind, self.name = kind, scenario.name
        self._files: list[str] = []
        self._inputs = [path.resolve() for path in dependencies.files_of(self.study, self.cases[0].folder)]
        self._doubts: dict[str, tuple[int, str]] = {}
        self._opened: dict[str, set[str | None]] = {}
        self.will_write(*files)

    def will_write(self, *files: str) -> None:
        self._files += files
        for path in (self.out / name for name in files):
            if path.resolve() in self._inputs:
                raise InputError(f"{path}: the results would replace it. Give --out another folder.")

    def only_case(self) -> Case:
        return replace(case_of(self._scenario, None), setup=self.study.setup)

    def required(self, spec: T | None, case: Case) -> T:
        if spec is None:
            raise case.where.error(f"it needs a key such as  {self._kind}: {_EXAMPLES[self._kind]}")
        return spec

    @contextmanager
    def runner(
        self, jobs: int | None, scheduler: str | None, runs: int | None, about: int | None = None
    ) -> Iterator[Runner]:
        """A study of a known number of `runs` keeps a journal, which ends only if the block does.

        For one that keeps none, the progress bar can be told `about` how many there are.
        """
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        reports.withdraw(self.out, [])
        bars, ended, older = terminal.Bars(), count(1), self._older()

        def watch(trial: Trial) -> None:
            if older and not trial.is_bad_input:
                reports.withdraw(self.out, [hidden.name for hidden in older.values()])
                older.clear()
            self._note(trial)
            bars.count(self._kind, next(ended), runs or about)

        try:
            with ExitStack() as cleanup:
                files = None
                if any(map(dependencies.has_own_code, self.cases)):
                    files = cleanup.enter_context(closing(FolderWatch(self.cases[0].folder, self.out)))
                pool = cleanup.enter_context(closing(self._pool(jobs, scheduler, files)))
                journal = cleanup.enter_context(closing(self._journal())) if runs else None
                cleanup.enter_context(_set_aside(older))
                cleanup.enter_context(bars.shown())
                bars.update(self._kind, None)
                yield Runner(pool, journal, watch)
                if journal:
                    journal.finish()
        except KeyboardInterrupt:
            advice = " The same command resumes it." if runs else ""
            raise PlantloopError(f"{self._scenario.name}: the study was interrupted.{advice}") from None

    def _older(self) -> dict[Path, Path]:
        """What an earlier study left in the folder, which must not be taken for this one's, each with a hidden name."""
        paths, worst = [self.out / name for name in ("report.html", *self._files)], self.out / "worst.yaml"
        if (
            self._files
            and read_start(worst).startswith(catalog.OF_A_STUDY)
            and worst.resolve() not in self._inputs
        ):
            paths.append(worst)
        return {path: path.with_name(f".{path.name}.older") for path in paths}

    def _note(self, trial: Trial) -> None:
        for name, message in trial.doubts.items():
            runs, first = self._doubts.get(name, (0, message))
            self._doubts[name] = runs + 1, first
        for path, digest in trial.opened.items():
            self._opened.setdefault(path, set()).add(digest)

    def _noted(self) -> Iterator[str]:
        for name, (runs, message) in self._doubts.items():
            yield f"doubt {name} in {runs} of the runs, as in the first: {message}"
        if changed := [os.path.relpath(path) for path, digests in self._opened.items() if len(digests) > 1]:
            yield f"the runs did not all read the same, since these changed meanwhile: {listed(changed)}"

    def _journal(self) -> Journal:
        names = [case.name for case in self.cases]
        journal = Journal(
            self.out / "progress.jsonl",
            dependencies.fingerprint(self.study, self.cases[0].folder, self._kind, names),
            self.cases[0].folder,
            is_precious=self.study.setup.is_real,
            trusts_older=all(map(_needs_no_more_than_margins, self.cases)),
        )
        if journal.changed:
            terminal.say(f"Changed since the runs that are logged: {listed(journal.changed)}")
        if journal.set_aside:
            terminal.say(f"Starting anew. The log of the earlier study is now {journal.set_aside}")
        if journal.known:
            terminal.say(f"Resuming after {journal.known} runs")
        return journal

    def _pool(self, jobs: int | None, scheduler: str | None, watch: FolderWatch | None) -> Pool:
        keeps_time = self.study.setup.keeps_time or any(case.has_plc for case in self.cases)
        if not scheduler:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            return LocalPool(self.study, jobs or (1 if keeps_time else cores or 1), watch)
        if jobs or keeps_time:
            raise InputError("--scheduler goes with none of -j, --rig and --speed, nor with a PLC")
        try:
            from plantloop.harness.studies.cluster import Cluster
        except ImportError:
            raise InputError("--scheduler needs dask:  pip install 'plantloop[cluster]'") from None
        cluster = Cluster(self.study, self.cases, scheduler, watch)
        if not cluster.workers:
            terminal.say(f"{scheduler} has no workers yet. The runs wait for one.", "yellow")
        return cluster

    def save(self, trial: Trial, name: str, what: str) -> None:
        save_scenario(self.study, trial.case, trial.values, self.out / name, what)

    def again(self, trial: Trial) -> Result:
        """The run once more, here, for its whole trace."""
        suite = Suite(setup=Setup(is_strict=self.study.setup.is_strict), are_tests=False)
        (result,) = suite.results([(self.study.scenario(trial.case, trial.values), trial.case)])
        if suite.is_interrupted:
            raise KeyboardInterrupt
        return result

    def report(
        self,
        verdict: str,
        headline: str,
        shown: Sequence[Section],
        warnings: Sequence[str],
        run: Result | None = None,
        title: str = "",
    ) -> None:
        warnings = [*warnings, *self._noted()]
        if run is None and (settings := as_flags(self.study.overrides)):
            shown = [Section("Options", [], [], None, " ".join(settings)), *shown]
        more = page.sections_of([replace(run, scenario=title)]) if run is not None else []
        html = page.assembled(f"{self._scenario.name}: {headline}", [*shown, *more], verdict, warnings)
        write_text(self.out / "report.html", html)
        for section in shown:
            if rows := [
                [row.label, *(cell.text for cell in row.cells)] for group in section.table for row in group
            ]:
                terminal.tabulate([section.name, *section.columns], rows)
        for warning in warnings:
            terminal.say(f"warning: {warning}", "yellow")
        terminal.say(f"Wrote {', '.join(str(self.out / name) for name in (*self._files, 'report.html'))}")
        terminal.announce(verdict, headline)
