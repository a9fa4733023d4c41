"""An MPC had no solution, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for status in run.recording.statuses:
        if (rows := np.flatnonzero((trace[status] != 0) & (trace.time > run.judged_until(status)))).size:
            yield (
                f"{status.removesuffix('.status')} had no solution at {len(rows)} samples: see its "
                f"status, which is {trace[status][rows[0]]:g} at {moment(trace.time[rows[0]])}. Make its limits "
                f"possible to meet, or say what is acceptable with a requirement on {status}"
            )
