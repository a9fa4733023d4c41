"""A calibration's data, as runs to make and what each should show."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.tables import Log
from plantloop.harness.formats.tables.options import named_columns
from plantloop.harness.formats.time_unit import counting_in, span
from plantloop.harness.judging.result import Result
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.study_keys import Observed
from plantloop.harness.studies.figures import figures_of
from plantloop.harness.studies.study import Extract, Study, Values
from plantloop.linear import Floats


class Modelled(NamedTuple):
    """What the model gave for an observation's signals. Only a steady state can fail to be settled."""

    values: dict[str, Floats]
    is_settled: bool = True


class Observation(NamedTuple):
    """One run. `extract` gives what the model has for `measured`. Only a log has `times`.

    `doubt` is a warning about the data.
    """

    label: str
    values: Values
    measured: dict[str, Floats]
    extract: Extract
    times: Floats | None = None
    doubt: str | None = None


def observations(study: Study, case: Case, data: Sequence[Observed]) -> Iterator[Observation]:
    for i, observed in enumerate(data):
        with case.where.at("calibrate", "data", i).blaming(), counting_in(case.clock.unit):
            if observed.expect:
                measured = {name: np.array([value]) for name, value in observed.expect.items()}
                extract = partial(_figures, list(measured))
                yield Observation(f"data[{i}]", observed.set, measured, extract)
            else:
                yield from _from_file(observed, study.case(case.name, observed.set))


def _from_file(observed: Observed, case: Case) -> Iterator[Observation]:
    written = observed.csv or observed.steady or ""
    inputs, outputs = dict(named_columns(observed.inputs)), dict(named_columns(observed.measure))
    reading = observed.log_options()
    path, columns = path_from(case.folder, written), [*inputs.values(), *outputs.values()]
    log = Log(path, columns, example=f"measure: {next(iter(outputs))}=2", **reading)
    table = log.series(columns) if observed.csv else log.rows(columns)
    assumed = [text.removeprefix(f"{path}: ") for text in table.assumed]
    measured = dict(zip(outputs, table.columns[len(inputs) :], strict=True))
    shared = {"record": list(outputs), "requirements": None, "totals": None} | observed.set
    signals = case.data.get("signals") or {}
    if observed.steady:
        extract = partial(_ends, list(outputs))
        for row in range(len(table.times)):
            held = {name: float(column[row]) for name, column in zip(inputs, table.columns, strict=False)}
            point = {name: column[[row]] for name, column in measured.items()}
            label = table.place(row).replace(str(path), written, 1)
            values = shared | {"signals": signals | held}
            yield Observation(label, values, point, extract, doubt=None if row else _joined(assumed))
        return
    times = table.times_from(case.clock.start)
    driven = {
        name: {"csv": written, "column": c, "hold": observed.hold, **reading} for name, c in inputs.items()
    }
    start = float(times[0]) if inputs else min(case.clock.start, float(times[0]))
    window = {"start": start, "duration": float(times[-1]) - start, "signals": signals | driven}
    late = _lateness(times, table.columns[: len(inputs)], case.clock.sample) if observed.hold else None
    sampled = partial(_sampled, list(outputs), times)
    yield Observation(written, shared | window, measured, sampled, times, _joined([*assumed, late]))


def _joined(doubts: Sequence[str | None]) -> str | None:
    return "; ".join(filter(None, doubts)) or None


def _lateness(times: Floats, inputs: Sequence[Floats], sample: float) -> str | None:
    """A held input that changes between samples reaches the plant only at the next one."""
    changes = times[1:][np.diff(inputs).any(axis=0)] - times[0] if inputs else np.zeros(0)
    late = float((np.ceil(changes / sample - 1e-6) * sample - changes).max(initial=0))
    if late <= 1e-6 * sample or late <= 0.1 * np.median(np.diff(times)):
        return None
    lag = span(float(f"{late:.3g}"))
    return f"its inputs change between samples, and act up to {lag} late. Shorten the scenario's sample"


def _figures(names: Sequence[str], result: Result) -> Modelled:
    return Modelled(
        {name: np.array([value], dtype=float) for name, value in figures_of(names, 1, result).items()}
    )


def _ends(names: Sequence[str], result: Result) -> Modelled:
    """A signal has not settled if the last tenth of the run holds more than 0.5 % of all its movement."""
    columns = {name: result.trace[name] for name in names}
    moves = (
        (np.ptp(y[int(0.9 * (len(y) - 1)) :]), max(0.005 * np.ptp(y), 1e-4 * abs(y[-1])))
        for y in columns.values()
    )
    return Modelled({name: y[[-1]] for name, y in columns.items()}, all(last <= most for last, most in moves))


def _sampled(names: Sequence[str], times: Floats, result: Result) -> Modelled:
    return Modelled({name: np.interp(times, result.trace.time, result.trace[name]) for name in names})
