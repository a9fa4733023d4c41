"""A run in real time did not keep its time, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.engine.metrics import LAPSES
from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for counter, (what, mend) in LAPSES.items():
        if counter in trace:
            new = np.diff(trace[counter], prepend=0.0) * (trace.time > run.judged_until(counter))
            if (rows := np.flatnonzero(new)).size:
                yield (
                    f"{what.format(new.sum())}, from {moment(trace.time[rows[0]])} on. {mend}, "
                    f"or say how many are acceptable with a requirement on {counter}"
                )
