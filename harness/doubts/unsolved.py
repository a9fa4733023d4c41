"""An MPC had no solution, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.doubts.base import Run
from plantloop.harness.timescale import moment


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    judged = {signal for judgement in run.judged for signal in judgement.requirement.reads.values()}
    for status in run.recording.statuses:
        if status not in judged and (rows := np.flatnonzero(trace[status])).size:
            yield (
                f"{status.removesuffix('.status')} repeated its last command at {len(rows)} samples: see its "
                f"status, which is {trace[status][rows[0]]:g} at {moment(trace.time[rows[0]])}. Make its limits "
                f"possible to meet, or say what is acceptable with a requirement on {status}"
            )
