"""Generated C as firmware on an emulated Cortex-M4, given the measurements that the Python controllers had."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from embedded_laws import STRICT, tables, unit_with
from plantloop import toolchain
from plantloop.controllers.embedded import footprint
from plantloop.controllers.embedded.compiled import Compiled
from plantloop.harness import load, run
from support import cli, heater_scenario

pytestmark = pytest.mark.arm
FIRMWARE = Path(__file__).with_name("firmware.c")
QEMU = ["qemu-system-arm", "-M", "mps2-an386", "-semihosting", "-nodefaults", "-display", "none"]
PID = """
signals: {target: {steps: [[0, 70], [100, 40]]}}
controllers:
  - {type: pid, measure: temperature, setpoint: target, drive: power, k: 20, ti: 50, td: 2, limits: [0, 400]}
requirements: [{signal: temperature, max: 80}]
"""


def record_type(side, precision):
    """The header's struct of inputs or of outputs."""
    body = re.search(rf"{{([^{{}}]*)}} controller_{side};", Path("c/controller.h").read_text())[1]
    real = {"double": "<f8", "single": "<f4"}[precision]
    fields = re.findall(r"^  (\w+) (\w+);", body, re.MULTILINE)
    return np.dtype([(name, "<i4" if kind == "int" else real) for kind, name in fields], align=True)


def on_a_cortex_m4(inputs, precision, *flags):
    """The outputs of the sources in c/, by field, for these rows of inputs.

    They are compiled as `--target cortex-m4` does it, and linked with no C library.
    """
    if not shutil.which(QEMU[0]):
        pytest.fail("This needs qemu-system-arm, from Debian's package of that name.")
    command, objects = footprint.command_for("cortex-m4"), []
    shutil.copy(FIRMWARE, "c")  # or Zig's cache would give it as it was compiled with another test's header
    for source in Path("c").rglob("*.c"):
        objects.append(f"{len(objects)}.o")
        options = [*STRICT, "-O2", "-fno-pic", "-fno-stack-protector", *flags]
        toolchain.run([*command, *options, "-c", str(source), "-o", objects[-1]], Path())
    bare = [*toolchain.zig("thumb-freestanding-eabihf", "cortex-m4"), command[-1]]
    toolchain.run([*bare, "-O2", "-T", str(FIRMWARE.with_suffix(".ld")), *objects, "-o", "firmware"], Path())
    np.array(list(map(tuple, inputs)), record_type("inputs", precision)).tofile("inputs")
    subprocess.run([*QEMU, "-kernel", "firmware"], stdin=subprocess.DEVNULL, timeout=120, check=True)
    outputs = np.fromfile("outputs", record_type("outputs", precision))
    assert len(outputs) == len(inputs)
    return outputs


@pytest.mark.parametrize("solver", ["cdal", "osqp"])
@pytest.mark.parametrize(("precision", "near"), [("double", 1e-5), ("single", 1e-2)])
def test_every_law_gives_pythons_commands_and_the_hosts_bits(here, precision, near, solver):
    unit = unit_with(precision, solver)
    toolchain.write_sources(unit.files, Path("c"))
    inputs, expected = tables(unit)
    outputs = np.array(on_a_cortex_m4(inputs, precision, "-ffp-contract=off").tolist())
    assert_allclose(outputs, expected, rtol=0, atol=near, equal_nan=False)
    host = Compiled(unit)
    assert_array_equal(outputs, [host.step(0, row) for row in inputs])


def written_by_the_command(scenario, precision):
    done = cli("codegen", scenario, "--precision", precision, "--out", "c")
    assert done.returncode == 0, done.stderr
    return record_type("inputs", precision).names


@pytest.mark.parametrize(("precision", "share"), [("double", 1e-12), ("single", 1e-5)])
def test_a_scenarios_pid_gives_pythons_commands(here, precision, share):
    trace = run(scenario := heater_scenario(PID)).trace
    assert (trace["power"].min(), trace["power"].max()) == (0, 400)
    inputs = np.transpose([trace[name] for name in written_by_the_command(scenario, precision)])
    assert_allclose(on_a_cortex_m4(inputs, precision)["power"], trace["power"], rtol=0, atol=share * 400)


def test_the_aircrafts_mpc_gives_pythons_commands_in_single_precision(here):
    """The manual promises about a thousandth of the commands' range, which is 50 degrees."""
    states, commands = {f"x_{i}": f"x[{i}]" for i in range(1, 5)}, ["elevator", "flaperon"]
    trace = run(load("afti16/pitch-step", {"record": [*states.values(), *commands]})).trace
    fields = written_by_the_command("afti16/pitch-step", "single")
    outputs = on_a_cortex_m4(np.transpose([trace[states.get(name, name)] for name in fields]), "single")
    assert not outputs["mpc_status"].any()
    for name in commands:
        assert_allclose(outputs[name], trace[name], rtol=0, atol=0.05)
