import json
import re
from functools import cache

import numpy as np
import pytest

from plantloop.harness import load, run
from plantloop.harness.scenario import catalog
from support import ROOT, cli


@cache
def pulse(case, seed=0):
    """The dip, the cycles until the purity is back within a point for good, and the lowest tank pressure."""
    trace = run(load("rpsa/product-pulse", {"seed": seed, "requirements": []}), case).trace
    errors = trace["purity"][20:] - trace["purity"][0]
    assert trace["purity"][0] == pytest.approx(89.15, abs=0.01)
    return -errors.min(), np.flatnonzero(np.abs(errors) > 1)[-1] + 1, trace["tank_pressure"].min()


def test_the_open_loop_pulse_is_like_the_rigs():
    dip, recovery, _ = pulse("open-loop")
    assert 10 <= dip <= 15
    assert 120 <= recovery <= 180


@pytest.mark.parametrize("seed", [1, 2])
def test_mpc_cuts_the_dip_and_the_recovery_whatever_the_noise(seed):
    (dip, recovery, pressure), (open_dip, open_recovery, _) = pulse("mpc", seed), pulse("open-loop")
    assert dip <= 0.65 * open_dip
    assert recovery <= 0.65 * open_recovery
    assert pressure >= 2.5


def test_the_regions_follow_the_purity_with_no_chatter():
    trace = run(load("rpsa/purity-steps", {"requirements": []}), "multi-mpc").trace
    regions = trace["mpc.region"]
    assert regions[np.diff(regions, prepend=0) != 0].tolist() == [3, 2, 1, 2]
    assert np.abs(trace["purity"] - trace["purity_setpoint"])[[199, 399, 600]].max() < 2


@pytest.mark.long
def test_the_documented_commands_give_the_shipped_models(here):
    commands = re.findall(r"^plantloop (identify rpsa/.*)$", (ROOT / "docs/rapid-psa.md").read_text(), re.M)
    assert len(commands) == 3
    for command in commands:
        assert cli(*command.split()).returncode == 0
        name = command.split()[-1]
        ours, shipped = (step_response(folder / name) for folder in (here, catalog.SHIPPED / "rpsa"))
        assert (np.abs(ours - shipped).max(axis=(0, 2)) < 0.01 * np.abs(shipped).max(axis=(0, 2))).all()


def step_response(path):
    a, b, c = (np.array(json.loads(path.read_text())[key]) for key in "ABC")
    return np.cumsum([c @ np.linalg.matrix_power(a, k) @ b for k in range(200)], axis=0)
