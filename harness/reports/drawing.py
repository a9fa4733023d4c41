"""Lines and panels as plain data for report.js."""

import base64
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from plantloop.harness.engine.thinning import extremes
from plantloop.harness.formats.spec import SECONDS
from plantloop.linear import Floats
from plantloop.trace import Trace

MOST_POINTS = 6000
MOST_PANELS = 60
Data = dict[str, Any]


def line(kind: str, label: str, times: Floats, values: Floats, *detail: Any) -> Data:
    """Thinned, but for the rows in `detail`."""
    rows = np.unique(np.concatenate((extremes(values, MOST_POINTS), *detail)))
    thinned = values[rows]
    is_corner = np.ones(len(rows), dtype=bool)
    is_corner[1:-1] = (thinned[1:-1] != thinned[:-2]) | (thinned[1:-1] != thinned[2:])
    return {"kind": kind, "label": label, "x": times[rows[is_corner]], "y": thinned[is_corner]}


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
