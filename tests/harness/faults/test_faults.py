"""Faults on sensors and actuators, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from plantloop import InputError
from support import run_heater

pytestmark = pytest.mark.usefixtures("here")


def faulted(fault, **overrides):
    trace = run_heater(
        f"signals: {{s: {{ramp: [[0, 0], [2000, 2000]]}}}}\nfaults: [{{signal: s, {fault}}}]", **overrides
    ).trace
    assert (trace["s"] == trace.time).all()
    return trace.time, trace["s.faulted"]


@pytest.mark.parametrize(
    ("fault", "exact"),
    [
        ("bias: -2", lambda t: t - 2),
        ("drift: 0.5", lambda t: t + 0.5 * (t - 20)),
        ("stuck: true", lambda t: 20),
        ("stuck: 0", lambda t: 0),
        ("dropout: 1", lambda t: 19),
        ("dropout: 1, value: -1", lambda t: -1),
        ("delay: 3", lambda t: t - 3),
        ("delay: 2.5", lambda t: t - 3),
        ("lag: 4", lambda t: t - (1 - np.exp((19 - t) / 4)) / np.expm1(1 / 4)),
        ("quantization: 7", lambda t: 7 * np.round(t / 7)),
        ("saturation: [25, 40]", lambda t: np.clip(t, 25, 40)),
    ],
)
def test_a_fault_acts_in_its_window_only(fault, exact):
    t, values = faulted(f"{fault}, from: 20, to: 1 min")
    assert_allclose(values, np.where((t >= 20) & (t < 60), exact(t), t), atol=1e-12)


def test_random_faults_have_their_statistics_and_several_act_in_order():
    t, noisy = faulted("noise: 0.5", duration=2000)
    assert stats.kstest(noisy - t, stats.norm(0, 0.5).cdf).pvalue > 0.01
    assert (
        stats.binomtest(int((faulted("dropout: 0.3", duration=2000)[1] != t).sum()), 2000, 0.3).pvalue > 0.01
    )
    assert faulted("bias: 5}, {signal: s, saturation: [0, 9]")[1][:6].tolist() == [5, 6, 7, 8, 9, 9]


PID = "controllers: [{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 20}]\n"


def test_the_controller_sees_a_sensor_fault_and_requirements_judge_the_true_value():
    result = run_heater(
        PID
        + "faults: [{signal: temperature, bias: -3}]\nrequirements: [{signal: temperature, band: 1, from: 190}]"
    )
    assert [result.trace[name][-1] for name in ("temperature", "temperature.faulted")] == pytest.approx(
        [33, 30], abs=0.01
    )
    assert result.requirements[0].value == pytest.approx(3, abs=0.01)
    assert result.trace.units["temperature.faulted"] == "degC"


def test_an_actuator_is_delayed_from_its_start_value_and_an_unread_fault_is_warned_of():
    result = run_heater(PID + "faults: [{signal: power, delay: 2}, {signal: loss, bias: 1}]")
    assert result.trace["power.faulted"][:3].tolist() == [0, 0, 200]
    assert result.warnings == ["no controller measures loss, so its fault has no effect"]


def test_the_plant_gets_an_actuator_fault_in_the_same_sample():
    trace = run_heater(PID + "faults: [{signal: power, saturation: [0, 25]}]").trace
    assert trace["power"].min() >= 200
    assert_allclose(trace["temperature"], 25 - 5 * np.exp(-trace.time / 50), rtol=1e-6)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("signal: temprature, bias: 1", 'Did you mean "temperature"'),
        ("signal: temperature, bias: 1, noise: 1", "give noise and bias one each"),
        ("signal: temperature, bias: 1, side: actuator", "not an input"),
        ("signal: temperature, bias: 1, from: 1 h", "never act"),
        ("signal: temperature, bias: 1, from: 1.2, to: 1.8", "never act"),
        ("signal: temperature, quantisation: 1", 'Did you mean "quantization"'),
    ],
)
def test_a_wrong_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=f"heater.yaml:4: faults.*{message}"):
        run_heater(f"faults: [{{{fault}}}]")
