"""An MPC had no solution, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.formats.document import Where
from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for status in run.recording.statuses:
        # A window that begins late excuses the start on purpose. One that ends early leaves the rest unseen.
        ends = [r.end for r in run.requirements if status in dict(r.reads_among(trace, Where("")))]
        judged_until = max((np.inf if end is None else end for end in ends), default=-np.inf)
        if (rows := np.flatnonzero((trace[status] != 0) & (trace.time > judged_until))).size:
            yield (
                f"{status.removesuffix('.status')} had no solution at {len(rows)} samples: see its "
                f"status, which is {trace[status][rows[0]]:g} at {moment(trace.time[rows[0]])}. Make its limits "
                f"possible to meet, or say what is acceptable with a requirement on {status}"
            )
