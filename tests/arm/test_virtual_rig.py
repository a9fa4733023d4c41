"""The virtual rig on an arm64 Python: the agent, the encrypted link, the vendor's library and the emulated boards."""

import pytest
from numpy.testing import assert_allclose

from arm.heater import exact_temperatures, trace_in, write_heater
from support import write

pytestmark = pytest.mark.arm
RIG = """
format: 1
name: bench
boards:
  analog: {type: DAQC2plate, address: 0}
inputs:
  power: {board: analog, dac: 0, calibration: [[0, 0], [4, 400]], limits: [0, 400]}
outputs:
  temperature: {board: analog, adc: 0, calibration: [[0, 0], [10, 100]], valid: [5, 99]}
trips:
  - {name: too hot, signal: temperature, max: 45}
"""
# A step of the input is 0.01 K, which the loop passes on by 2/3. One of the output is 0.1 W, or 0.007 K in the loop.
CONVERTERS = 0.01 + 0.007 + 0.007


def on_the_rig(full, *options, status=0):
    rig = f"--rig=virtual:{write('rig.yaml', RIG)}"
    said = full("run", write_heater(), rig, "--speed=100", "--out=arm", *options, status=status)
    return " ".join(said.split())


def test_a_run_is_exact_but_for_the_converters_steps(full):
    said = on_the_rig(full)
    assert "ran on emulated boards (bench)" in said
    assert_allclose(trace_in("arm")["temperature"], exact_temperatures(), rtol=0, atol=CONVERTERS)


def test_a_trip_stops_the_rig(full):
    said = on_the_rig(full, "--set=controllers[0].setpoint=90", status=3)
    assert "the trip too hot" in said
    assert "It is in its safe state" in said
