"""A user's own C as the controller. The right commands are those of the built-in PID."""

import re
import subprocess
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, toolchain
from plantloop.harness import load, run
from studies import column, rows_of
from support import cli, write

pytestmark = pytest.mark.usefixtures("here")
PI = """
#include <stdio.h>
#include "gains.h"
static double integral, period;
void reset(double sample) { period = sample; }
void step(double time, const double *measured, double *commands) {
  if (time == 2) printf("at two\\n");
  commands[0] = K * (measured[1] - measured[0]) + integral;
  integral += K * period / TI * (measured[1] - measured[0]);
}
int main(void) { return 1; }
"""
WIRING = {"measure": "y", "setpoint": 1, "drive": "u"}
C = {"type": "c", "sources": "pi.c", "reset": "reset", "includes": "inc", "defines": {"TI": 8}} | WIRING
STEP = "void step(double time, const double *measured, double *commands) {\n%s\n}\n"


@pytest.fixture(autouse=True)
def _files(here):
    write("pi.c", PI)
    write("inc/gains.h", "#define K 0.5")


def ran(*laws, in_process=False, **keys):
    plant = {
        "transfer": {
            "y": {"u": {"gain": 2, "time_constants": 10}},
            "z": {"v": {"gain": 2, "time_constants": 10}},
        }
    }
    basics = {"plant": plant, "sample": 0.5, "duration": 20, "allow": "unchecked", "controllers": list(laws)}
    return run(basics | keys, in_process=in_process)


def pid(k=0.5):
    return ran({"type": "pid", "k": k, "ti": 8} | WIRING, in_process=True).trace["u"]


def with_body(body, **keys):
    write("law.c", "#include <stdlib.h>\n" + STEP % body)
    return ran({"type": "c", "sources": "law.c"} | WIRING | keys)


@pytest.mark.parametrize("sanitize", [False, True])
def test_it_gives_the_pids_commands_and_what_it_prints_is_shown(sanitize, capsys):
    result = ran(C | {"sanitize": sanitize})
    assert (result.verdict, result.setpoints, capsys.readouterr().out) == ("pass", {"y": 1}, "at two\n")
    assert_allclose(result.trace["u"], pid(), rtol=1e-12)


def test_static_variables_start_afresh_in_every_run_and_for_every_controller():
    for _ in range(2):
        trace = ran(C, C | {"measure": "z", "drive": "v"}, in_process=True).trace
        assert_allclose([trace["u"], trace["v"]], [pid(), pid()], rtol=1e-12)


def test_a_changed_header_is_never_missed():
    ran(C)
    write("inc/gains.h", "#define K 0.7")
    assert_allclose(ran(C).trace["u"], pid(0.7), rtol=1e-12)


@pytest.mark.parametrize("has_compiler", [True, False])
def test_a_library_that_is_built_already_runs_with_the_one_beside_it(monkeypatch, has_compiler):
    write(
        "pi.c", PI.replace("static double integral", "double error").replace("integral", "error")
    )  # as in libc
    write("lib/gain.c", "double gain(void) { return 0.5; }")
    write("inc/gains.h", "double gain(void);\n#define K gain()")
    cc = [*toolchain.compiler(toolchain.target_named(None)), "-shared", "-fPIC", "-o"]
    subprocess.run([*cc, "lib/libgain.so", "lib/gain.c", "-Wl,-soname,libgain.so"], check=True)
    subprocess.run(
        [*cc, "lib/pi.so", "pi.c", "-Iinc", "-DTI=8", "-Llib", "-lgain", "-Wl,-rpath,$ORIGIN"], check=True
    )
    monkeypatch.setattr(toolchain, "has_compiler", lambda: has_compiler)
    law = {"type": "c", "library": "lib/pi.so", "reset": "reset"} | WIRING
    assert_allclose(ran(law, in_process=True).trace["u"], pid(), rtol=1e-12)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (STEP % "commands[0] = gian;", {}, r"sources: the C compiler .*\n(.*\n)*law.c:2:\d+: error: .*gian"),
        (STEP % "commands[0] = fabs(1);", {}, r"law.c:2:\d+: error: .*fabs"),
        ("double adc(void);\n" + STEP % "commands[0] = adc();", {}, "undefined .*adc"),
        (
            "\nfloat step(float y, float r) { return r - y; }",
            {},
            r"law.c:2: Plantloop calls void step\(double time",
        ),
        (
            STEP % "" + "void go(float h) {}",
            {"reset": "go"},
            r"law.c:4: Plantloop calls void go\(double sample\)",
        ),
        (
            "typedef float f32;\n" + STEP % "" + "void reset(f32 h) {}",
            {"reset": "reset"},
            r"law.c:5: .*takes \(f32 h\)",
        ),
        (
            STEP % "" + "void reset(double h) {}",
            {},
            "the C has a function reset. To call it, add  reset: reset",
        ),
        ("static " + STEP % "", {}, r'controllers\[0\].step: the C has no function "step"'),
        ("#include <stdio.h>\n" + STEP % 'puts("");', {"reset": "abort"}, 'no function "abort"'),
        ("", {"sources": "lwa.c"}, r"sources\[0\]: lwa.c: there is no such file"),
        ("", {"step": "a; b"}, "expected a name in C"),
        ("", {"defines": {"A -o x": 1}}, "expected a name in C"),
        ("", {"sources": [], "library": "law.c"}, "library: law.c: its binary cannot be loaded"),
        ("", {"sources": [], "library": "law.c", "sanitize": True}, "sanitize: a library is built already"),
    ],
)
def test_what_cannot_be_built_or_called_is_refused_with_its_line(source, keys, message):
    Path("law.c").write_text(source)
    with pytest.raises(InputError, match=message):
        ran({"type": "c", "sources": "law.c"} | WIRING | keys)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "commands[0] = 1; if (time > 3) *(volatile int *)0 = 1;",
            "at t = 3 s: the run crashed (Segmentation fault)",
        ),
        ("commands[0] = 1; if (time > 3) exit(0);", "the controller called exit() at t = 3.5"),
        ("", "at t = 0 s: the controller step failed: u is nan"),
        ("commands[0] = measured[2];", "u is nan"),
        ("commands[0] = commands[1] = 1;", "wrote beyond the end of its commands"),
    ],
)
def test_a_fault_is_that_runs_error(body, message):
    result = with_body(body)
    assert result.verdict == "error"
    assert message in result.error


@pytest.mark.parametrize(
    ("body", "finding"),
    [
        (
            "static double past[4]; commands[0] = ((volatile double *)past)[(int)time];",
            "at t = 4 s.*\n(.*\n)*.*law.c:3",
        ),
        ("commands[0] = measured[2];", "heap-buffer-overflow .*law.c:3"),
        ("static int sum = 2147483640; commands[0] = sum++ > 0;", "law.c:3.*signed integer overflow"),
        ("commands[0] = (short)(1e4 * time);", "at t = 3.5 s.*\n.*law.c:3.*outside the range"),
    ],
)
def test_the_sanitisers_find_what_would_have_passed(body, finding):

    assert re.search(finding, with_body(body, sanitize=True).error)


def test_a_sweep_varies_a_macro_and_an_included_file_finds_its_own_sources():
    write("shared/law.c", STEP % "commands[0] = LEVEL;")
    write("shared/law.yaml", "controllers: [{type: c, sources: law.c, defines: {LEVEL: 1}, drive: u}]")
    text = """
        format: 2
        include: shared/law.yaml
        plant: {transfer: {y: {u: {gain: 2}}}}
        sample: 1
        duration: 3
        requirements: [{name: low, signal: y, max: 9}]
        sweep: {grid: {"controllers[0].defines.LEVEL": [1.5, -0.25, 4]}}
        """
    assert cli("sweep", write("s.yaml", text), "-o", "out").returncode == 0
    assert column(rows_of("out"), "low.margin").tolist() == [6, 9, 1]
    assert Path("out/report.html").exists()


def test_any_names_and_typedefs_of_the_right_types_will_do_and_cpp_is_checked_too():
    body = "typedef double real; int step(real interval, real in[], real *const out) { return out[0] = 7; }"
    write("law.c", body + "\nvoid reset(void) {}")
    write(
        "law.cpp", f'struct A {{ void step(int n) {{}} }};\nextern "C" {{ {body} void reset(float h) {{}} }}'
    )
    for law in ({"sources": "law.c", "reset": "reset"}, {"sources": "law.cpp", "reset": None}):
        assert set(ran({"type": "c"} | law | WIRING).trace["u"]) == {7}
    with pytest.raises(InputError, match=r"law.cpp:2: Plantloop calls void reset"):
        ran({"type": "c", "sources": "law.cpp", "reset": "reset"} | WIRING)


@pytest.mark.parametrize("macro", ["K", "Ti"])
def test_a_macro_that_is_varied_to_no_effect_is_refused(macro):
    keys = {"plant": {"transfer": {"y": {"u": {"gain": 1}}}}, "sample": 1, "duration": 2, "controllers": [C]}
    assert run(load(keys, {"controllers[0].defines.TI": 8})).error is None
    with pytest.raises(InputError, match="the sources do not use it, or they define it anew"):
        run(load(keys, {f"controllers[0].defines.{macro}": 100}))


def test_an_exit_in_our_own_process_is_no_pass():
    write("law.c", "#include <stdlib.h>\n" + STEP % "exit(0);")
    text = "plant: {transfer: {y: {u: {gain: 1}}}}\nsample: 1\nduration: 2\n"
    text += "controllers: [{type: c, sources: law.c, drive: u}]"
    assert cli("run", write("s.yaml", text), "--in-process").returncode == 3
