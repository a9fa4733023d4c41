import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from embedded_laws import STRICT, tables, unit_with
from plantloop import Variable, c_text, toolchain
from plantloop.controllers import (
    Pid,
)
from plantloop.controllers.embedded import footprint
from plantloop.controllers.embedded.compiled import Compiled
from plantloop.controllers.embedded.options import Options, Stage
from plantloop.controllers.embedded.unit import ENTRY, generate

MAIN = """
#include <stdio.h>
#include <stdlib.h>
size_t Sampled_size(void);
void Sampled_init(void *state);
void Sampled_step(void *state, const double *inputs, double *outputs);
int main(void) {
  double inputs[INPUTS], outputs[OUTPUTS];
  void *state = malloc(Sampled_size());
  Sampled_init(state);
  while (fread(inputs, sizeof inputs, 1, stdin))
    Sampled_step(state, inputs, outputs), fwrite(outputs, sizeof outputs, 1, stdout);
  free(state);
  return 0;
}
"""


def program(unit, command):
    sizes = f"#define INPUTS {len(unit.inputs)}\n#define OUTPUTS {len(unit.outputs)}\n"
    names = toolchain.write_sources(unit.files | {ENTRY: unit.entry, "main.c": sizes + MAIN}, Path())
    done = subprocess.run(
        [*command, *names, "-o", "program", "-lm"], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.long
@pytest.mark.parametrize("solver", ["cdal", "osqp"])
@pytest.mark.parametrize(("precision", "near"), [("double", 1e-5), ("single", 1e-2)])
def test_it_compiles_without_a_warning_and_gives_pythons_commands_under_the_sanitisers(
    here, precision, near, solver
):
    unit = unit_with(precision, solver)
    program(unit, ["cc", *STRICT, "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"])
    inputs, outputs = tables(unit)
    done = subprocess.run(["./program"], input=inputs.tobytes(), capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    errors = np.abs(np.frombuffer(done.stdout).reshape(outputs.shape) - outputs).max(axis=0)
    assert {s.field: error for s, error in zip(unit.outputs, errors, strict=True) if not error < near} == {}


def test_single_precision_needs_no_double_and_no_library(here):
    names = toolchain.write_sources(unit_with("single", "cdal").files, Path())
    flags = ["-Wdouble-promotion", "-Wfloat-conversion", "-Wvla", "-ffreestanding", "-fno-stack-protector"]
    subprocess.run(["cc", *STRICT, *flags, "-O2", "-nostdlib", "-r", *names, "-o", "all.o"], check=True)
    assert subprocess.run(["nm", "-u", "all.o"], capture_output=True, text=True, check=True).stdout == ""


@pytest.mark.zig
@pytest.mark.parametrize("solver", ["cdal", "osqp"])
def test_it_cross_compiles_for_aarch64_linux_and_a_cortex_m(here, solver):
    unit = unit_with("double", solver)
    program(unit, [*footprint.command_for("aarch64-linux"), *STRICT, "-O2"])
    assert Path("program").read_bytes()[18] == 183  # EM_AARCH64
    sizes = footprint.footprint(unit_with("single", solver), "cortex-m4")
    assert 10_000 < sizes.code < 100_000


@pytest.mark.zig
def test_it_compiles_for_a_bare_cortex_m0(here):
    command = [sys.executable, "-m", "ziglang", "cc", "-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0"]
    for name in toolchain.write_sources(unit_with("single", "cdal").files, Path()):
        subprocess.run([*command, *STRICT, "-Os", "-c", name, "-o", "out.o"], check=True)
        assert Path("out.o").read_bytes()[18] == 40  # EM_ARM


NAMES = [
    "int",
    "Int",
    "a.x[1]",
    "a_x_1",
    "2nd",
    "温度",
    "größe",
    "*/ #error /*",
    "??/",
    "errno",
    "held",
    "x\\",
    "_Bool",
]


def test_any_names_stay_text(here):
    laws = [Stage(name, Pid(sample=1, k=i + 1), [name, 1.0], [f"{name} "]) for i, name in enumerate(NAMES)]
    units = {name: Variable(name, "*/\nm/*s") for name in NAMES}
    unit = generate(laws, Options(name="2 */ fast"), units, 1.0, "s", "*/ a\ntitle \\")
    program(unit, ["cc", *STRICT, "-trigraphs"])
    assert_allclose(Compiled(unit).step(0, [0.0] * len(NAMES)), np.arange(len(NAMES)) + 1)
    if shutil.which("c++"):
        subprocess.run(
            ["c++", "-Wall", "-Werror", "-fsyntax-only", "-x", "c++", f"{unit.name}.h"], check=True
        )
    assert [c_text.identifier(name) for name in NAMES[:5]] == ["int_2", "int_2", "a_x_1", "a_x_1", "n2nd"]
