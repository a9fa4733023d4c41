"""An MPC had no solution, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run

_ADVICE = {1: "Make its limits possible to meet", 3: "Give it a smaller problem or a later deadline"}


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for status in run.recording.statuses:
        if (rows := np.flatnonzero((trace[status] != 0) & (trace.time > run.judged_until(status)))).size:
            first = int(trace[status][rows[0]])
            yield (
                f"{status.removesuffix('.status')} had no solution at {len(rows)} samples: see its "
                f"status, which is {first} at {moment(trace.time[rows[0]])}. "
                f"{_ADVICE.get(first, 'Check its model, its weights and any cap on its iterations')}, "
                f"or say what is acceptable with a requirement on {status}"
            )
