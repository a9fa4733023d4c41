from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import InputError, Trace
from plantloop.harness.engine.clock import Clock
from plantloop.harness.judging import baselines
from plantloop.harness.judging.baselines import Tolerance
from support import cli, heater_scenario, run_heater

SCENARIO = "signals: {power: 100}\nbaseline: {temperature: 0.1, loss: {rel: 0.01, abs: 0.01}}\n"
STORED = Path("baselines/heater.yaml")


def against(path, accepted, values, **tolerance):
    clock, tolerances = Clock(1, len(accepted) - 1), {"y": Tolerance(**tolerance)}
    baselines.accept(path, Trace(["time", "y"], np.column_stack((clock.times, accepted))), tolerances, clock)
    trace = Trace(["time", "y"], np.column_stack((clock.times[: len(values)], values)))
    return baselines.compare(path, trace, tolerances, clock)[0]


@given(
    st.integers(0, 10**6),
    st.sampled_from([1e-9, 1, 1e7]),
    st.sampled_from([(0.3, 0), (0, 0.05), (0.01, 0.2)]),
)
def test_the_tube_is_never_wider_than_asked_and_at_most_an_eighth_narrower(
    tmp_path_factory, seed, scale, tolerance
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("tube") / "b.yaml"
    accepted = scale * rng.normal(size=200).cumsum().cumsum() / 30
    keys = {"abs": scale * tolerance[0], "rel": tolerance[1]}
    width, row = keys["abs"] + keys["rel"] * np.abs(accepted), rng.integers(200)
    assert against(path, accepted, accepted + 0.875 * width * rng.choice([-1, 1], 200), **keys).passed
    outcome = against(
        path, accepted, accepted + 1.001 * width * (np.arange(200) == row) * rng.choice([-1, 1]), **keys
    )
    assert (outcome.passed, outcome.time) == (False, row)


def test_a_long_smooth_trace_is_stored_in_few_lines(tmp_path):
    rise = 1 - np.exp(-np.arange(200_000) / 20_000)
    assert against(tmp_path / "b.yaml", rise, rise, abs=0.01).passed
    assert (tmp_path / "b.yaml").stat().st_size < 3000


def test_time_slack_is_only_given_on_request_and_hides_no_missing_pulse(tmp_path):
    pulse, path = (np.arange(100) == 50).astype(float), tmp_path / "b.yaml"
    assert not against(path, pulse, np.roll(pulse, 2), abs=0.1).passed
    assert against(path, pulse, np.roll(pulse, 2), abs=0.1, time=2).passed
    assert not against(path, pulse, np.roll(pulse, 3), abs=0.1, time=2).passed
    assert not against(path, pulse, 0 * pulse, abs=0.1, time=5).passed


@pytest.mark.parametrize(
    "shape", [lambda t: t, lambda t: t // 10, lambda t: t // 10 % 2, lambda t: 9 * np.sin(t / 5)]
)
@pytest.mark.parametrize("shift", [-2, -1, 1, 2])
@pytest.mark.parametrize("end", [98, 99, 100, 101])
def test_time_slack_works_up_to_both_ends(tmp_path, shape, shift, end):
    times, path = np.arange(end + 1.0), tmp_path / "b.yaml"
    assert against(path, shape(times), shape(times + shift), abs=0.1, time=2).passed
    assert not against(path, shape(times), shape(times + 3 * shift), abs=0.1, time=2).passed


def test_time_slack_hides_no_fault_at_an_end(tmp_path):
    times, path = np.arange(100.0), tmp_path / "b.yaml"
    step = 1.0 * (times > 50)
    assert against(path, 1.0 * (times > 97), 0 * times, abs=0.1, time=3).passed
    for pulse in (abs(times - 95) < 2, abs(times - 4) < 2):
        assert not against(path, 1.0 * pulse, 0 * times, abs=0.1, time=10).passed
    assert not against(path, step, np.where(times > 97, -1, np.roll(step, -1)), abs=0.1, time=10).passed
    assert not against(path, step, np.where(times > 97, 2, np.roll(step, -1)), abs=0.1, time=10).passed
    assert not against(path, step, np.where(times > 92, 0, np.roll(step, -1)), abs=0.1, time=10).passed
    for row in (0, 99):
        assert not against(path, step, step + 0.5 * (times == row), abs=0.1, time=3).passed
        assert not against(path, times, times + 1 + 9 * (times == row), abs=0.1, time=3).passed


def test_accept_shows_how_far_each_signal_moved(here):
    assert "temperature had no baseline" in cli("accept", heater_scenario(SCENARIO)).stdout
    changed = "signals: {power: 110}\nbaseline: {temperature: 0.1, ambient: 1}"
    shown = cli("accept", heater_scenario(changed)).stdout
    assert "temperature moved by up to 1.96" in shown  # 2·(1 − exp(−4))
    assert "loss is no longer in the baseline" in shown
    assert "temperature has not moved" in cli("accept", "heater.yaml").stdout


def test_a_trace_that_is_half_nan_or_too_short_fails(tmp_path):
    line, path = np.arange(100.0), tmp_path / "b.yaml"
    assert not against(path, line, np.where(line > 50, np.nan, line), abs=1).passed
    assert not against(path, line, line[:60], abs=1).passed


def test_a_baseline_changes_only_through_accept_and_a_drift_is_named(here):
    scenario = heater_scenario(SCENARIO)
    missing = cli("run", scenario)
    assert (missing.returncode, STORED.exists()) == (1, False)
    assert "plantloop accept" in missing.stdout

    assert cli("accept", scenario).returncode == 0
    text = STORED.read_text()
    assert run_heater(SCENARIO).passed
    drift = run_heater(SCENARIO, **{"plant.parameters.mass": 2.2}).requirements[0]
    times = np.arange(201)
    exact = 20 * (np.exp(-times / 55) - np.exp(-times / 50))
    assert (drift.passed, drift.signal, drift.value) == (
        False,
        "temperature",
        pytest.approx(exact.max(), abs=0.005),
    )
    assert abs(drift.time - exact.argmax()) < 8
    assert f"at t = {drift.time:g} s" in drift.message
    assert f"a drift of {drift.value:.6g} degC" in drift.message

    refused = cli(
        "accept",
        heater_scenario(SCENARIO.replace("100", "300") + "requirements: [{signal: temperature, max: 50}]"),
    )
    assert (refused.returncode, STORED.read_text()) == (1, text)


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({"duration": 100}, "which is not this run"),
        ({"sample": 2}, "at a sample time of 1 s"),
        ({"baseline.temperature": 0.001}, "too coarsely"),
        ({"baseline.power": 1}, "does not hold power"),
    ],
)
def test_a_baseline_of_another_run_fails(here, overrides, reason):
    cli("accept", heater_scenario(SCENARIO))
    assert reason in run_heater(SCENARIO, **overrides).problems[0]


def test_a_damaged_or_newer_baseline_is_bad_input(here):
    cli("accept", heater_scenario(SCENARIO))
    text = STORED.read_text()
    for damaged, message in (
        (text.replace("format: 1", "format: 2"), "2: format: .*Upgrade"),
        (text.replace("[0.0, 20.0]", "[0.0]"), "9: "),
    ):
        STORED.write_text(damaged)
        with pytest.raises(InputError, match=f"^baselines/heater.yaml:{message}"):
            run_heater(SCENARIO)
