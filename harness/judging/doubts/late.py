"""A run in real time did not keep its time, and nobody asked."""

from collections.abc import Iterator

import numpy as np

from plantloop.harness.engine.metrics import LAPSES, lapse
from plantloop.harness.formats.time_unit import is_cyclic, moment
from plantloop.harness.judging.doubts.base import Run

_LATENESS = "rig.lateness"


def find(run: Run) -> Iterator[str]:
    trace = run.recording.watched
    for counter, (_, mend) in LAPSES.items():
        if counter in trace:
            new = np.diff(trace[counter], prepend=0.0) * (trace.time > run.judged_until(counter))
            if (rows := np.flatnonzero(new)).size:
                yield (
                    f"{lapse(counter, new.sum())}, from {moment(trace.time[rows[0]])} on. {mend}, "
                    f"or say how many are acceptable with a requirement on {counter}"
                )
    if _LATENESS in trace and not is_cyclic():
        delays = trace[_LATENESS] * (trace.time > run.judged_until(_LATENESS))
        if delays.max() > run.clock.sample / 2:
            yield (
                f"an input was set {delays.max():.3g} s into the sample before {moment(trace.time[delays.argmax()])}, "
                "so the one before it acted for most of that sample. Make the controller faster or the sample time "
                f"longer, or say what is acceptable with a requirement on {_LATENESS}"
            )
