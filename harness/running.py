"""From a scenario to its result."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from time import monotonic

from plantloop.errors import ControllerError, PlantError
from plantloop.harness.assembly import Assembly, assemble
from plantloop.harness.loop import Progress
from plantloop.harness.metrics import summarize
from plantloop.harness.plants import FmuSource
from plantloop.harness.result import Result
from plantloop.harness.scenario import Case, Scenario, case_of


def run(scenario: Scenario, case: str | None = None, *, progress: Progress | None = None) -> Result:
    """Run one case. Bad input raises `InputError`; a plant or controller that fails gives the verdict "error".

    `progress` is called now and then with the share of the run that is done.
    """
    chosen = case_of(scenario, case)
    result = Result(scenario=scenario.name, case=chosen.name, seed=chosen.spec.seed)
    began = monotonic()
    with _warnings() as warnings, ExitStack() as cleanup:
        try:
            plant = FmuSource(chosen.spec.plant, scenario.path.parent, chosen.where.at("plant"))
            result, began = replace(result, fmus=plant.hashes), monotonic()
            result = _judged(result, chosen, assemble(chosen, scenario.path.parent, plant, cleanup), progress)
        except (PlantError, ControllerError) as error:
            result = replace(result, error=str(error))
    for name, count in result.metrics.items():
        if name.endswith(".unsolved") and count:
            warnings.append(
                f"{name.removesuffix('.unsolved')} repeated its last command at {count:g} samples: see its status"
            )
    return replace(result, warnings=warnings, wall_time=monotonic() - began)


def _judged(result: Result, case: Case, assembly: Assembly, progress: Progress | None) -> Result:
    try:
        assembly.loop.run(case.spec.timeout, progress)
    except (PlantError, ControllerError) as error:
        has_time = "at t = " in str(error)
        return replace(
            result,
            trace=assembly.loop.trace(),
            error=str(error) if has_time else f"at t = {assembly.loop.time:g} s: {error}",
        )
    trace = assembly.loop.trace()
    outcomes = [requirement.judge(trace) for requirement in case.spec.requirements]
    return replace(
        result,
        trace=trace,
        requirements=outcomes,
        metrics=summarize(trace, assembly.tracks, assembly.actuators),
    )


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What Plantloop and the FMUs warn of inside the block."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.getMessage() not in messages:
                messages.append(record.getMessage())

    logger, handler = logging.getLogger("plantloop"), Collector(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)
