"""Scenarios on an arm64 Python, each run in a worker process as usual."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from arm.heater import exact_temperatures, trace_in, write_heater
from plantloop import toolchain
from support import HEATER, cli, reference, write

pytestmark = pytest.mark.arm
OWN_LAW = """
import platform

def law(time, measured):
    if time == 0:
        print("the controller runs on", platform.machine())
    return [1000]
"""
# The third message has more arguments than fit in registers. The last two cannot be filled in, and must do no harm.
TALKER = """
#define TEN "%s%s%s%s%s%s%s%s%s%s"
#define WORDS "", "", "", "", "", "", "", "", "", ""
#define SAY(...) logger(environment, "name", 3, "error", __VA_ARGS__)

void talk(void (*logger)(void *, const char *, int, const char *, const char *, ...), void *environment) {
  SAY("%s", "no solution");
  SAY("%s[%d] is %g, %*d %%", "x", -3, 0.25, 3, 7);
  SAY("%s %d %d %d %d %s %g %g %g %g %g %g %g %g %g %d",
      "a", 1, 2, 3, 4, "z", 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 5);
  SAY("%2$s %1$s", "a", "b");
  SAY(TEN TEN TEN, WORDS, WORDS, WORDS);
}
"""
LISTENER = """
import ctypes, gc
from plantloop.fmus import archive, messages

archive.import_fmpy()
callbacks = messages.fmi2_callbacks(listener := messages.Listener("talker", prints=False))
gc.collect()
ctypes.CDLL("./talker.so").talk(callbacks.logger, ctypes.c_void_p(callbacks.componentEnvironment))
print(*map(bytes.decode, listener.errors), sep="\\n")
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


def test_an_fmus_message_keeps_its_per_cent_sign(full):
    scenario = write_heater(source=HEATER.replace("the water boils", "100 % is steam, %s"))
    assert "100 % is steam, %s" in full("run", scenario, "--set=signals={ambient: 500}", status=3)


def test_the_printf_arguments_of_another_tools_fmu_are_filled_in(full):
    write("talker.c", TALKER)
    compiler = toolchain.zig("aarch64-linux-gnu", "aarch64-linux")
    toolchain.run([*compiler, "-O1", "-shared", "talker.c", "-o", "talker.so"], Path())
    assert full.execute(LISTENER).splitlines() == [
        "no solution",
        "x[-3] is 0.25,   7 %",
        "a 1 2 3 4 z 0.5 1.5 2.5 3.5 4.5 5.5 6.5 7.5 8.5 5",
        "%2$s %1$s",
        "%s" * 30,
    ]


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
