"""summary.md, for a CI job's page."""

import re
from collections.abc import Iterable, Iterator, Sequence

from plantloop.harness.judging.result import Result
from plantloop.harness.reports import findings
from plantloop.harness.reports.summary import (
    Section,
    by_scenario,
    compared,
    conclusion,
    printable,
    settings_of,
)


def render(results: Sequence[Result]) -> str:
    lines = [f"## Plantloop {conclusion(results)[1]}", ""]
    for result in results:
        lines += [f"- **{_text(result.title)}**: {_text(problem)}" for problem in result.problems]
        lines += [f"- {_text(result.title)}: warning: {_text(warning)}" for warning in result.cautions]
    for scenario, own in by_scenario(results).items():
        lines += ["", _text(own[0].description)] if own[0].description else []
        lines += ["", _text(f"Run with {' '.join(settings)}")] if (settings := settings_of(own)) else []
        columns, table = compared(own)
        for section in (Section(scenario, columns, table[::-1], None), *findings.of_loops(scenario, own)):
            lines += _table(section)
    for section in (*findings.of_doubts(results), *findings.by_id(results)):
        lines += _table(section)
    return "\n".join(lines) + "\n"


def assembled(headline: str, warnings: Sequence[str], sections: Sequence[Section]) -> str:
    lines = [f"## Plantloop {_text(headline)}", "", *(f"- {_text(warning)}" for warning in warnings)]
    return "\n".join([*lines, *(line for section in sections for line in _table(section))]) + "\n"


def _table(section: Section) -> Iterator[str]:
    yield ""
    yield _row(map(_text, [section.name, *section.columns]))
    yield _row(["---", *["---" if section.is_prose else "---:"] * len(section.columns)])
    for row in (row for group in section.table for row in group):
        cells = (
            f"**{_text(c.text)}**" if c.verdict in ("fail", "error") else _text(c.text) for c in row.cells
        )
        yield _row([_text(row.label), *cells])
    if section.remarks:
        yield from ["", *(f"- {_text(remark)}" for remark in section.remarks)]


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _text(text: str) -> str:
    """Nothing in it is markup, a link or a mention."""
    return re.sub(r"[\\`*_\[\]<>|&~$#@!]|:(?=\S)|(?<=www)\.", r"\\\g<0>", " ".join(printable(text).split()))
