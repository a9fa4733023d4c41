"""What a sweep, an optimisation and a calibration show, as sections of a report."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from plantloop.harness.judging.lines import Data, line
from plantloop.harness.reports.charts import margin_chart
from plantloop.harness.reports.drawing import drawing, panel
from plantloop.harness.reports.summary import VERDICT_WORDS, Cell, Row, Section
from plantloop.harness.scenario.study_keys import OptimizeSpec
from plantloop.harness.studies.calibrating import Calibration
from plantloop.harness.studies.envelopes import stretches_of
from plantloop.harness.studies.observations import Observation
from plantloop.harness.studies.scoring import Score
from plantloop.harness.studies.study import Judged
from plantloop.harness.studies.tally import Tally, wilson
from plantloop.harness.studies.uncertainty import Round
from plantloop.linear import Floats
from plantloop.trace import Trace

_MOST_CHARTS = 120
_COUNTED = "number"  # the unit of an axis that is no time


def _row(label: str, *cells: Any) -> Row:
    return Row(label, [cell if isinstance(cell, Cell) else Cell(_shown(cell)) for cell in cells])


def _shown(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:.6g}" if isinstance(value, float) else json.dumps(value)


def _axis(times: Floats, unit: str) -> Trace:
    return Trace(["time"], times, {"time": unit})


def of_sweep(tallies: Sequence[Tally], units: Mapping[str, str]) -> Iterator[Section]:
    cases = [tally.case.name or "" for tally in tallies]
    counts = [
        _row(word, *(tally.verdicts[verdict] for tally in tallies)) for verdict, word in VERDICT_WORDS.items()
    ]
    failures = [
        _row(
            f"failed: {name}",
            *(Cell(str(t.failures[name]), "fail" if t.failures[name] else "") for t in tallies),
        )
        for name in dict.fromkeys(name for tally in tallies for name in tally.failures)
    ]
    worst = [
        _row(
            f"worst at {key}",
            *(t.worst.values.get(key) if t.worst and t.has_verdicts else None for t in tallies),
        )
        for key in dict.fromkeys(key for tally in tallies if tally.has_verdicts for key in tally.spec.varied)
    ]
    note = ""
    if any(tally.spec.search for tally in tallies):
        note = "A search looks for failures, so its counts are no estimate of a pass rate."
    elif all(tally.spec.grid for tally in tallies):
        counts.append(_row("pass rate", *map(_rate, tallies)))
    else:
        note = "The interval is Wilson's."
        counts.append(_row("pass rate (95 % interval)", *map(_rate, tallies)))
    yield Section("Runs", cases, [rows for rows in (counts, failures, worst) if rows], None, note)
    for tally in tallies:
        title = f": {tally.case.name}" if tally.case.name else ""
        influences = {} if tally.spec.search else tally.influences()
        rows = [
            _row(name, *(None if share is None else f"{100 * share:.0f} %" for share in shares.values()))
            for name, shares in influences.items()
            if any(share is not None for share in shares.values())
        ]
        if rows:
            note = "The share of the variance of each margin that a key explains alone. The rest is joint."
            yield Section(f"What matters{title}", tally.spec.varied, [rows], None, note)
        if charts := [margin_chart(*found) for found in islice(tally.margins(), _MOST_CHARTS)]:
            note = "Each point is a run that could be judged. Below 0, the requirement is violated."
            yield Section(f"Margins{title}", [], [], None, note, charts=charts)
        if tally.of_all.sides:
            yield Section(f"Envelopes{title}", [], [], _envelopes(tally, units))


def _rate(tally: Tally) -> str:
    """A grid is no random sample, so it has no interval."""
    passed = tally.verdicts["pass"]
    rate = f"{100 * passed / tally.runs:.1f} %"
    if tally.spec.grid:
        return rate
    low, high = wilson(passed, tally.runs)
    return f"{rate} ({100 * low:.1f} to {100 * high:.1f})"


def _envelopes(tally: Tally, units: Mapping[str, str]) -> Data:
    times, panels = stretches_of(tally.case.clock)[:-1], []
    for name in tally.of_all.sides:
        lines = []
        for i, envelopes in enumerate((tally.of_all, tally.of_passed)):
            if name in envelopes.sides:
                is_known = np.isfinite(envelopes.sides[name][0])
                x, (low, high) = times[is_known], envelopes.sides[name][:, is_known]
                band = {
                    "kind": "band",
                    "label": name,
                    "x": np.append(x, x[::-1]),
                    "y": np.append(low, high[::-1]),
                }
                edges = line("signal", "lowest", x, low), line("signal", "highest", x, high)
                lines += [found | {"case": i} for found in (band, *edges)]
        panels.append(panel(name, units.get(name, ""), lines))
    cases = ["all runs that ended", "those that passed" if tally.of_passed.sides else None]
    return drawing([_axis(times, tally.case.clock.unit)], cases, panels)


def _marked(judged: Judged | None) -> Cell:
    if judged is None:
        return Cell("broke down", "fail")
    return Cell(
        f"{_shown(judged.value)} {'ok' if judged.passed else 'FAIL'}", "pass" if judged.passed else "fail"
    )


def _checks(columns: Sequence[Sequence[Score]]) -> list[Row]:
    """Each constraint and requirement, as it is in the worst run of each column."""

    def worst(scores: Sequence[Score], i: int) -> Judged | None:
        if any(score.objective is None for score in scores):
            return None
        return min((score.checks[i][1] for score in scores), key=lambda judged: judged.slack)

    whole = next((score.checks for scores in columns for score in scores if score.objective is not None), [])
    return [
        _row(name, *(_marked(worst(scores, i)) for scores in columns)) for i, (name, _) in enumerate(whole)
    ]


def _of_scenarios(rounds: Sequence[Round], *, has_objective: bool) -> Iterator[Section]:
    last = rounds[-1]
    scores = [*last.best.scores, *filter(None, [last.worst])]
    paths = dict.fromkeys(
        path for score in scores for path in score.trial.values if path not in last.best.point
    )
    weights = np.array([scenario.weight for scenario in last.scenarios])
    table = [
        [_row(path, *(score.trial.values.get(path) for score in scores)) for path in paths],
        [_row("weight", *weights / weights.sum(), *[None] * bool(last.worst))],
        [_row("objective", *(score.objective for score in scores))] * has_objective,
        _checks([[score] for score in scores]),
    ]
    columns = [*(str(i + 1) for i in range(len(weights))), *["worst found"] * bool(last.worst)]
    note = "A scenario with no weight was added because an earlier design failed in it." * (len(rounds) > 1)
    yield Section("Scenarios", columns, [rows for rows in table if rows], None, note)
    if rounds[0].worst:
        rows = [
            _row("evaluations", *(len(each.history) for each in rounds)),
            *[_row("objective", *(each.best.objective for each in rounds))] * has_objective,
            *(
                _row(f"worst at {p}", *(each.worst and each.worst.trial.values.get(p) for each in rounds))
                for p in paths
            ),
            _row(
                "least slack there",
                *(
                    each.worst.least_slack if each.worst and len(each.worst.slacks) else None
                    for each in rounds
                ),
            ),
        ]
        note = "A slack is a margin over its scale, and is negative where a constraint is broken."
        yield Section("Rounds", [str(i + 1) for i in range(len(rounds))], [rows], None, note)


def of_optimum(rounds: Sequence[Round], spec: OptimizeSpec) -> Iterator[Section]:
    history, best = [found for each in rounds for found in each.history], rounds[-1].best
    ends, has_objective = (history[0], best), bool(spec.goal)
    table = [
        [_row(key, *(end.point[key] for end in ends)) for key in best.point],
        [_row("expected " * spec.is_uncertain + "objective", *(end.objective for end in ends))]
        * has_objective,
        _checks([end.scores for end in ends]),
    ]
    note = "Each constraint is shown in its worst scenario." * spec.is_uncertain
    yield Section("The best point", ["start", "best"], [rows for rows in table if rows], None, note)
    if spec.is_uncertain:
        yield from _of_scenarios(rounds, has_objective=has_objective)
    numbers, at = np.arange(1.0, len(history) + 1), next(i for i, e in enumerate(history) if e is best)
    columns: dict[str, list[Any]] = {"objective": [e.objective for e in history]} if has_objective else {}
    columns["violation"] = [None if e.objective is None else e.violation for e in history]
    columns |= {key: [e.point[key] for e in history] for key in best.point}
    panels = []
    for name, column in columns.items():
        values = np.array(column, dtype=float)
        mark = line("ends", name, numbers[[at]], values[[at]]) | {"case": 1}
        panels.append(panel(name, "", [line("signal", name, numbers, values) | {"case": 0}, mark]))
    yield Section(
        "The search", [], [], drawing([_axis(numbers, _COUNTED)], ["each evaluation", "the best"], panels)
    )


def of_calibration(found: Calibration, data: Sequence[Observation], time_unit: str) -> Iterator[Section]:
    rows = [
        _row(name, found.start[name], value, f"± {half:.2g}" if math.isfinite(half) else "none")
        for (name, value), half in zip(found.fitted.items(), found.intervals.values(), strict=True)
    ]
    note = "The intervals take the model for right, and the misses for independent noise."
    yield Section("Parameters", ["before", "after", "95 % interval"], [rows], None, note)

    # For each log, and for all single points together: the measurements, the model before, and the model after.
    series: dict[tuple[int | None, str], list[Floats]] = {}
    points = []
    for i, (seen, before, after) in enumerate(zip(data, found.before, found.after, strict=True)):
        for name, measured in seen.measured.items():
            three = np.array([measured, before.values[name], after.values[name]])
            series.setdefault((None if seen.times is None else i, name), []).append(three)
            if seen.times is None:
                points.append(
                    _row(f"{seen.label}: {name}", *three[:, 0], f"{three[2, 0] - three[0, 0]:+.3g}")
                )
    joined = {key: np.hstack(parts) for key, parts in series.items()}
    rows = [
        _row(
            f"{'points' if i is None else data[i].label}: {name}",
            three.shape[1],
            *(f"{miss:.3g}" for miss in np.sqrt(((three[1:] - three[0]) ** 2).mean(axis=1))),
        )
        for (i, name), three in joined.items()
    ]
    yield Section("RMS misses", ["values", "before", "after"], [rows], None)
    if points:
        yield Section("Points", ["measured", "before", "after", "miss"], [points], None)
    if found.left_out:
        yield _predictions(found, data)
    for source in dict.fromkeys(i for i, _ in joined):
        own = {name: three for (i, name), three in joined.items() if i == source}
        logged = None if source is None else data[source].times
        x = np.arange(1.0, max(three.shape[1] for three in own.values()) + 1) if logged is None else logged
        kind = "ends" if logged is None or len(x) < 10 else "signal"
        panels = [
            panel(name, "", [line(kind, name, x[: len(y)], y) | {"case": i} for i, y in enumerate(three)])
            for name, three in own.items()
        ]
        plots = drawing(
            [_axis(x, _COUNTED if logged is None else time_unit)], ["measured", "before", "after"], panels
        )
        yield Section("Points, in order" if source is None else data[source].label, [], [], plots)


def _predictions(found: Calibration, data: Sequence[Observation]) -> Section:
    pairs: dict[str, list[Floats]] = {}
    for i, modelled in found.left_out.items():
        for name, measured in data[i].measured.items():
            pairs.setdefault(name, []).append(np.concatenate((measured, modelled.values[name])))
    rows = []
    for name, found_pairs in pairs.items():
        measured, predicted = np.transpose(found_pairs)
        others = (measured.sum() - measured) / max(len(measured) - 1, 1)
        misses = [f"{np.sqrt(np.mean((guess - measured) ** 2)):.3g}" for guess in (predicted, others)]
        rows.append(_row(name, len(measured), misses[0], misses[1] if len(measured) > 1 else ""))
    note = "A model that does no better than the mean of the other points predicts nothing."
    return Section("RMS misses, each point left out", ["points", "the model", "the mean"], [rows], None, note)
