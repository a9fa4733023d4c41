"""The table that compares the cases of a scenario, before it is drawn in any medium."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from plantloop.harness.requirements.outcome import Outcome
from plantloop.harness.result import Result

_METRICS = {
    "iae": "IAE",
    "max_error": "largest error",
    "mean_stage_cost": "mean stage cost",
    "unsolved": "samples unsolved",
}


class Cell(NamedTuple):
    text: str
    verdict: str = ""


class Row(NamedTuple):
    label: str
    cells: list[Cell]


def compared(results: Sequence[Result]) -> list[list[Row]]:
    """Sections of rows, with a cell for each result: metrics, requirements, and the verdict."""
    metrics = [
        Row(
            _label(key, results), [Cell(f"{r.metrics[key]:.6g}" if key in r.metrics else "") for r in results]
        )
        for key in dict.fromkeys(key for result in results for key in result.metrics)
    ]
    metrics.append(Row("wall time (s)", [Cell(f"{result.wall_time:.2f}") for result in results]))
    outcomes = [_numbered(result.requirements) for result in results]
    requirements = [
        Row(key[0], [_outcome_cell(own[key]) if key in own else Cell("") for own in outcomes])
        for key in dict.fromkeys(key for own in outcomes for key in own)
    ]
    verdict = Row("verdict", [Cell(result.verdict.upper(), result.verdict) for result in results])
    return [section for section in (metrics, requirements, [verdict]) if section]


def _numbered(outcomes: Sequence[Outcome]) -> dict[tuple[str, int], Outcome]:
    """Two requirements may share a name."""
    seen: Counter[str] = Counter()
    numbered = {}
    for outcome in outcomes:
        seen[outcome.name] += 1
        numbered[outcome.name, seen[outcome.name]] = outcome
    return numbered


def _outcome_cell(outcome: Outcome) -> Cell:
    value = "" if outcome.value is None else f"{outcome.value:.6g} "
    return Cell(f"{value}ok", "pass") if outcome.passed else Cell(f"{value}FAIL", "fail")


def _label(key: str, results: Sequence[Result]) -> str:
    signal, _, metric = key.rpartition(".")
    unit = next((result.trace.units[signal] for result in results if signal in result.trace), "")
    unit = "" if unit == "1" else unit
    unit = f"{unit}·s".lstrip("·") if metric == "iae" else unit
    return f"{signal} {_METRICS.get(metric, metric)}" + (f" ({unit})" if unit else "")
