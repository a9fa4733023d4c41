"""Commands on scenario files: run and list."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from plantloop.errors import InputError
from plantloop.harness import catalog, running, terminal
from plantloop.harness.commands import BAD_INPUT, FAILED, FAILED_TO_RUN, PASSED
from plantloop.harness.overrides import assignment
from plantloop.harness.result import Result
from plantloop.harness.scenario import NoSuchCaseError, Scenario, case_of, load


def run(
    scenarios: Annotated[
        list[str], typer.Argument(help="Scenario files, folders of them, or shipped scenarios.")
    ],
    cases: Annotated[
        list[str] | None, typer.Option("--case", metavar="NAME", help="Run only this case.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY.PATH=VALUE", help="Replace a value in every case."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each run's trace and result here.")
    ] = None,
) -> None:
    """Run scenarios, and give a verdict on each case."""
    changes = dict(assignment(text, "--set") for text in overrides or ())
    paths = {path.resolve(): path for argument in scenarios for path in catalog.expand(argument)}
    loaded = _loaded(paths.values(), changes, cases or None)

    results, has_bad_input = [], False
    for scenario, stem in zip(loaded, _stems(loaded), strict=True):
        own = []
        for case in scenario.cases or [None]:
            try:
                with terminal.progress_bar(scenario.name, case) as progress:
                    result = running.run(scenario, case, progress=progress)
            except InputError as error:
                result, has_bad_input = Result(scenario=scenario.name, case=case, error=str(error)), True
            if out:
                result.write(out / (f"{stem}.{case}" if case else stem))
            own.append(result)
        if own:
            terminal.compare(own)
        results += own
    terminal.conclude(results)
    verdicts = {result.verdict for result in results}
    status = FAILED_TO_RUN if "error" in verdicts else FAILED if "fail" in verdicts else PASSED
    raise typer.Exit(BAD_INPUT if has_bad_input else status)


def _loaded(paths: Iterable[Path], changes: Mapping[str, Any], cases: Sequence[str] | None) -> list[Scenario]:
    """Each case that is named must be in one of the files, but need not be in all."""
    loaded, refusal = [], None
    for path in paths:
        try:
            loaded.append(load(path, changes, cases=cases))
        except NoSuchCaseError as error:
            refusal = error
    for case in cases or ():
        if not any(case in scenario.cases for scenario in loaded):
            raise refusal or InputError(f'no scenario has the case "{case}"')
    return loaded


def _stems(scenarios: Sequence[Scenario]) -> list[str]:
    """Names for result folders: the files' stems, with their folders in front where two are alike."""
    counts = Counter(scenario.path.stem.casefold() for scenario in scenarios)
    stems: list[str] = []
    for path in (scenario.path for scenario in scenarios):
        stem = (
            path.stem if counts[path.stem.casefold()] == 1 else f"{path.absolute().parent.name}-{path.stem}"
        )
        stems.append(stem if stem not in stems else f"{stem}-{len(stems) + 1}")
    return stems


def list_scenarios(
    folders: Annotated[
        list[str] | None, typer.Argument(help="Folders to look in, instead of the shipped ones.")
    ] = None,
) -> None:
    """List scenarios with their cases."""
    paths = (
        [path for folder in folders for path in catalog.expand(folder)]
        if folders
        else catalog.shipped().values()
    )
    for scenario in map(load, paths):
        description = case_of(scenario, next(iter(scenario.cases), None)).spec.description
        terminal.describe(scenario.name, scenario.cases, description)
