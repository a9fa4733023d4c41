import json
import re

import numpy as np
import pytest

from plantloop.harness import load, run
from plantloop.harness.scenario.loading import case_of
from studies import rows_of
from support import ROOT, cli

pytestmark = pytest.mark.long


def optimized(case, *options):
    done = cli("optimize", "rpsa/optimization", "--case", case, "--out", "out", *options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def settled():
    """The best point's last cycle, from a closer steady state than the search had."""
    trace = run(load("out/best.yaml", {"cycle.tolerance": 3e-4})).trace
    return {name: values[-1] for name, values in trace.items()}


@pytest.mark.parametrize("purity", [90, 85, 80])
def test_timings_are_found_for_each_of_the_thesiss_purities(here, purity):
    optimized(f"purity-{purity}")
    assert abs(settled()["purity"] - purity) < 1


def test_they_are_found_on_the_virtual_rig(here):
    assert "on emulated boards" in optimized("purity-90", "--rig", "virtual", "--speed", 1000)
    assert abs(float(rows_of("out")[-1]["purity"]) - 90) <= 0.5
    assert abs(settled()["purity"] - 90) < 1


@pytest.mark.parametrize(
    ("case", "signal", "sign"), [("most-product", "product_flow", 1), ("least-feed", "feed_flow", -1)]
)
def test_flows_improve_on_the_baseline_at_90_percent(here, case, signal, sign):
    optimized(case)
    last, start = settled(), case_of(load("rpsa/optimization"), case).data["signals"][signal]
    assert abs(last["purity"] - 90) < 1
    assert sign * (last[signal] - start) > 0.05 * start


def test_the_fitted_values_in_the_docs_miss_the_rig_by_what_they_say(here):
    page = (ROOT / "docs" / "rapid-psa.md").read_text().partition("## Calibration")[2]
    fitted = dict(re.findall(r"^\| `(\S+)` \| \S+ \| (\S+) \|", page, re.MULTILINE))
    parameters = case_of(load("rpsa/calibration"), None).data["calibrate"]["parameters"]
    at_the_fit = {path: spec | {"start": float(fitted[path])} for path, spec in parameters.items()}
    changes = [f"--set=calibrate.parameters={json.dumps(at_the_fit)}", "--set=calibrate.evaluations=1"]
    done = cli("calibrate", "rpsa/calibration", *changes)
    misses = [float(miss) for miss in re.findall(r"csv:\d: purity .* (\S+) *$", done.stdout, re.MULTILINE)]
    assert np.sqrt(np.mean(np.square(misses[1:]))) == pytest.approx(4.1, abs=0.1)


def test_the_backflow_brings_the_model_as_near_to_the_rig_as_its_page_says(here):
    assert run(load("rpsa/backflow")).passed
    done = cli(
        "calibrate",
        "rpsa/backflow",
        "--set=calibrate.evaluations=1",
        "--set=calibrate.parameters={signals.feed_flow: [25, 80]}",
    )
    assert float(re.search(r"points: purity +7 +(\S+)", done.stdout)[1]) == pytest.approx(3.2, abs=0.1)
