"""Scenarios on an arm64 Python, each run in a worker process as usual."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arm.heater import exact_temperatures, trace_in, write_heater
from plantloop import toolchain
from support import cli, reference, write

pytestmark = pytest.mark.arm
OWN_LAW = """
import platform

def law(time, measured):
    if time == 0:
        print("the controller runs on", platform.machine())
    return [1000]
"""


@pytest.mark.parametrize("fmi", [2, 3])
def test_an_aarch64_fmu_gives_the_hosts_bits_and_the_exact_solution(full, fmi):
    scenario = write_heater(fmi)
    assert "PASS: 1 passed" in full("run", scenario, "--out", "arm")
    assert cli("run", scenario, "--out", "host").returncode == 0
    assert_array_equal(trace_in("arm"), trace_in("host"))
    assert_allclose(trace_in("arm")["temperature"], exact_temperatures(), rtol=1e-6)


def test_model_exchange_gives_the_exact_solution(full):
    full("run", write_heater(), "--set", "plant.interface=model-exchange", "--out", "arm")
    assert_allclose(trace_in("arm")["temperature"], exact_temperatures(), rtol=1e-5)


def test_a_controller_that_is_too_weak_fails(full):
    said = full("run", write_heater(), "--set", "controllers[0].k=2", status=1)
    assert "FAIL warm in time" in said


def test_a_users_controller_runs_on_arm_and_the_fmus_complaint_is_heard(full):
    write("law.py", OWN_LAW)
    own = "controllers=[{type: python, use: 'law.py:law', measure: [temperature], drive: [power]}]"
    said = full("run", write_heater(), "--set", own, "--out", "arm", status=3)
    assert "the controller runs on aarch64" in said
    assert "the water boils" in said
    assert len(trace_in("arm")) == np.ceil(-50 * np.log(1 - 80 / 200))  # 80 K of the 200 that 1 kW gives


def test_an_fmu_for_x86_64_is_refused_with_the_reason(full):
    scenario = write_heater()
    write("Lag.mo", "model Lag input Real power; output Real temperature = power; end Lag;")
    assert cli("export", "Lag.mo", "--target", "x86_64-linux", "--out", "heater.fmu").returncode == 0
    assert "no binary for this platform (aarch64-linux)" in full("run", scenario, status=3)


@pytest.mark.parametrize("options", [[], ["--compiled"]], ids=["in Python", "compiled"])
def test_a_model_that_is_exported_on_arm_follows_the_reference_under_mpc(full, options):
    """Zig stands in for the Pi's own C compiler."""
    full.environment["CC"] = shlex.join(toolchain.zig("aarch64-linux-gnu", "aarch64-linux"))
    full("run", "afti16/pitch-step", "--out", "arm", *options)
    trace, expected = trace_in("arm")[:-1], reference("afti16_closed_loop.csv")
    assert_allclose([trace["elevator"], trace["flaperon"]], [expected["u1"], expected["u2"]], atol=1e-3)
    assert Path("arm/report.html").is_file()
