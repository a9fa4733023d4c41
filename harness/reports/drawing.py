"""Lines and panels as plain data for report.js."""

import base64
from collections.abc import Iterable, Sequence

import numpy as np

from plantloop.harness.formats.spec import SECONDS
from plantloop.harness.judging.lines import MOST_POINTS, Data
from plantloop.linear import Floats
from plantloop.trace import Trace

MOST_PANELS = 60


def panel(signal: str, unit: str, lines: Iterable[Data], *, is_main: bool = True) -> Data:
    """A line's `case` is its position in the drawing's cases, if it belongs to one."""
    return {"signal": signal, "unit": "" if unit == "1" else unit, "main": is_main, "lines": list(lines)}


def drawing(
    traces: Sequence[Trace],
    cases: Sequence[str | None],
    panels: Sequence[Data],
    bands: Sequence[tuple[str, float, float]] = (),
) -> Data:
    """Panels on a time axis that holds all the traces. `bands` are named stretches of it."""
    ends = [float(trace.time[end]) for trace in traces for end in (0, -1)] or [0.0]
    length = max((trace.time[-1] - trace.time[0] for trace in traces), default=0)
    unit = traces[0].units["time"] if traces else "s"
    if unit == "s":
        unit = "h" if length > 6 * 3600 else "min" if length > 3600 else "s"
    scale = float(SECONDS.get(unit, 1))

    def packed(lines: Iterable[Data]) -> list[Data]:
        unique: list[Data] = []
        for found in lines:
            ready = {"case": None} | found | {"x": _packed(found["x"] / scale), "y": _packed(found["y"])}
            if ready not in unique:
                unique.append(ready)
        return unique

    return {
        "timeUnit": unit,
        "span": [min(ends) / scale, max(ends) / scale],
        "cases": list(cases),
        "panels": [found | {"lines": packed(found["lines"])} for found in panels[:MOST_PANELS]],
        "bands": [{"label": label, "from": start / scale, "to": end / scale} for label, start, end in bands],
        "hidden": max(0, len(panels) - MOST_PANELS),
        "thinned": any(len(trace.time) > MOST_POINTS for trace in traces),
    }


def _packed(values: Floats) -> str:
    return base64.b64encode(np.asarray(values, dtype="<f8").tobytes()).decode()
