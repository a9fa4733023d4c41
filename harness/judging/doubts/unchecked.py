"""Nothing was asked of the run."""

from collections.abc import Iterator

from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    spec, setup = run.case.spec, run.case.setup
    if run.judged or (spec.baseline and setup.is_simulated):
        return
    if not (spec.requirements or spec.baseline):
        yield "it has no requirement and no baseline, so any behaviour would pass. Add one"
    elif setup.is_simulated:
        yield "it is only what other cases are compared with, so any behaviour would pass. Give it a requirement"
    else:
        yield "none of its checks applies without the simulated plant. Add a requirement on one of its signals"
