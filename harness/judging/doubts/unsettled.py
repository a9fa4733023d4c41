"""A signal was in its band when the window ended, but may only have been passing through."""

from collections.abc import Iterator

from plantloop.harness.formats.time_unit import moment, span
from plantloop.harness.judging.doubts.base import Run

_LEAST_SHARE = 0.1


def find(run: Run) -> Iterator[str]:
    for requirement, evidence, outcome in run.judged:
        for begins, settled, ends in requirement.stays(evidence) if outcome.passed else ():
            if ends - settled < _LEAST_SHARE * (ends - begins) * (1 - 1e-9) or ends == begins:
                yield (
                    f'"{outcome.name}" is met only because its window ends at {moment(ends)}: {outcome.signal} '
                    f"has been in its band for the last {span(ends - settled)} of {span(ends - begins)}. "
                    "Make the window longer, so that it shows whether the signal stays there"
                )
                break
