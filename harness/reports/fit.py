"""An identified model beside its data: tables and a page."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from plantloop.controllers import Identification, StepFit, pid_gains
from plantloop.harness.judging.lines import line
from plantloop.harness.reports import page
from plantloop.harness.reports.drawing import drawing, panel
from plantloop.harness.reports.summary import Cell, Row, Section
from plantloop.linear import Floats
from plantloop.trace import Trace


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str


class Summary(NamedTuple):
    """`simulated` has each output from the inputs alone. The first table is that of the fits."""

    headline: str
    simulated: Mapping[str, Floats]
    fit: Mapping[str, float]
    tables: Sequence[Table]
    bands: Sequence[tuple[str, float, float]] = ()
    warnings: Sequence[str] = ()


_SCALE = "100 % is perfect; the mean scores 0."


def of_subspace(found: Identification, times: Floats) -> Summary:
    rows = [(name, f"{fit:.1f} %", f"{found.step_fit[name]:.1f} %") for name, fit in found.fit.items()]
    note = f"The fit is on the last third, which the model has not seen. {_SCALE}"
    tables = [Table("fit on the last third", ("simulated", "one sample ahead"), rows, note)]
    if len(found.orders) > 1:
        note = "The Bayesian information criterion on the first two thirds, less its least. Under 10 is a close call."
        criteria = ("criterion", *(f"{value:.0f}" for value in found.orders.values()))
        tables.append(Table("order", list(map(str, found.orders)), [criteria], note))
    bands = [("fitted", times[0], times[found.split]), ("scored", times[found.split], times[-1])]
    simulated = dict(zip(found.fit, found.simulated.T, strict=True))
    return Summary(f"a model of order {len(found.model.a)}", simulated, found.fit, tables, bands)


def of_steps(found: StepFit, sample: float, rule: str) -> Summary:
    matrix = found.matrix
    fits = [(name, f"{fit:.1f} %") for name, fit in found.fit.items()]
    entries = [
        (f"{u} to {y}", str(transfer)) for y, row in matrix.entries.items() for u, transfer in row.items()
    ]
    loops = [
        (f"{y} by {u}", *(f"{value:.4g}" for value in pid_gains(matrix.entries[y][u], sample, rule)))
        for y, u in zip(matrix.y0, matrix.u0, strict=False)
        if u in matrix.entries[y]
    ]
    loops += [
        (f"{y} by {u}", "no path", "", "")
        for y, u in zip(matrix.y0, matrix.u0, strict=False)
        if u not in matrix.entries[y]
    ]
    tables = [
        Table("fit", ["simulated"], fits, f"The fit is on the data that the model was made from. {_SCALE}"),
        Table(
            "path", ["transfer function"], entries, "A path that is not listed did not show above the noise."
        ),
        Table(
            f"PID by {rule}",
            ["k", "ti", "td"],
            loops,
            "Outputs are paired with inputs in order, each loop as if alone.",
        ),
    ]
    return Summary(
        "a transfer matrix", dict(zip(found.fit, found.simulated.T, strict=True)), found.fit, tables
    )


def render(title: str, data: Trace, summary: Summary) -> str:
    times = data.time
    panels = [
        panel(
            name,
            data.units[name],
            [
                line("measured", "measured", times, data[name]),
                line("signal", name, times, values) | {"case": 0},
            ],
        )
        for name, values in summary.simulated.items()
    ]
    inputs = [name for name in list(data)[1:] if name not in summary.simulated]
    panels += [panel(name, data.units[name], [line("input", name, times, data[name])]) for name in inputs]
    sections = [
        Section(
            table.title[0].upper() + table.title[1:],
            table.columns,
            [[Row(label, list(map(Cell, cells))) for label, *cells in table.rows]],
            None,
            table.note,
        )
        for table in summary.tables
    ]
    plots = drawing([data], ["model, from the inputs alone"], panels, summary.bands)
    sections.append(Section("The data", [], [], plots))
    return page.assembled(f"{title}: {summary.headline}", sections, warnings=summary.warnings)
