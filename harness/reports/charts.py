"""Plots whose horizontal axis is no time, as data for Plotly: Bode, Nyquist, and a margin against a varied key."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from plantloop.harness.engine.frequency import LoopResponse
from plantloop.harness.judging.lines import Data
from plantloop.harness.judging.notebook import plain
from plantloop.linear import Floats

_GUIDE = {"color": "#8a94a3", "width": 1, "dash": "dot"}
_REACH = 2.5  # of the Nyquist plot, about the origin


def _chart(title: str, x: Data, y: Data, traces: Sequence[Data], shapes: Sequence[Data] = ()) -> Data:
    """A trace's `case` gives it its colour. The title is set as text, and all else is read by Plotly."""
    return {
        "title": title,
        "traces": list(traces),
        "layout": {"xaxis": x, "yaxis": y, "shapes": list(shapes)},
    }


def _axis(title: str, **more: Any) -> Data:
    return {"title": {"text": plain(title), "standoff": 6}, **more}


def _level(y: float, **line: Any) -> Data:
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": _GUIDE | line}


def _circle(x: float, radius: float, **line: Any) -> Data:
    return {
        "type": "circle",
        "x0": x - radius,
        "x1": x + radius,
        "y0": -radius,
        "y1": radius,
        "line": _GUIDE | line,
    }


def _listed(values: Floats) -> list[float | None]:
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in values]


def loop_charts(
    responses: Sequence[tuple[int, str, LoopResponse]], time_unit: str, most_sensitivity: float | None
) -> list[Data]:
    """Of one loop, in several cases: each with its position and its name."""
    gains, phases, curves = [], [], []
    for case, name, response in responses:
        is_sound = np.isfinite(response.gains) & (np.abs(response.gains) > 1e-4)
        w, values = response.frequencies[is_sound], response.gains[is_sound]
        phase = np.degrees(np.unwrap(np.angle(values)))
        if len(w):  # so that it passes the crossover between −360° and 0°
            at = np.nan_to_num(response.phase_margin.frequency, nan=w[0])
            phase -= 360 * math.ceil(np.interp(at, w, phase) / 360 - 0.01)
        shared = {"case": case, "name": plain(name), "mode": "lines"}
        gains.append(shared | {"x": _listed(w), "y": _listed(20 * np.log10(np.abs(values)))})
        phases.append(shared | {"x": _listed(w), "y": _listed(phase)})
        curves.append(shared | {"x": _listed(values.real), "y": _listed(values.imag)})
    frequency = _axis(f"frequency (rad/{time_unit.removesuffix('s') or 's'})", type="log", dtick=1)
    critical = {"x": [-1], "y": [0], "mode": "markers", "name": "−1", "showlegend": False}
    critical["marker"] = {"symbol": "x", "color": "#c4231b", "size": 9}
    circles = [
        _circle(0, 1),
        *([_circle(-1, 1 / most_sensitivity, color="#c4231b")] if most_sensitivity else []),
    ]
    real = _axis("real part", range=[-_REACH, _REACH / 2], constrain="domain")
    imaginary = _axis("imaginary part", range=[-_REACH * 0.75, _REACH / 2], scaleanchor="x")
    return [
        _chart("Bode: gain of the loop", frequency, _axis("gain (dB)"), gains, [_level(0)]),
        _chart(
            "Bode: phase of the loop",
            frequency,
            _axis("phase (deg)", range=[-370, 10], dtick=90),
            phases,
            [_level(-180)],
        ),
        _chart("Nyquist", real, imaginary, [*curves, critical], circles),
    ]


def margin_chart(
    title: str, key: str, values: Sequence[Any], margins: Sequence[float], passed: Sequence[bool]
) -> Data:
    """A point for each run."""
    is_numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    xs = list(values) if is_numeric else [plain(str(value)[:40]) for value in values]
    traces = []
    for verdict, name, marker in (
        (True, "met", {"color": "#0072b2"}),
        (False, "violated", {"color": "#c4231b", "symbol": "x"}),
    ):
        rows = [i for i, own in enumerate(passed) if own == verdict]
        points = {"x": [xs[i] for i in rows], "y": _listed(np.array([margins[i] for i in rows]))}
        style = {
            "mode": "markers",
            "name": name,
            "showlegend": False,
            "marker": marker | {"size": 7, "opacity": 0.75},
        }
        traces.append(points | style)
    x = _axis(key, **({} if is_numeric else {"type": "category"}))
    return _chart(title, x, _axis("margin", rangemode="tozero"), traces, [_level(0, color="#c4231b")])
