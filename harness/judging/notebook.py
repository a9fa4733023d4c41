"""A result as a notebook shows it: a table of its verdicts, and a figure."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from plantloop.errors import InputError, unknown
from plantloop.harness.judging.lines import Data, lines_of, signals_of

if TYPE_CHECKING:
    from plantloop.harness.judging.result import Result

_BLUE, _RED, _GREEN, _AMBER, _GREY = "#0072b2", "#c4231b", "#17753a", "#8a5a00", "#444444"
_BADGES = {"pass": _GREEN, "fail": _RED, "error": _RED, "warning": _AMBER, "allowed": "#5b6675"}
# By the kind of a line: its name in the legend, and its style.
_STYLES: dict[str, tuple[str, Data]] = {
    "signal": ("signal", {"line": {"color": _BLUE, "width": 1.6}}),
    "setpoint": ("set point", {"line": {"color": _GREY, "width": 1.2, "dash": "dash", "shape": "hv"}}),
    "limit": ("limit", {"line": {"color": _RED, "width": 1.4, "dash": "dot"}}),
    "tube": (
        "baseline tube",
        {
            "line": {"width": 1, "color": "rgba(0,114,178,0.5)"},
            "fill": "toself",
            "fillcolor": "rgba(0,114,178,0.2)",
        },
    ),
    "applied": ("as applied", {"line": {"color": _BLUE, "width": 5, "shape": "hv"}, "opacity": 0.25}),
    "faulted": ("faulted value", {"line": {"color": _BLUE, "width": 1, "shape": "hv"}, "opacity": 0.4}),
    "recorded": ("recorded", {"line": {"color": _BLUE, "width": 4}, "opacity": 0.3}),
    "python": ("in Python", {"line": {"color": _BLUE, "width": 4}, "opacity": 0.3}),
    "violation": ("violation", {"line": {"color": _RED, "width": 10}, "opacity": 0.25}),
    "worst": (
        "worst sample",
        {"mode": "markers", "marker": {"color": "#fff", "size": 9, "line": {"color": _RED, "width": 2.5}}},
    ),
}
_MOST_PANELS = 8  # unless signals are named


def figure_of(result: "Result", signals: Sequence[str]) -> Any:
    from plotly.subplots import make_subplots

    trace = result.trace
    if not len(trace.time):
        raise InputError(f"there is nothing to plot, since the run never began: {result.error}")
    if missing := [name for name in signals if name not in trace]:
        raise InputError(unknown("recorded signal", str(missing[0]), trace))
    main, rest = signals_of([result])
    names = list(signals) or (main or rest or ["time"])[:_MOST_PANELS]
    figure, shown = make_subplots(len(names), 1, shared_xaxes=True, vertical_spacing=0.12 / len(names)), set()
    for row, name in enumerate(names, 1):
        for line in lines_of(name, result):
            key, style = _STYLES[line["kind"]]
            held = {"line": style["line"] | {"shape": "hv"}} if line.get("held") else {}
            curve = {"x": line["x"], "y": line["y"], "mode": "lines", "name": key, "legendgroup": key}
            figure.add_scatter(**curve | style | held, showlegend=key not in shown, row=row, col=1)
            shown.add(key)
        unit = trace.units[name]
        figure.update_yaxes(title_text=plain(name + f" ({unit})" * (unit not in ("", "1"))), row=row, col=1)
    figure.update_xaxes(title_text=f"time ({trace.units['time']})", row=len(names), col=1)
    title, margin = plain(f"{result.title}: {result.verdict.upper()}"), {"t": 60, "r": 20, "b": 50}
    return figure.update_layout(
        title_text=title, template="plotly_white", height=130 + 190 * len(names), margin=margin
    )


def plain(text: str) -> str:
    """Plotly reads its labels as HTML, and what lies between dollar signs as a formula."""
    return escape(text, quote=False).replace("$", "&#36;")


def table_of(result: "Result") -> str:
    rows = [("pass" if o.passed else "fail", o.title, o.message) for o in result.requirements]
    rows += [("error", "the run", result.error)] if result.error is not None else []
    rows += [("fail", f"doubt {doubt.name}", doubt.message) for doubt in result.failing_doubts]
    rows += [("allowed", f"doubt {doubt.name}", doubt.message) for doubt in result.doubts if doubt.allowed]
    rows += [("warning", "", text) for text in result.cautions]
    head = _row("th", result.verdict, [result.title, result.platform])
    body = "".join(_row("td", verdict, texts) for verdict, *texts in rows)
    # The classes keep Jupyter from reading dollar signs as formulas.
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _row(tag: str, verdict: str, texts: Iterable[str]) -> str:
    badge = f"background:{_BADGES[verdict]};color:#fff;border-radius:4px;padding:1px 6px;font-weight:700"
    cells = [f'<span style="{badge}">{verdict.upper()}</span>', *map(escape, texts)]
    style = "padding:3px 8px;text-align:left;vertical-align:top;white-space:pre-wrap"
    return "<tr>" + "".join(f'<{tag} style="{style}">{cell}</{tag}>' for cell in cells) + "</tr>"
