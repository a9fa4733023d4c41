"""Commands that run a scenario many times: sweep, optimize and calibrate."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from plantloop.errors import InputError
from plantloop.harness.commands import FAILED, PASSED, status_of
from plantloop.harness.commands.options import Cases, OneCase, Overrides, Rig, Source, Speed, Strict, option
from plantloop.harness.commands.study_job import Job
from plantloop.harness.reports import studies as sections
from plantloop.harness.reports.summary import conclusion_of
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.studies import calibrating, sweeping
from plantloop.harness.studies.observations import observations
from plantloop.harness.studies.saving import RunTable
from plantloop.harness.studies.scoring import Score, Scorer
from plantloop.harness.studies.study import Trial
from plantloop.harness.studies.tally import Tally
from plantloop.harness.studies.uncertainty import Round, design

Out = Annotated[
    Path | None, option("--out -o DIR", "Write here, instead of a folder named after the scenario.")
]
Jobs = Annotated[
    int | None, option("--jobs -j N", "Runs side by side. By default, one for each core.", min=1)
]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the workers of this dask scheduler.")]


def sweep(
    scenario: Source,
    cases: Cases = None,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    strict: Strict = False,
) -> None:
    """Run a scenario over a grid or random draws of its values, or hunt for those that break it."""
    job = Job("sweep", scenario, cases, overrides, out, ["runs.csv", "worst.yaml"], Setup(is_strict=strict))
    swept = [case for case in job.cases if cases or case.spec.sweep] or job.cases
    tallies, table = [Tally(case, job.required(case.spec.sweep, case)) for case in swept], RunTable()
    for tally in tallies:  # a misspelt key is then one error, and not one in every run
        job.study.case(tally.case.name, next(sweeping.points(tally.spec, tally.case.spec.seed)))

    def keep(tally: Tally, trial: Trial) -> None:
        tally.add(trial)
        table.add(trial)
        if tally.refused == tally.runs == min(tally.spec.count, 20):
            raise InputError(trial.error)

    with job.runner(jobs, scheduler, sum(tally.spec.count for tally in tallies)) as runner:
        for tally in tallies:
            sweeping.sweep(tally.case, tally.spec, runner, partial(keep, tally))
        table.write(job.out / "runs.csv")
        worst = min(((t.rank(t.worst), t.worst) for t in tallies if t.worst), key=lambda pair: pair[0])[1]
        job.save(worst, "worst.yaml", "The worst run of a sweep.")
        again = job.again(worst)
    verdict, headline = conclusion_of(sum((tally.verdicts for tally in tallies), Counter()))
    problems = [f"{count} × {error}" for tally in tallies for error, count in tally.errors.items()]
    problems += [
        f'the case "{case.name}" has no sweep, and was not run' for case in job.cases if case not in swept
    ]
    problems += [
        f"all runs gave the same result, whatever {', '.join(tally.spec.varied)} was"
        for tally in tallies
        if tally.is_monotonous
    ]
    if not any(tally.has_verdicts for tally in tallies):
        problems.append(
            "it has no requirements, so every run that ends passes, and worst.yaml is only the first"
        )
    shown = list(sections.of_sweep(tallies, again.trace.units))
    job.report(verdict, headline, shown, problems, again, "The worst run")
    raise typer.Exit(status_of(verdict, is_bad_input=any(tally.refused for tally in tallies)))


def optimize(
    scenario: Source,
    case: OneCase = None,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    rig: Rig = None,
    speed: Speed = None,
    strict: Strict = False,
) -> None:
    """Find the values that give the best objective within the constraints, on the plant or on a rig."""
    files, setup = ["runs.csv", "best.yaml"], Setup.of(rig, speed, strict=strict)
    job = Job("optimize", scenario, [case] if case else None, overrides, out, files, setup)
    chosen, table = job.only_case(), RunTable()
    spec = job.required(chosen.spec.optimize, chosen)

    if spec.uncertain:
        job.will_write("worst.yaml")

    def keep(score: Score) -> None:
        values = {title: judged.value for title, judged in score.constraints.items()}
        table.add(score.trial, {"feasible": score.is_feasible, "objective": score.objective, **values})

    most = spec.evaluations * max(len(spec.scenarios), 1) + spec.search * bool(spec.uncertain)
    with job.runner(jobs, scheduler, most) as runner:
        scorer = Scorer(chosen, spec, runner, keep)
        rounds = design(chosen, spec, scorer)
        last = rounds[-1]
        likeliest = max(zip(last.scenarios, last.best.scores, strict=True), key=lambda pair: pair[0].weight)[
            1
        ]
        table.write(job.out / "runs.csv")
        job.save(likeliest.trial, "best.yaml", "The best point found.")
        if spec.uncertain:
            worst = last.worst or min(last.best.scores, key=lambda score: score.least_slack)
            job.save(worst.trial, "worst.yaml", "The best point, in the worst case found.")
        again = None if job.study.setup.has_rig else job.again(likeliest.trial)
    warnings = [f"it used all {spec.evaluations} evaluations: more may do better"] * (
        len(last.history) == spec.evaluations
    )
    if broken := [score.trial for score in scorer.runs if score.objective is None]:
        warnings.append(
            f"{len(broken)} of the runs gave no figures, as at {broken[0].values}: {broken[0].error}"
        )
    shown = list(sections.of_optimum(rounds, spec))
    headline = _headline(rounds, job.study.setup)
    job.report("pass" if last.is_feasible else "fail", headline, shown, warnings, again, "The best run")
    raise typer.Exit(PASSED if last.is_feasible else FAILED)


def _headline(rounds: Sequence[Round], setup: Setup) -> str:
    last = rounds[-1]
    if last.is_feasible:
        outcome = "PASS: the best point meets every constraint" + " over the uncertain ranges" * bool(
            last.worst
        )
    elif last.worst:
        outcome = (
            f"FAIL: the best point of round {len(rounds)} breaks a constraint within the uncertain ranges"
        )
    else:
        outcome = "FAIL: no point met every constraint" + " in every scenario" * (len(last.scenarios) > 1)
    where = " on a rig" * setup.is_real + " on emulated boards" * setup.is_virtual
    return f"{outcome}, after {sum(len(each.history) for each in rounds)} evaluations{where}"


def calibrate(
    scenario: Source,
    case: OneCase = None,
    overrides: Overrides = None,
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    leaves_out: Annotated[
        bool, option("--leave-one-out", "Also fit without each point, and predict it.")
    ] = False,
) -> None:
    """Fit a plant's parameters to logs or steady states."""
    job = Job("calibrate", scenario, [case] if case else None, overrides, out, ["calibrated.yaml"])
    chosen = job.only_case()
    spec = job.required(chosen.spec.calibrate, chosen)
    data = list(observations(job.study, chosen, spec.data))
    with job.runner(jobs, scheduler, None) as runner:
        found = calibrating.calibrate(chosen, spec, data, runner, leaves_out=leaves_out)
    job.save(Trial(chosen.name, found.fitted), "calibrated.yaml", "With fitted parameters.")
    total = sum(len(values) for seen in data for values in seen.measured.values())
    shown = list(sections.of_calibration(found, data, chosen.clock.unit))
    job.report("", f"Fitted {len(found.fitted)} of its values to {total} measurements", shown, found.warnings)
