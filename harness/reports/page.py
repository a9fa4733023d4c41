"""report.html: one file that opens offline."""

from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from plantloop import __version__
from plantloop.harness.comparison import by_scenario, compared, conclusion, printable
from plantloop.harness.reports.plots import MOST_POINTS, plots_of
from plantloop.harness.result import Result


def render(results: Sequence[Result]) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    failed_first = sorted(
        by_scenario(results).items(), key=lambda pair: all(result.passed for result in pair[1])
    )
    scenarios = [
        {
            "name": name,
            "results": own,
            "table": compared(own)[::-1],
            "plots": plots_of(own) | {"cases": [r.case for r in own]},
        }
        for name, own in failed_first
    ]
    verdict, headline = conclusion(results)
    return environment.get_template("report.html.jinja").render(
        verdict=verdict,
        headline=headline,
        scenarios=scenarios,
        plots=[scenario["plots"] for scenario in scenarios],
        most_points=MOST_POINTS,
        version=__version__,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )
