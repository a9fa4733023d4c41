"""report.html: one file that opens offline."""

from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

from plantloop import __version__
from plantloop.harness.judging.lines import MOST_POINTS, Data
from plantloop.harness.judging.result import Result
from plantloop.harness.reports.plots import plots_of
from plantloop.harness.reports.profiles import profiles_of
from plantloop.harness.reports.summary import Row, by_scenario, compared, conclusion, printable, settings_of
from plantloop.templates import templates_of


class Section(NamedTuple):
    """A table of groups of rows, and plots. The page begins with the verdicts of all `results`."""

    name: str
    columns: Sequence[str]
    table: Sequence[Sequence[Row]]
    plots: Data | None
    note: str = ""
    results: Sequence[Result] = ()


def render(results: Sequence[Result]) -> str:
    verdict, headline = conclusion(results)
    return assembled(headline, sections_of(results), verdict)


def sections_of(results: Sequence[Result]) -> list[Section]:
    sections = []
    for name, own in sorted(
        by_scenario(results).items(), key=lambda pair: all(result.passed for result in pair[1])
    ):
        cases = [result.case or "" for result in own]
        sections.append(Section(name, cases, compared(own)[::-1], plots_of(own), own[0].description, own))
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
        most_points=MOST_POINTS,
        version=__version__,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )
