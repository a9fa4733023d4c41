"""What an audit found, as audit.csv and as sections of a report."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from plantloop.files import replacing
from plantloop.harness.formats.time_unit import counting_in, span
from plantloop.harness.laws.mutants import GROSS
from plantloop.harness.reports.plots import plots_of
from plantloop.harness.reports.summary import Cell, Row, Section
from plantloop.harness.requirements.base import quantity
from plantloop.harness.studies.auditing import Audit, Finding, sensors_of
from plantloop.trace import inert

_MOST_NAMED = 3  # requirements, in a line of the table
_IDLE = "its commands never move, so the scenario does not exercise it"
_WAYS = {
    "frozen": "held at its start",
    "reversed": "mirrored about its start",
    "chattering": "shaken at every sample",
}


def size_of(finding: Finding, audit: Audit) -> float:
    """A share, a time, or an offset."""
    mutant, case = finding.mutant, audit.case
    sample = case.spec.controllers[mutant.controller].sample or case.clock.sample
    return float(f"{abs(mutant.size) * (sample if mutant.kind == 'delayed' else 1):.10g}")


def _name_of(finding: Finding, audit: Audit) -> str:
    """With the sensor, if its controller has several."""
    mutant = finding.mutant
    has_several = len(sensors_of(audit.case.spec.controllers[mutant.controller], audit.case, audit.true)) > 1
    return f"{mutant.kind} {mutant.sensor}" if mutant.sensor and has_several else mutant.kind


def write_csv(audits: dict[str, Audit], path: Path) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["case", "controller", "mutant", "size", "caught", "caught_by"])
        for case, audit in audits.items():
            for found in audit.findings:
                size = "" if found.mutant.kind in GROSS else repr(size_of(found, audit))
                caught = "" if found.status == "unknown" else str(found.status == "caught").lower()
                texts = (
                    case,
                    found.controller,
                    _name_of(found, audit),
                    size,
                    caught,
                    "; ".join(found.caught_by),
                )
                writer.writerow(map(inert, texts))


def _amount(finding: Finding, audit: Audit) -> str:
    kind, size, sensor = finding.mutant.kind, size_of(finding, audit), finding.mutant.sensor
    if kind == "delayed":
        with counting_in(audit.case.clock.unit):
            return f"{span(size)} late"
    if kind == "biased":
        sign = "±" if finding.status == "caught" else "+" if finding.mutant.size > 0 else "-"
        return f"{sign}{quantity(size, audit.true.trace.units[sensor])} on {sensor}"
    return f"{100 * size:g} % {'less' if kind == 'weaker' else 'more'}"


def _row(finding: Finding, audit: Audit) -> Row:
    more = len(finding.caught_by) - _MOST_NAMED
    by = "; ".join(finding.caught_by[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)
    is_gross, label = finding.mutant.kind in GROSS, f"{finding.controller}: {_name_of(finding, audit)}"
    if finding.status == "unknown":
        return Row(label, [Cell("UNKNOWN", "error"), Cell(finding.error)])
    if finding.status == "caught":
        return Row(
            label,
            [Cell("caught", "pass") if is_gross else Cell(f"caught at {_amount(finding, audit)}"), Cell(by)],
        )
    if not is_gross:
        return Row(label, [Cell(f"passes even at {_amount(finding, audit)}"), Cell("")])
    word = "not exercised" if finding.status == "idle" else "survived"
    verdict = Cell(f"{word} (allowed)") if finding.is_allowed else Cell(word.upper(), "fail")
    if finding.status == "idle":
        return Row(finding.controller, [verdict, Cell(_IDLE)])
    return Row(label, [verdict, Cell("")])


def advice_on(audit: Audit) -> Iterator[str]:
    """What to add, and which requirements earned nothing."""
    cures: dict[str, list[str]] = {}
    for found in (found for found in audit.findings if found.fails):
        cure = f"add the requirement  {found.proposal}"
        if not found.proposal:
            cure = "add a disturbance or a step of the set point that it must answer, and a requirement on the answer"
        who = found.controller if found.status == "idle" else f"{found.controller} {found.mutant.kind}"
        cures.setdefault(cure, []).append(who)
    for cure, mutants in cures.items():
        yield f"To catch {' and '.join(dict.fromkeys(mutants))}, {cure}"
    if audit.idle_requirements and audit.catchers:
        yield f"These requirements never caught anything: {'; '.join(audit.idle_requirements)}"
    elif audit.idle_requirements:
        yield f"No requirement caught anything: {'; '.join(audit.idle_requirements)}"


def summary_of(audit: Audit) -> Section:
    groups: dict[str, list[Row]] = {}
    for found in audit.findings:
        rows = groups.setdefault(found.controller, [])
        rows += [] if found.status == "idle" and rows else [_row(found, audit)]
    table, advice = list(groups.values()), list(advice_on(audit))
    return Section(audit.true.title, ["result", "by"], table, None, is_prose=True, remarks=advice)


def survivors_of(audit: Audit) -> Iterator[Section]:
    for found in audit.findings:
        if found.run is not None and len(found.run.trace.time):
            mutant = found.mutant
            law = audit.case.spec.controllers[mutant.controller]
            pair = [replace(audit.true, case="the true run"), replace(found.run, case=mutant.kind)]
            shown: Sequence[str] = [*sensors_of(law, audit.case, audit.true), *law.drive]
            note = f"With {' and '.join(law.drive)} {_WAYS[mutant.kind]}, every requirement still holds."
            yield Section(
                f"{audit.true.title}: {found.controller} {mutant.kind}", [], [], plots_of(pair, shown), note
            )
