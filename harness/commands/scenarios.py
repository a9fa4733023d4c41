"""Commands on scenario files: run, accept, list and schema."""

import signal
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from plantloop.dependencies import require
from plantloop.errors import InputError, listed
from plantloop.harness import reports
from plantloop.harness.commands import BAD_INPUT, PASSED, options, status_of, terminal
from plantloop.harness.commands.options import changes_in, option
from plantloop.harness.formats.document import without_secrets
from plantloop.harness.judging import baselines
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.summary import conclusion
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.fragments import fragments_of
from plantloop.harness.scenario.loading import (
    NoSuchCaseError,
    Scenario,
    case_of,
    changed,
    check_aimed,
    checked,
    opened,
)
from plantloop.harness.scenario.selecting import Selection
from plantloop.harness.scenario.setup import Setup

Scenarios = Annotated[
    list[str], typer.Argument(help="Scenario files, folders of them, or shipped scenarios.")
]
Jobs = Annotated[int, option("--jobs -j N", "Run this many cases side by side.", min=1)]


def run(
    scenarios: Scenarios,
    cases: options.Cases = None,
    ids: Annotated[
        list[str] | None, option("--id ID", "Run only the cases that have this requirement.")
    ] = None,
    tags: Annotated[
        list[str] | None, option("--tag TAG", "Run only the cases that have a requirement with this tag.")
    ] = None,
    overrides: options.Overrides = None,
    out: Annotated[Path | None, option("--out -o DIR", "Write traces, results and reports here.")] = None,
    jobs: Jobs = 1,
    in_process: Annotated[bool, option("--in-process", "Run in this process, for a debugger.")] = False,
    rig: options.Rig = None,
    wait: Annotated[bool, option("--wait", "Queue for a rig that is busy.")] = False,
    speed: options.Speed = None,
    replay: Annotated[
        Path | None, option("TRACE|DIR", "Give the controllers a recorded run's outputs.")
    ] = None,
    overlay: Annotated[
        Path | None, option("TRACE|DIR", "Compare with a recorded run, and draw it too.")
    ] = None,
    compiled: Annotated[
        bool, option("--compiled", "Run the controllers' generated C, and compare with Python.")
    ] = False,
    strict: options.Strict = False,
    columns: options.Columns = None,
    time: options.Time = None,
    time_unit: options.TimeUnit = None,
    time_format: options.TimeFormat = None,
    sample: options.RowTime = None,
    decimal: options.Decimal = None,
    table: options.Table = None,
) -> None:
    """Run scenarios, and give a verdict on each case."""
    if in_process and jobs > 1:
        raise InputError("--in-process runs one case at a time, so it does not go with -j")
    if out:
        if any(path and path.resolve().is_relative_to(out.resolve()) for path in (replay, overlay)):
            raise InputError(f"{out}: the results would replace the recorded run. Give --out another folder.")
        require("plotly", "the report")
        reports.withdraw(out)
    log = {"column": columns, "time": time, "time_unit": time_unit, "time_format": time_format}
    log |= {"sample": sample, "decimal": decimal, "table": table}
    setup = Setup.of(rig, speed, replay, overlay, compiled=compiled, strict=strict, log=log, wait=wait)
    loaded, refused = loaded_from(scenarios, changes_in(overrides), cases or None)
    if ids or tags:
        loaded = _selected(loaded, Selection(ids or (), tags or ()), is_whole=not refused)
    results = _run_all(loaded, refused, jobs=jobs, in_process=in_process, setup=setup)
    if out:
        reports.write_all(results, out)
        terminal.say(f"Report: {out / 'report.html'}")
    _conclude(results)


def accept(
    scenarios: Scenarios, cases: options.Cases = None, jobs: Jobs = 1, strict: options.Strict = False
) -> None:
    """Run scenarios, and store their traces as baselines. A run that fails a requirement is not accepted."""
    loaded, refused = loaded_from(scenarios, {}, cases or None)
    paths = {
        (scenario.name, name): baselines.path_for(scenario.path, name)
        for scenario in loaded
        for name in scenario.cases or [None]
        if case_of(scenario, name).spec.baseline
    }
    if not paths and not refused:
        raise InputError(
            "there is nothing to accept. Name the signals first, as in  baseline: {temperature: 0.1}"
        )
    wanted = [scenario for scenario in loaded if any(name == scenario.name for name, _ in paths)]
    results = _run_all(
        wanted, refused, jobs=jobs, accept=True, are_tests=False, setup=Setup(is_strict=strict)
    )
    for result in results:
        if path := paths.get((result.scenario, result.case)):
            terminal.say(
                f"Wrote {path}" if result.passed else f"Left {path} as it was, since its run did not pass"
            )
            for move in result.accepted:
                terminal.say(f"  {move}")
    _conclude(results)


def loaded_from(
    arguments: Iterable[str], changes: Mapping[str, Any], cases: Sequence[str] | None
) -> tuple[list[Scenario], list[Result]]:
    """The good files, and an error for each bad one. A case that is named need not be in every file."""
    loaded, refused, missing, files = [], [], None, []
    for path in _tests_among(arguments):
        try:
            files.append(opened(path, changes))
            loaded.append(checked(files[-1], changes, cases))
        except NoSuchCaseError as error:
            missing = error
        except InputError as error:
            name = catalog.name_of(path)
            refused.append(
                Result(
                    scenario=name,
                    case=None,
                    error=str(error),
                    is_bad_input=True,
                    overrides=without_secrets(changes),
                )
            )
    if not refused:
        check_aimed(changes, files)
    for case in cases or ():
        if not refused and not any(case in scenario.cases for scenario in loaded):
            raise missing or InputError(f'no scenario has the case "{case}"')
    return loaded, refused


def _selected(loaded: Sequence[Scenario], selection: Selection, *, is_whole: bool) -> list[Scenario]:
    cases = {scenario: [case_of(scenario, name) for name in scenario.cases or [None]] for scenario in loaded}
    if is_whole:  # or else the word may be in a file that could not be read
        selection.check(case for own in cases.values() for case in own)
    chosen = {
        scenario: [case.name for case in own if selection.takes(case)] for scenario, own in cases.items()
    }
    return [changed(scenario, {}, names) for scenario, names in chosen.items() if names]


def _tests_among(arguments: Iterable[str]) -> list[Path]:
    paths = {path.resolve(): path for argument in arguments for path in catalog.expand(argument)}
    fragments = fragments_of(paths.values()) if len(paths) > 1 else set()
    if left_out := [str(path) for real, path in paths.items() if real in fragments]:
        terminal.say(f"Only included, and so not run alone: {listed(left_out)}", "dim")
    return [path for real, path in paths.items() if real not in fragments]


def _run_all(loaded: Sequence[Scenario], refused: Sequence[Result], **how: Any) -> list[Result]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a cancelled CI job still gets its results
    for result in refused:
        terminal.complain(result.problems[0])
    bars, results = terminal.Bars(), list(refused)
    stream = Suite(watcher=bars.update, **how).results(
        [(s, case) for s in loaded for case in s.cases or [None]]
    )
    for scenario in loaded:
        with nullcontext() if how.get("in_process") else bars.shown():  # a debugger needs the terminal
            own = list(islice(stream, len(scenario.cases) or 1))
        terminal.compare(own)
        results += own
    return results + list(stream)


def _conclude(results: Sequence[Result]) -> None:
    verdict, headline = conclusion(results)
    terminal.announce(verdict, headline)
    raise typer.Exit(status_of(verdict, is_bad_input=any(result.is_bad_input for result in results)))


def list_scenarios(
    folders: Annotated[
        list[str] | None, typer.Argument(help="Folders to look in, instead of the shipped ones.")
    ] = None,
) -> None:
    """List scenarios with their cases."""
    loaded, refused = loaded_from(folders or [str(path) for path in catalog.shipped().values()], {}, None)
    for scenario in loaded:
        description = case_of(scenario, next(iter(scenario.cases), None)).spec.description
        terminal.describe(scenario.name, scenario.cases, description)
    for result in refused:
        terminal.complain(result.problems[0])
    raise typer.Exit(BAD_INPUT if refused else PASSED)


def schema() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    from plantloop.harness.scenario.schema import scenario_schema

    print(scenario_schema(), end="")
