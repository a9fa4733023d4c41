"""What to draw for the cases of one scenario: a panel for each signal, and one for its drift from a baseline."""

from collections.abc import Callable, Iterator, Sequence

from plantloop.harness.judging.lines import Data, drift_lines, lines_of, signals_of
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.drawing import drawing, panel


def plots_of(results: Sequence[Result], main: Sequence[str] = ()) -> Data:
    """The `main` signals are shown at once. By default they are those that matter to the verdict."""
    runs = [result for result in results if len(result.trace.time)]
    first, rest = signals_of(runs)
    panels = []
    for name in dict.fromkeys([*main, *first, *rest]):
        is_main = name in (main or first) or not (main or first)
        unit = next(result.trace.units[name] for result in results if name in result.trace)
        panels.append(panel(name, unit, _lines(lines_of, name, results), is_main=is_main))
        if drifts := _lines(drift_lines, name, results):
            panels.append(panel(f"{name}, less its baseline", unit, drifts, is_main=is_main))
    return drawing([result.trace for result in runs], [result.case for result in results], panels)


def _lines(draw: Callable[[str, Result], Iterator[Data]], name: str, results: Sequence[Result]) -> list[Data]:
    """What lies beneath comes first, so that no case's shading covers another's line."""
    lines = [
        found if found["kind"] in ("limit", "setpoint") else found | {"case": case}
        for case, result in enumerate(results)
        if name in result.trace and len(result.trace.time)
        for found in draw(name, result)
    ]
    return sorted(lines, key=lambda found: {"tube": 0, "violation": 1, "worst": 3}.get(found["kind"], 2))
