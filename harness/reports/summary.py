"""What the terminal and every report say of a set of results, before it is drawn in any medium."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from plantloop.harness.engine.metrics import label, unit_of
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


def compared(results: Sequence[Result]) -> list[list[Row]]:
    """Sections of rows, with a cell for each result: metrics, requirements, and the verdict."""
    metrics = [
        Row(
            _label(key, results), [Cell(f"{r.metrics[key]:.6g}" if key in r.metrics else "") for r in results]
        )
        for key in dict.fromkeys(key for result in results for key in result.metrics)
    ]
    metrics.append(Row("wall time (s)", [Cell(f"{result.wall_time:.2f}") for result in results]))
    if any(result.platform for result in results):
        metrics.append(Row("ran on", [Cell(result.platform) for result in results]))
    if any(result.compiled for result in results):
        metrics.append(Row("controllers", [Cell(result.compiled) for result in results]))
    outcomes = [_numbered(result.requirements) for result in results]
    requirements = [
        Row(key[0], [_outcome_cell(own[key]) if key in own else Cell("") for own in outcomes])
        for key in dict.fromkeys(key for own in outcomes for key in own)
    ]
    requirements += [
        Row(f"doubt {name}", [_doubt_cell(result, name) for result in results])
        for name in dict.fromkeys(doubt.name for result in results for doubt in result.doubts)
    ]
    verdict = Row("verdict", [Cell(result.verdict.upper(), result.verdict) for result in results])
    return [section for section in (metrics, requirements, [verdict]) if section]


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
        seen[outcome.name] += 1
        numbered[outcome.name, seen[outcome.name]] = outcome
    return numbered


def _outcome_cell(outcome: Outcome) -> Cell:
    value = "" if outcome.value is None else f"{outcome.value:.6g} "
    return Cell(
        value + ("ok" if outcome.passed else "FAIL"), "pass" if outcome.passed else "fail", outcome.message
    )


def _label(key: str, results: Sequence[Result]) -> str:
    signal, _, metric = key.rpartition(".")
    unit = next((result.trace.units[signal] for result in results if signal in result.trace), "")
    unit = unit_of(metric, unit, next((r.trace.units["time"] for r in results if key in r.metrics), "s"))
    unit = next((result.metric_units[key] for result in results if key in result.metric_units), unit)
    return f"{signal} {label(metric)}" + (f" ({unit})" if unit else "")
