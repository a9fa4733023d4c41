"""The sections that sum up a suite from other sides than its cases: by id, by doubt, and by loop."""

import math
import re
from collections.abc import Iterator, Sequence

from plantloop.harness.engine.frequency import LoopResponse, Margin
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.summary import Cell, Row, Section, figure


def by_id(results: Sequence[Result]) -> Iterator[Section]:
    """Each id against the cases that have it. One that was not judged there does not count as met."""
    runs = [result for result in results if result.ids]
    rows = []
    for number in sorted({number for result in runs for number in result.ids}, key=_in_natural_order):
        cells = [_id_cell(result, number) for result in runs]
        names = dict.fromkeys(o.name for result in runs for o in result.requirements if o.id == number)
        rows.append(Row(f"{number}: {'; '.join(names)}" if names else number, cells))
    if rows:
        is_one_file = len({result.scenario for result in runs}) == 1
        columns = [result.case or result.title if is_one_file else result.title for result in runs]
        yield Section("Requirements by id", columns, [rows], None)


def _in_natural_order(text: str) -> list[tuple[int, str]]:
    return [(len(part) * part.isdigit(), part) for part in re.split(r"(\d+)", text)]


def _id_cell(result: Result, number: str) -> Cell:
    own = [outcome for outcome in result.requirements if outcome.id == number]
    if not own:
        return Cell("not judged", "error" if result.error else "") if number in result.ids else Cell("")
    if failed := [outcome.message for outcome in own if not outcome.passed]:
        return Cell("FAIL", "fail", failed[0])
    return (
        Cell("in doubt", "fail", str(result.failing_doubts[0]))
        if result.failing_doubts
        else Cell("ok", "pass")
    )


def of_doubts(results: Sequence[Result]) -> Iterator[Section]:
    rows = []
    for result in results:
        for doubt in result.doubts:
            effect = (
                Cell("FAIL", "fail")
                if doubt in result.failing_doubts
                else Cell("allowed" if doubt.allowed else "warning")
            )
            rows.append(Row(result.title, [Cell(doubt.name), effect, Cell(doubt.message)]))
    if rows:
        note = "A doubt is a reason why a run that met its requirements may prove nothing."
        yield Section("Doubts", ["doubt", "effect", "what was seen"], [rows], None, note, is_prose=True)


def of_loops(scenario: str, results: Sequence[Result]) -> Iterator[Section]:
    """All four margins of each loop that was measured, whichever of them a requirement asks for."""
    from plantloop.harness.reports.charts import loop_charts

    found: dict[str, dict[int, LoopResponse]] = {}
    for i, result in enumerate(results):
        for response in filter(None, (outcome.response for outcome in result.requirements)):
            found.setdefault(response.loop, {}).setdefault(i, response)
    for loop, responses in found.items():
        unit = results[next(iter(responses))].trace.units["time"]
        labels = {
            "up": "gain margin, up",
            "down": "gain margin, down",
            "phase_margin": "phase margin (deg)",
            "delay_margin": f"delay margin ({unit})",
            "max_sensitivity": "max sensitivity",
        }
        rows = [
            Row(label, [_margin_cell(getattr(r, key)) for r in responses.values()])
            for key, label in labels.items()
        ]
        crossovers = (response.phase_margin.frequency for response in responses.values())
        cells = [Cell("none" if math.isnan(value) else figure(value)) for value in crossovers]
        rows.append(Row(f"crossover (rad/{unit.removesuffix('s') or 's'})", cells))
        names = [results[i].case or "" for i in responses]
        outcomes = (outcome for i in responses for outcome in results[i].requirements if outcome.response)
        limits = (
            o.limit
            for o in outcomes
            if o.response and o.response.loop == loop and o.value == o.response.max_sensitivity.value
        )
        charts = loop_charts(
            list(zip(responses, names, responses.values(), strict=True)),
            unit,
            min(filter(None, limits), default=None),
        )
        note = "Measured on the closed loop where the run ends, with all other loops closed."
        yield Section(f"{scenario}: the loop at {loop}", names, [rows], None, note, charts=charts)


def _margin_cell(margin: Margin) -> Cell:
    return Cell(f"{figure(margin.value)} or more" if math.isnan(margin.frequency) else figure(margin.value))
