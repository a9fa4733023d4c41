"""An error was measured from wherever the signal happened to be, which rewards a controller that does nothing."""

from collections.abc import Iterator

from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    for requirement, evidence, outcome in run.judged:
        if outcome.value is not None and requirement.lacks_setpoint(evidence):
            yield (
                f'"{outcome.name}" knows no set point of {outcome.signal}, so it measures from the value at the '
                "start of its window. Give it the key setpoint, or  setpoint: start  if that value is meant"
            )
