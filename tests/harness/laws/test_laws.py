"""A scenario's controllers, from their keys to their commands."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop.harness import run
from support import heater_scenario, run_heater, write

pytestmark = pytest.mark.usefixtures("here")
MPC = """controllers: [{type: linear-mpc, measure: temperature, setpoint: target, drive: power,
  horizon: 20, move_weights: 1e-4}]
"""
TARGET = "signals: {target: {steps: [[0, 20], [50, 30]]}}\n"


def test_a_timed_controller_that_returns_a_mapping_is_refused_too(here):
    write("law.py", "def law(time, measured):\n    return {0: 50.0}")
    result = run_heater(
        "controllers: [{type: python, use: 'law.py:law', drive: power}]\nrecord: [law.compute_time]"
    )
    assert "must return a sequence" in result.error


def test_a_python_class_gets_its_arguments_its_sample_time_and_its_neighbours():
    write("laws/gains.py", "K = 3")
    write(
        "laws/ramp.py",
        """
        from dataclasses import dataclass
        from gains import K

        @dataclass
        class Ramp:
            sample: float
            slope: float
            def reset(self): self.u = 0
            def step(self, time, measured):
                self.u += K * self.slope * self.sample
                return [self.u]
        """,
    )
    text = "controllers: [{type: python, use: 'laws/ramp.py:Ramp', drive: power, arguments: {slope: 0.5}}]"
    assert run_heater(text, sample=2).trace["power"][:3].tolist() == [3, 6, 9]
    write("laws/gains.py", "K = 10")
    assert run_heater(text, sample=2).trace["power"][0] == 10


def test_a_cascade_is_one_controller_driving_anothers_set_point():
    result = run_heater(
        """
        controllers:
          - {type: pid, measure: temperature, setpoint: 30, drive: wanted_loss, k: 5, ti: 40, track: loss}
          - {type: pid, measure: loss, setpoint: wanted_loss, drive: power, k: 10, ti: 20}
        """,
        duration=1000,
    )
    assert [result.trace[name][-1] for name in ("temperature", "wanted_loss")] == pytest.approx(
        [30, 50], abs=1e-3
    )


def test_linear_mpc_is_the_same_on_given_matrices_as_on_the_linearised_plant():
    matrices = {"A": [[-0.02]], "B": [[0.004]], "C": [[1]], "x0": [20], "y0": [20]}
    Path("model.json").write_text(json.dumps(matrices))
    linearised = run_heater(MPC + TARGET).trace["power"]
    for given in (matrices, "model.json"):
        assert_allclose(
            run_heater(MPC + TARGET, **{"controllers[0].matrices": given}).trace["power"],
            linearised,
            atol=1e-7,
        )


def test_mpc_previews_set_points_and_holds_them_on_a_model_that_is_wrong():
    wrong = {
        "controllers[0].model": {"modelica": "Heater.mo", "parameters": {"mass": 3}},
        "signals.ambient": {"steps": [[60, 10]]},
    }
    blind, ahead = (
        run_heater(MPC + TARGET, **wrong, **{"controllers[0].preview": on}).trace for on in (False, True)
    )
    assert [np.flatnonzero(np.abs(trace["power"]) > 1e-9)[0] for trace in (blind, ahead)] == [50, 30]
    assert ahead["temperature"][-1] == pytest.approx(30, abs=1e-4)


def test_an_infeasible_mpc_shows_in_its_status_and_in_a_warning():
    changes = {"controllers[0].output_limits": [25, 35], "controllers[0].limits": [0, 1]}
    result = run_heater(MPC + TARGET + "requirements: [{signal: mpc.status, max: 0}]", **changes)
    assert (result.verdict, set(result.trace["mpc.status"])) == ("fail", {1})
    assert "at 201 samples" in result.warnings[0]


@pytest.mark.parametrize("compiled", [False, True])
def test_a_pid_takes_feedforward_a_schedule_and_a_manual_mode_in_python_and_in_c(compiled):
    text = """
        signals: {ambient: {steps: [[50, 10]]}, by_hand: {pulse: 1, width: 20, at: 100}}
        controllers:
          - type: pid
            measure: temperature
            setpoint: 20
            drive: power
            bumpless: true
            feedforward: ambient
            feedforward_gain: -5
            schedule: {signal: ambient, at: [0, 20], k: [30, 10], ti: [20, 1 min]}
            manual: {when: by_hand, command: 0}
        """
    result = run(heater_scenario(text), compiled=compiled)
    assert_allclose(result.trace["temperature"][:101], 20, atol=1e-9)  # the loss is made up for at once
    power, error = result.trace["power"], 20 - result.trace["temperature"]
    assert_allclose(power[100:121], 0, atol=1e-9)
    assert_allclose(np.diff(power[120:]), 20 * (np.diff(error[120:]) + error[120:-1] / 40), atol=1e-9)
    assert [doubt.name for doubt in result.doubts] == ["unchecked"]
