from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop.harness import load, run
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.loading import case_of
from support import cli, reference


def has_controllers(name):
    return any(
        case_of(scenario, case).spec.controllers
        for scenario in [load(name)]
        for case in scenario.cases or [None]
    )


@cache
def flash(case):
    return run(load("flash/level-steps"), case)


@pytest.mark.parametrize("case", ["pid", "linear-mpc", "sl-mpc", "longer-horizon"])
def test_each_controller_ends_every_level_step_on_target_and_holds_the_pressure(case):
    result = flash(case)
    assert result.passed, result.problems
    assert len(result.trace.time) == 16001
    assert_allclose(result.trace["level"][[5000, 10000, 15000]], [0.4, 0.5, 0.4], atol=0.01)
    assert_allclose(result.trace["pressure"], 69, atol=0.05, rtol=0)


def test_the_two_mpcs_nearly_coincide():
    assert_allclose(flash("sl-mpc").trace["level"], flash("linear-mpc").trace["level"], atol=0.05 * 0.1)
    traces = [flash(case).trace for case in ("sl-mpc", "linear-mpc")]
    iaes = [0.02 * np.abs(trace["level"] - trace["level_setpoint"])[:15000].sum() for trace in traces]
    assert iaes == pytest.approx([4.26, 4.21], abs=0.01)  # of the reference runs on the reduced model


def test_the_published_mpc_rings_as_an_integral_controller_on_an_integrator_does():
    """At a held pressure, the level falls by b a second for each unit of stem. A move is w·b·T·(1 + ... + 10)·error."""
    b, trace = 4.388 / 0.4458 / (3 * 452.55), flash("linear-mpc").trace
    crossings = np.flatnonzero(np.diff(np.sign(trace["level"][1250:5000] - 0.4)))
    assert 2 * 0.02 * np.diff(crossings).mean() == pytest.approx(
        2 * np.pi / (b * np.sqrt(100 * 55)), rel=0.05
    )
    assert flash("longer-horizon").trace["level"].min() > 0.3995


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in catalog.shipped() if has_controllers(name)])
def test_every_closed_loop_scenario_passes_its_audit_with_nothing_allowed(here, name):
    done = cli("audit", name, "--quick", "-j", 1)
    assert (done.returncode, "allowed" in done.stdout) == (0, False), done.stdout


def test_the_sampled_pid_follows_the_continuous_reference_without_chatter():
    expected, trace = reference("flash_pid_closed_loop.csv"), flash("pid").trace
    assert_allclose(trace["level"][:15001:50], expected["full_level"], atol=0.001)
    assert np.abs(np.diff(trace["liquid_stem"])).max() < 0.02


def test_sl_mpc_follows_the_reference_on_the_reduced_model():
    expected = reference("flash_slmpc_level_in_fraction.csv")
    assert_allclose(flash("sl-mpc").trace["level"][:15000:50], expected["level"], atol=0.0005)


@pytest.mark.parametrize(
    "changes", [{"state": "estimated", "offset_free": True}, {"solver": "osqp"}, {"relinearize": 50}]
)
@pytest.mark.long
def test_sl_mpc_does_the_same_on_the_drum_in_its_other_forms(changes):
    overrides = {f"controllers[0].{key}": value for key, value in changes.items()} | {
        "duration": 40,
        "requirements": [],
        "baseline": {},
    }
    scenario = load("flash/level-steps", overrides, cases=["sl-mpc"])
    trace = run(scenario).trace
    assert not trace["mpc.status"].any()
    assert_allclose(
        trace["level"], flash("sl-mpc").trace["level"][:2001], atol=1e-6 if "solver" in changes else 0.001
    )


@pytest.mark.parametrize("solver", ["daqp", "osqp"])
def test_afti16_has_the_reference_cost_and_commands(solver):
    result = run(load("afti16/pitch-step", {"controllers[0].solver": solver}))
    expected = reference("afti16_closed_loop.csv")
    assert result.passed, result.problems
    assert result.metrics["mpc.mean_stage_cost"] == pytest.approx(42.617212, abs=1e-4)
    assert_allclose(
        [result.trace["elevator"][:-1], result.trace["flaperon"][:-1]],
        [expected["u1"], expected["u2"]],
        atol=1e-3,
    )


def test_the_cstr_follows_the_reference():
    result, expected = run(load("cstr/conversion-ramp")), reference("cstr_closed_loop.csv")
    assert result.passed, result.problems
    for ours, theirs in {"concentration": "CA", "temperature": "T_K", "coolant_temperature": "Tc_K"}.items():
        assert_allclose(result.trace[ours], expected[theirs], atol=1e-3, rtol=0)
