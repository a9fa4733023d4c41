"""What the terminal and every report say of a set of results, before it is drawn in any medium."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from plantloop.harness.engine.metrics import label, unit_of
from plantloop.harness.judging.lines import Data
from plantloop.harness.judging.result import Result, as_written
from plantloop.harness.requirements.outcome import Outcome

VERDICT_WORDS = {"pass": "passed", "fail": "failed", "error": "could not run to the end"}


class Cell(NamedTuple):
    text: str
    verdict: str = ""
    note: str = ""


class Row(NamedTuple):
    label: str
    cells: list[Cell]


class Section(NamedTuple):
    """A table of groups of rows, `plots` over time and other `charts`. A page begins with the verdicts of `results`.

    A table that `is_prose` has sentences in it, and `remarks` follow it.
    """

    name: str
    columns: Sequence[str]
    table: Sequence[Sequence[Row]]
    plots: Data | None
    note: str = ""
    results: Sequence[Result] = ()
    charts: Sequence[Data] = ()
    is_prose: bool = False
    remarks: Sequence[str] = ()


def figure(value: float, apart_from: float | None = None) -> str:
    """To four digits, or as many more as tell it from its limit.

    >>> figure(12345.678), figure(69.04996, 69.05), figure(3.2e-9)
    ('12346', '69.04996', '3.2e-09')
    """
    digits = 4 if not 1e4 <= abs(value) < 1e6 else 5 + (abs(value) >= 1e5)
    while (
        digits < 17
        and apart_from not in (None, value)
        and f"{value:.{digits}g}" == f"{apart_from:.{digits}g}"
    ):
        digits += 1
    return f"{value + 0.0:.{digits}g}"


def printable(text: str) -> str:
    """Without the characters that terminals obey, or that XML cannot hold."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def by_scenario(results: Sequence[Result]) -> dict[str, list[Result]]:
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(result.scenario, []).append(result)
    return groups


def conclusion(results: Sequence[Result]) -> tuple[str, str]:
    """The worst verdict, and a line that sums them all up."""
    return conclusion_of(Counter(result.verdict for result in results))


def conclusion_of(counts: Counter[str]) -> tuple[str, str]:
    tally = ", ".join(
        f"{counts[verdict]} {word}" for verdict, word in VERDICT_WORDS.items() if counts[verdict]
    )
    verdict = "error" if counts["error"] or not counts.total() else "fail" if counts["fail"] else "pass"
    return verdict, f"{verdict.upper()}: {tally or 'nothing was run'}"


def compared(results: Sequence[Result]) -> tuple[list[str], list[list[Row]]]:
    """The columns, and sections of rows: metrics, requirements, and the verdict.

    There is a column for each result, after one of limits if there are any.
    """
    metrics = [
        Row(_label(key, results), [Cell(figure(r.metrics[key]) if key in r.metrics else "") for r in results])
        for key in dict.fromkeys(key for result in results for key in result.metrics)
    ]
    metrics.append(Row("wall time (s)", [Cell(f"{result.wall_time:.2f}") for result in results]))
    if any(result.platform for result in results):
        metrics.append(Row("ran on", [Cell(result.platform) for result in results]))
    if any(result.compiled for result in results):
        metrics.append(Row("controllers", [Cell(result.compiled) for result in results]))
    outcomes = [_numbered(result.requirements) for result in results]
    keys = dict.fromkeys(key for own in outcomes for key in own)
    limits = [Cell(_limit([own[key] for own in outcomes if key in own])) for key in keys]
    requirements = [
        Row(key[0], [_outcome_cell(own[key]) if key in own else Cell("") for own in outcomes]) for key in keys
    ]
    requirements += [
        Row(f"doubt {name}", [_doubt_cell(result, name) for result in results])
        for name in dict.fromkeys(doubt.name for result in results for doubt in result.doubts)
    ]
    verdict = [Row("verdict", [Cell(result.verdict.upper(), result.verdict) for result in results])]
    columns = [result.case or "" for result in results]
    if any(cell.text for cell in limits):
        columns.insert(0, "limit")
        for i, row in enumerate([*requirements, *metrics, *verdict]):
            row.cells.insert(0, limits[i] if i < len(limits) else Cell(""))
    return columns, [section for section in (metrics, requirements, verdict) if section]


def _limit(outcomes: Sequence[Outcome]) -> str:
    """Each that decided in a case, with the side that is allowed."""
    found: dict[str, str] = {}
    for outcome in outcomes:
        if (limit := outcome.limit) is None or outcome.value is None:
            continue
        is_own = not (
            outcome.envelope and outcome.envelope.is_baseline
        )  # whose width is no number of the user's
        spelt = _with_unit(f"{limit + 0.0:.10g}" if is_own else figure(limit), outcome.unit)
        side = {limit - outcome.value: "max ", outcome.value - limit: "min "}.get(
            outcome.margin or math.nan, ""
        )
        found[spelt] = side + spelt if side else found.get(spelt, spelt)
    return ", ".join(found.values())


def _with_unit(number: str, unit: str) -> str:
    return number if unit in ("", "1") else f"{number} {unit}"


def settings_of(results: Sequence[Result]) -> list[str]:
    """Every override that any of them ran with, as on the command line."""
    return list(dict.fromkeys(flag for result in results for flag in as_flags(result.overrides)))


def as_flags(overrides: Mapping[str, object]) -> list[str]:
    return [f"--set {path}={as_written(value)}" for path, value in overrides.items()]


def _doubt_cell(result: Result, name: str) -> Cell:
    if not (own := [doubt for doubt in result.doubts if doubt.name == name]):
        return Cell("")
    note = ". ".join(doubt.message for doubt in own)
    if own[0] in result.failing_doubts:
        return Cell("FAIL", "fail", note)
    return Cell("allowed" if own[0].allowed else "warning", "", note)


def _numbered(outcomes: Sequence[Outcome]) -> dict[tuple[str, int], Outcome]:
    """Two requirements may share a name."""
    seen: Counter[str] = Counter()
    numbered = {}
    for outcome in outcomes:
        seen[outcome.title] += 1
        numbered[outcome.title, seen[outcome.title]] = outcome
    return numbered


def _outcome_cell(outcome: Outcome) -> Cell:
    value = (
        "" if outcome.value is None else _with_unit(figure(outcome.value, outcome.limit), outcome.unit) + " "
    )
    return Cell(
        value + ("ok" if outcome.passed else "FAIL"), "pass" if outcome.passed else "fail", outcome.message
    )


def _label(key: str, results: Sequence[Result]) -> str:
    signal, _, metric = key.rpartition(".")
    unit = next((result.trace.units[signal] for result in results if signal in result.trace), "")
    unit = unit_of(metric, unit, next((r.trace.units["time"] for r in results if key in r.metrics), "s"))
    unit = next((result.metric_units[key] for result in results if key in result.metric_units), unit)
    return f"{signal} {label(metric)}" + (f" ({unit})" if unit else "")
