import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson

from plantloop import trim
from plantloop.fmus import FmuModel
from plantloop.harness import load, run
from support import ROOT, cli, reference, response, shipped_fmu

MODELS = {"conserving": "MembraneCascade", "report": "NonConservingMembraneCascade"}
OUTPUTS, INPUTS = ["y1", "y2", "y3"], ["dp1", "dp2", "dp3"]
REPORT_GAINS = np.array([[0.182, 0, 0], [0.2348, 0.2462, 0], [0.2678, 0.2960, 0.2884]])  # its figure 3.12
STEPS = [
    ("conserving", "u1", {"dp1": 1.002}),
    ("conserving", "u3", {"dp3": 0.102}),
    ("conserving", "F", {"feed_flow": 5}),
    *(("report", f"u{i}", {f"dp{i}": 0.26}) for i in (1, 2, 3)),
    ("report", "F", {"feed_flow": 5}),
    ("report", "xAF", {"feed_fraction": 0.19}),
]
STEADY = np.genfromtxt(
    ROOT / "tests/reference/membrane_steady_states.csv",
    delimiter=",",
    names=True,
    dtype=None,
    encoding="utf-8",
)


@pytest.mark.parametrize(("variant", "name", "signals"), STEPS)
def test_steps_match_the_reference(variant, name, signals):
    expected = reference(f"membrane_steps_{variant}.csv")
    trace = response(shipped_fmu(MODELS[variant]), sample=25, duration=expected["t_s"][-1], signals=signals)
    rows = np.searchsorted(trace.time, expected["t_s"])
    for output in OUTPUTS:
        assert_allclose(trace[output][rows], expected[f"{name}_{output}"], atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "row", STEADY, ids=lambda row: f"{row['variant']}-{row['u1_atm']}-{row['F_mol_s']}-{row['x_AF']}"
)
def test_steady_states_match_the_reference(row):
    parts = {"x": "x", "y": "y", "W": "retentate.outflow", "Q": "permeate.outflow"}
    names = {f"{key}{i}": f"stage{i}.{part}" for i in (1, 2, 3) for key, part in parts.items()}
    values = [row[column] for column in ("u1_atm", "u2_atm", "u3_atm", "F_mol_s", "x_AF")]
    signals = dict(zip([*INPUTS, "feed_flow", "feed_fraction"], values, strict=True))
    trace = response(
        shipped_fmu(MODELS[row["variant"]]), list(names.values()), sample=1e5, duration=1e6, signals=signals
    )
    for column, name in names.items():
        assert trace[name][-1] == pytest.approx(row[column], abs=1e-6)


def test_six_pressures_at_rest_pass_what_the_membranes_law_says():
    """Oxygen passes at a·(x·P − y·p), for the pressures that were asked for and not only their difference."""
    names = ["y1", "cascade.stage1.x", "cascade.stage1.permeate.outflow"]
    signals = {"retentate1": 2, "permeate1": 0.8}
    trace = response(
        shipped_fmu("SixPressureMembraneCascade"), names, sample=1e5, duration=1e6, signals=signals
    )
    y, x, flow = (trace[name][-1] for name in names)
    assert flow * y == pytest.approx(5.065 * (2 * x - 0.8 * y), rel=1e-6)
    assert trace["y1"][0] == pytest.approx(0.3922244, abs=1e-6)  # the reference's, at 1.5 and 0.5 atm


def test_trimming_finds_the_pressures_of_a_reference_steady_state():
    row = STEADY[3]
    with FmuModel(shipped_fmu(MODELS["report"])) as model:
        found = trim(model, {name: row[name] for name in OUTPUTS}, INPUTS)
    assert_allclose(found.u0[:3], 0.5, atol=1e-6)


@pytest.mark.parametrize(("variant", "is_conserved"), [("conserving", True), ("report", False)])
def test_only_the_cascade_that_says_so_creates_oxygen(variant, is_conserved):
    stages = [f"stage{i}." for i in (1, 2, 3)]
    parts = ("x", "retentate.outflow", "retained", "retainedOxygen", "passed", "passedOxygen")
    signals = {"feed_fraction": 0.21, "dp3": 0.3}  # which shuts an outflow for a while
    names = ["y3", "product_flow", "least_flow", *(stage + part for stage in stages for part in parts)]
    trace = response(shipped_fmu(MODELS[variant]), names, sample=0.2, duration=1500, signals=signals)
    gas = 6 - trace["product_flow"] - sum(trace[stage + "retentate.outflow"] for stage in stages)
    oxygen = 6 * 0.21 - trace["product_flow"] * trace["y3"]
    oxygen -= sum(trace[stage + "retentate.outflow"] * trace[stage + "x"] for stage in stages)
    misses = [
        simpson(net, x=trace.time)
        - np.diff(sum(trace[s + part + kind] for s in stages for part in ("retained", "passed"))[[0, -1]])[0]
        for net, kind in ((gas, ""), (oxygen, "Oxygen"))
    ]
    assert abs(misses[0]) < 1e-5 * 6 * 1500
    assert (abs(misses[1]) < 1e-5 * 1.26 * 1500) == is_conserved
    assert (trace["least_flow"].min() == 0) == is_conserved


def test_the_simplified_cascade_is_near_the_reports_transfer_matrix():
    with FmuModel(shipped_fmu(MODELS["report"]), outputs=OUTPUTS) as model:
        found = trim(model).select(INPUTS, OUTPUTS)
    gains = -found.c @ np.linalg.solve(found.a, found.b)
    assert_allclose(gains, REPORT_GAINS, rtol=0.072, atol=1e-9)
    assert_allclose(gains[np.tril_indices(3)], [0.1948, 0.2375, 0.2533, 0.2867, 0.3057, 0.3042], atol=1e-4)


def test_step_tests_recover_the_reports_six_gains_for_mpc_pfc_and_pid(here):
    said = cli("identify", "membrane/step-tests", "-o", "m.json").stdout
    transfers = json.loads((here / "m.json").read_text())["transfers"]
    gains = [[transfers[y].get(u, {"gain": 0})["gain"] for u in INPUTS] for y in OUTPUTS]
    assert_allclose(gains, REPORT_GAINS, rtol=0.1)

    targets, path = [0.25, 0.31, 0.385], str((here / "m.json").absolute())
    loops = [
        {"measure": y, "setpoint": r, "drive": u} for y, r, u in zip(OUTPUTS, targets, INPUTS, strict=True)
    ]
    proposed = [line.split()[3:] for line in said.splitlines() if line.startswith("y") and " by " in line]
    controllers = {
        "mpc": [
            {
                "type": "linear-mpc",
                "matrices": path,
                "measure": OUTPUTS,
                "setpoint": targets,
                "drive": INPUTS,
                "horizon": 60,
            }
        ],
        "pfc": [{"type": "pfc", "transfer": path, "ratio": 1.5, **loop} for loop in loops],
        "pid": [
            {"type": "pid", "k": k, "ti": ti, "td": td, **loop}
            for (k, ti, td), loop in zip(proposed, loops, strict=True)
        ],
    }
    for name, given in controllers.items():
        changes = {
            "controllers": given,
            "duration": 8000,
            "signals": None,
            "requirements": None,
            "baseline": None,
        }
        trace = run(load("membrane/step-tests", changes)).trace
        assert_allclose([trace[y][-1] for y in OUTPUTS], targets, atol=1e-4, err_msg=name)


def test_integral_action_removes_the_offset_that_the_report_was_left_with():
    def last_error(**changes):
        trace = run(
            load("membrane/enrichment", {"requirements": None, "baseline": None} | changes, cases=["lqr"])
        ).trace
        return max(abs(trace[f"y{i}"][-1] - trace[f"r{i}"][-1]) for i in (1, 2, 3)), set(trace["lqr.point"])

    error, points = last_error()
    assert error < 0.002 < 0.005 < last_error(**{"controllers[0].integral_weights": 0})[0]
    assert points == {1, 2, 3}
