"""summary.md, for a CI job's page."""

import re
from collections.abc import Iterable, Sequence

from plantloop.harness.judging.result import Result
from plantloop.harness.reports.summary import by_scenario, compared, conclusion, printable, settings_of


def render(results: Sequence[Result]) -> str:
    lines = [f"## Plantloop {conclusion(results)[1]}", ""]
    for result in results:
        lines += [f"- **{_text(result.title)}**: {_text(problem)}" for problem in result.problems]
        lines += [f"- {_text(result.title)}: warning: {_text(warning)}" for warning in result.cautions]
    for scenario, own in by_scenario(results).items():
        lines += [
            *(["", _text(own[0].description)] if own[0].description else []),
            *(["", _text(f"Run with {' '.join(settings)}")] if (settings := settings_of(own)) else []),
            "",
            _row([_text(scenario), *(_text(result.case or "") for result in own)]),
            _row(["---", *["---:"] * len(own)]),
        ]
        for row in (row for section in reversed(compared(own)) for row in section):
            cells = (
                f"**{_text(cell.text)}**" if cell.verdict in ("fail", "error") else _text(cell.text)
                for cell in row.cells
            )
            lines.append(_row([_text(row.label), *cells]))
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _text(text: str) -> str:
    """Nothing in it is markup, a link or a mention."""
    return re.sub(r"[\\`*_\[\]<>|&~$#@!]|:(?=\S)|(?<=www)\.", r"\\\g<0>", " ".join(printable(text).split()))
