"""Nothing was asked of the run."""

from collections.abc import Iterator

from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    if run.judged or (run.has_baseline and run.is_simulated):
        return
    if not (run.requirements or run.has_baseline):
        yield "it has no requirement and no baseline, so any behaviour would pass. Add one"
    elif run.is_simulated:
        yield "it is only what other cases are compared with, so any behaviour would pass. Give it a requirement"
    else:
        yield "none of its checks applies without the simulated plant. Add a requirement on one of its signals"
