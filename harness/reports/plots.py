"""What to draw for the cases of one scenario: a panel for each signal."""

from collections.abc import Sequence

from plantloop.harness.judging.lines import Data, lines_of, signals_of
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.drawing import drawing, panel


def plots_of(results: Sequence[Result]) -> Data:
    runs = [result for result in results if len(result.trace.time)]
    first, rest = signals_of(runs)
    panels = [_panel(name, results, is_main=name in first or not first) for name in first + rest]
    return drawing([result.trace for result in runs], [result.case for result in results], panels)


def _panel(name: str, results: Sequence[Result], *, is_main: bool) -> Data:
    lines = [
        found if found["kind"] in ("limit", "setpoint") else found | {"case": case}
        for case, result in enumerate(results)
        if name in result.trace and len(result.trace.time)
        for found in lines_of(name, result)
    ]
    unit = next(result.trace.units[name] for result in results if name in result.trace)
    return panel(name, unit, lines, is_main=is_main)
