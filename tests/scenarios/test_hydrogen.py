import json
from pathlib import Path

import numpy as np
import pytest

from plantloop import LinearModel
from plantloop.controllers import Domain, ExplicitMpc, MpcSettings
from plantloop.harness import load, run
from plantloop.harness.scenario.loading import case_of
from support import ROOT, cli, explicit_against_online

MODEL = ROOT / "scenarios/hydrogen/models/purity.json"


def test_the_explicit_mpc_equals_the_online_qp_at_ten_thousand_points():
    keys = case_of(load("hydrogen/disturbances"), "explicit-mpc").data["controllers"][0]
    stored = json.loads(MODEL.read_text())
    model = LinearModel(*(stored[key] for key in "ABCD"), sample=1)
    tuning = {
        key: keys[key] for key in ("horizon", "control_horizon", "output_weights", "move_weights", "limits")
    }
    settings = MpcSettings(sample=1, move_limits=(-keys["move_limits"], keys["move_limits"]), **tuning)
    error, gaps, _ = explicit_against_online(
        ExplicitMpc(model, settings, Domain(**keys["domain"])), model, 10_000
    )
    assert len(model.a) == 5
    assert error < 1e-6
    assert gaps == 0


@pytest.mark.long
def test_the_shipped_model_is_what_the_documented_command_gives(here):
    assert cli("identify", "hydrogen/identification", "-o", "purity.json").returncode == 0
    responses = [
        [np.array(m["C"]) @ np.linalg.matrix_power(m["A"], k) @ m["B"] for k in range(40)]
        for m in (json.loads(path.read_text()) for path in (Path("purity.json"), MODEL))
    ]
    assert np.abs(np.subtract(*responses)).max() < 0.02 * np.abs(responses[1]).max()


@pytest.mark.long
def test_the_shipped_design_beats_the_papers_recovery_and_is_feasible_over_the_range():
    weights = {0.68: 0.15, 0.69: 0, 0.70: 0.70, 0.715: 0, 0.73: 0.15}
    results = [run(load("hydrogen/design", {"signals.feed_fraction": share})) for share in weights]
    assert [result.problems for result in results if not result.passed] == []
    recoveries = [result.trace["recovery"][-5:].mean() for result in results]
    assert np.dot(recoveries, list(weights.values())) >= 60.9
