"""The files that a study leaves: its table of runs, and one of its runs as a scenario."""

import csv
import json
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from plantloop.files import replacing, write_text
from plantloop.harness.formats import document
from plantloop.harness.scenario import catalog, migration
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.studies.study import Study, Trial, Values
from plantloop.trace import inert


class RunTable:
    """Rows wait in a temporary file, since the columns are known only at the end."""

    def __init__(self) -> None:
        self._rows = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
        self._columns: list[dict[str, None]] = [{}, {}, {}]
        self._count = 0

    def add(self, trial: Trial, more: Mapping[str, Any] | None = None) -> None:
        self._count += 1
        named = {"run": self._count} | ({"case": trial.case} if trial.case else {})
        figures = {f"{name}.margin": judged.margin for name, judged in trial.requirements.items()}
        doubts = {"doubts": " ".join(sorted(trial.doubts))} if trial.doubts else {}
        parts: list[dict[str, Any]] = [
            named | trial.values,
            {"verdict": trial.verdict, **doubts, **(more or {})},
            figures | trial.metrics,
        ]
        for columns, part in zip(self._columns, parts, strict=True):
            columns.update(dict.fromkeys(part))
        self._rows.write(json.dumps({**parts[2], **parts[0], **parts[1], "error": trial.error}) + "\n")

    def write(self, path: Path) -> None:
        columns = list(dict.fromkeys([*(name for part in self._columns for name in part), "error"]))
        self._rows.seek(0)
        with (
            self._rows,
            replacing(path) as draft,
            draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(inert, columns))
            for row in map(json.loads, self._rows):
                writer.writerow(_cell(row.get(name)) for name in columns)


def _cell(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value):  # as JSON has it, but quicker
        return repr(value)
    return "" if value is None else inert(value) if isinstance(value, str) else json.dumps(value)


def save_scenario(study: Study, name: str | None, values: Values, path: Path, what: str) -> None:
    """The case with these values in place, and the cases that it is compared with."""
    scenario = study.scenario(name, values)
    case = case_of(scenario, name)
    others = [rerun.case for r in case.spec.requirements if (rerun := r.rerun(case.name))]
    others += [total.against for total in case.spec.totals]
    left_out = ("folder", "sweep", "optimize", "calibrate")
    cases = {
        other: {
            key: value
            for key, value in case_of(scenario, other).data.items()
            if key not in left_out and value is not None
        }
        for other in (case.name, *filter(None, others))
    }
    top = {
        "format": migration.version_for(is_strict=case.is_strict or study.setup.is_strict),
        "folder": os.path.relpath(case.folder.resolve(), path.parent.resolve()),
    }
    keys = {"cases": cases} if any(others) else cases[case.name]
    write_text(
        path,
        f"{catalog.OF_A_STUDY} Delete this line to have suites collect it.\n# {what}\n"
        + document.dumped(top | keys),
    )
