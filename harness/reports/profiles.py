"""What to draw of the cycles that were recorded from within."""

from collections.abc import Sequence

import numpy as np

from plantloop.cyclic import STEP
from plantloop.harness.judging.lines import Data, line
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.drawing import drawing, panel


def profiles_of(results: Sequence[Result]) -> Data | None:
    """A line for each case and cycle, with a dot where a step ends. The first one's steps are named."""
    found = [(result, cycle, trace) for result in results for cycle, trace in result.profiles.items()]
    if not found:
        return None
    traces = [trace for _, _, trace in found]
    ends = [np.flatnonzero(np.diff(trace[STEP], append=0)) for trace in traces]
    units = {
        name: unit for trace in traces for name, unit in trace.units.items() if name not in ("time", STEP)
    }
    panels = []
    for name, unit in units.items():
        lines, is_stepped = [], True
        for case, (trace, rows) in enumerate(zip(traces, ends, strict=True)):
            if name in trace:
                lines.append(line("signal", name, trace.time, trace[name]) | {"case": case})
                lines.append(
                    {
                        "kind": "ends",
                        "label": name,
                        "x": trace.time[rows],
                        "y": trace[name][rows],
                        "case": case,
                    }
                )
                is_stepped &= not np.delete(np.diff(trace[name]), rows[:-1]).any()
        panels.append(panel(name, unit, lines, is_main=not is_stepped))

    first, times = found[0][0], [0.0, *traces[0].time[ends[0]].tolist()]
    steps = [first.steps[int(number) - 1] for number in traces[0][STEP][ends[0]]]
    labels = [", ".join(filter(None, (result.case, f"cycle {cycle}"))) for result, cycle, _ in found]
    drawn = drawing(traces, labels, panels, list(zip(steps, times, times[1:], strict=False)))
    return drawn | {"span": [0.0, drawn["span"][1]]}
