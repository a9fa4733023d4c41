"""The command that tests the tests: audit."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from plantloop.errors import InputError
from plantloop.files import write_text
from plantloop.harness import reports
from plantloop.harness.commands import options, status_of, terminal
from plantloop.harness.commands.options import changes_in, option
from plantloop.harness.commands.scenarios import Scenarios, loaded_from
from plantloop.harness.commands.studies import Jobs, Scheduler
from plantloop.harness.commands.study_job import Job
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.judging.result import Result
from plantloop.harness.laws.mutants import GROSS, Mutant
from plantloop.harness.reports import audit as sections
from plantloop.harness.reports import markdown, page
from plantloop.harness.scenario.case import Case
from plantloop.harness.studies import auditing
from plantloop.harness.studies.auditing import Audit
from plantloop.harness.studies.proposals import proposal
from plantloop.harness.studies.study import MUTANT, Trial

_FILES = ("audit.csv", "summary.md", "report.html")


def audit(
    scenarios: Scenarios,
    cases: options.Cases = None,
    overrides: options.Overrides = None,
    out: Annotated[
        Path, option("--out -o DIR", "Where to write audit.csv, summary.md and report.html.")
    ] = Path("audit"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    quick: Annotated[bool, option("--quick", "Try only the mutants that decide the verdict.")] = False,
) -> None:
    """Test the tests: make each controller wrong in several ways, and see whether a requirement notices."""
    reports.withdraw(out, _FILES)
    loaded, refused = loaded_from(scenarios, changes_in(overrides), cases or None)
    problems, warnings, audits = [result.problems[0] for result in refused], list[str](), list[Audit]()
    for scenario in loaded:
        job = Job("audit", str(scenario.path), scenario.cases, overrides, out, [])
        for case in job.cases:
            auditing.check_allowed(case)
        pairs = list(_unchanged(job, problems, warnings))
        if pairs:
            with job.runner(
                jobs, scheduler, None, sum(auditing.expected_runs(*pair, is_quick=quick) for pair in pairs)
            ) as runner:
                own = [auditing.audit(*pair, runner, is_quick=quick) for pair in pairs]
            for found in own:
                _explain(found, job)
                terminal.show(sections.summary_of(found))
            audits += own
    if not (audits or problems):
        raise InputError("there is no controller to audit")
    verdict, headline = _conclusion(audits, problems)
    labels = [found.case.name or Path(found.true.scenario).stem for found in audits]
    labels = reports.folder_names([found.true for found in audits]) if len(loaded) > 1 else labels
    sections.write_csv(dict(zip(labels, audits, strict=True)), out / "audit.csv")
    tables = [sections.summary_of(found) for found in audits]
    write_text(out / "summary.md", markdown.assembled(f"audit {headline}", [*problems, *warnings], tables))
    plots = [section for found in audits for section in sections.survivors_of(found)]
    write_text(
        out / "report.html", page.assembled(f"Audit {headline}", tables + plots, verdict, problems + warnings)
    )
    for warning in warnings:
        terminal.say(f"warning: {warning}", "yellow")
    for problem in problems:
        terminal.complain(problem)
    terminal.say(f"Wrote {', '.join(str(out / name) for name in _FILES)}")
    terminal.announce(verdict, headline)
    raise typer.Exit(status_of(verdict, is_bad_input=bool(problems)))


def _run(job: Job, case: Case, mutant: Mutant) -> Result:
    return job.again(Trial(case.name, {MUTANT: list(mutant)}))


def _unchanged(job: Job, problems: list[str], warnings: list[str]) -> Iterator[tuple[Case, Result]]:
    """The cases that can be audited, each with its true run."""
    for case in job.cases:
        title = Result(scenario=job.name, case=case.name).title
        if not case.spec.controllers:
            warnings.append(f"{title} has no controller, so it is left out")
        elif (true := _run(job, case, Mutant())).passed:
            yield case, true
        else:
            problems.append(f"{title} cannot be audited, since it does not pass as it is: {true.problems[0]}")


def _explain(found: Audit, job: Job) -> None:
    """Run each survivor again for its trace, and find a requirement that would catch it."""
    for finding in found.findings:
        if finding.status == "survived" and finding.mutant.kind in GROSS:
            finding.run = wrong = _run(job, found.case, finding.mutant)
            law = found.case.spec.controllers[finding.mutant.controller]
            sensors = [*auditing.sensors_of(law, found.case, found.true), *found.true.setpoints]
            with counting_in(found.case.clock.unit):
                if wrong.error is None:
                    chatters = finding.mutant.kind == "chattering"
                    finding.proposal = proposal(found.true, wrong, sensors, law.drive, chatters=chatters)


def _conclusion(audits: Sequence[Audit], problems: Sequence[str]) -> tuple[str, str]:
    gross = [finding for found in audits for finding in found.findings if finding.mutant.kind in GROSS]
    counts = {
        "caught": sum(finding.status == "caught" for finding in gross),
        "survived": sum(finding.fails for finding in gross),
        "allowed to survive": sum(f.is_allowed and f.status in ("survived", "idle") for f in gross),
        "could not be tried": sum(finding.status == "unknown" for finding in gross),
    }
    tally = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    tally = f"of {len(gross)} broken controllers, {tally}" if gross else "nothing was audited"
    verdict = (
        "error" if problems or counts["could not be tried"] else "fail" if counts["survived"] else "pass"
    )
    return verdict, f"{verdict.upper()}: {tally}" + f". {len(problems)} could not be audited" * bool(
        problems and gross
    )
