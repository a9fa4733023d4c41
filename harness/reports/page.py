"""report.html: one file that opens offline."""

from collections.abc import Sequence
from importlib.resources import files

from plantloop import __version__
from plantloop.harness.judging.lines import MOST_POINTS
from plantloop.harness.judging.result import Result
from plantloop.harness.reports import findings
from plantloop.harness.reports.plots import plots_of
from plantloop.harness.reports.profiles import profiles_of
from plantloop.harness.reports.summary import (
    Section,
    by_scenario,
    compared,
    conclusion,
    printable,
    settings_of,
)
from plantloop.templates import templates_of


def render(results: Sequence[Result]) -> str:
    verdict, headline = conclusion(results)
    return assembled(
        headline, [*sections_of(results), *findings.of_doubts(results), *findings.by_id(results)], verdict
    )


def sections_of(results: Sequence[Result]) -> list[Section]:
    sections = []
    for name, own in sorted(
        by_scenario(results).items(), key=lambda pair: all(result.passed for result in pair[1])
    ):
        columns, table = compared(own)
        sections.append(Section(name, columns, table[::-1], plots_of(own), own[0].description, own))
        sections += findings.of_loops(name, own)
        if profiles := profiles_of(own):
            note = f"A dot marks the end of a step. The named steps are those of {profiles['cases'][0]}."
            sections.append(Section(f"{name}: within a cycle", [], [], profiles, note))
    return sections


def assembled(
    headline: str, sections: Sequence[Section], verdict: str = "", warnings: Sequence[str] = ()
) -> str:
    environment = templates_of(__package__, is_html=True, printable=printable, settings=settings_of)
    return environment.get_template("report.html.jinja").render(
        verdict=verdict,
        headline=headline,
        warnings=warnings,
        scenarios=sections,
        plots=[section.plots for section in sections],
        charts=[section.charts for section in sections],
        most_points=MOST_POINTS,
        version=__version__,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )
