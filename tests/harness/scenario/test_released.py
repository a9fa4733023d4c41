"""What users stored with the first release. The expected values are that release's own."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop.harness import load, run
from studies import column, rows_of
from support import ROOT, cli

RELEASED = ROOT / "tests" / "released"


@pytest.mark.parametrize("folder", sorted((RELEASED / "results").iterdir()), ids=lambda path: path.name)
def test_a_scenario_in_format_1_gives_the_result_that_it_gave(here, folder):
    then = json.loads((folder / "result.json").read_text())
    result = run(load(RELEASED / then["scenario"]), then["case"])
    result.write("now")
    now = json.loads(Path("now/result.json").read_text())
    assert now.keys() >= then.keys()
    for key in ("format", "verdict", "warnings", "samples", "units"):
        assert now[key] == then[key]
    assert [(r["name"], r["passed"]) for r in now["requirements"]] == [
        (r["name"], r["passed"]) for r in then["requirements"]
    ]
    assert now["metrics"] == pytest.approx(then["metrics"], rel=1e-4)
    if (folder / "trace.csv").exists():
        stored = np.genfromtxt(folder / "trace.csv", delimiter=",", names=True)
        assert list(result.trace) == list(stored.dtype.names)
        assert_allclose(list(result.trace.values()), [stored[name] for name in result.trace], rtol=1e-6)


def test_a_stored_result_can_be_laid_over_a_run():
    result = run(load(RELEASED / "heater.yaml"), "own-plant", overlay=RELEASED / "results")
    assert result.metrics["temperature.rms_difference"] < 1e-5


def test_the_worst_run_of_a_sweep_still_reproduces():
    with (RELEASED / "runs.csv").open() as file:
        least = column(list(csv.DictReader(file)), "cool.margin").min()
    assert run(load(RELEASED / "worst.yaml")).requirements[0].margin == pytest.approx(least)


def test_an_unfinished_sweep_resumes_from_its_log(here):
    shutil.copytree(RELEASED, "project", ignore=shutil.ignore_patterns("results"))
    Path("out").mkdir()
    shutil.move("project/progress.jsonl", "out")
    assert (
        "Resuming after 2 runs" in cli("sweep", "project/heater.yaml", "--case=as-it-is", "-o", "out").stdout
    )
    assert_allclose(
        column(rows_of("out"), "cool.margin"), column(rows_of("project"), "cool.margin"), rtol=1e-6
    )
