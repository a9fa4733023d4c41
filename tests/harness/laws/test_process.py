"""A program as the controller. The right commands are those of the built-in PID."""

import re
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import run
from studies import wait_for
from support import write

pytestmark = pytest.mark.usefixtures("here")
WIRING = {"measure": "y", "setpoint": 1, "drive": "u"}
BASICS = {
    "plant": {"transfer": {"y": {"u": {"gain": 2, "time_constants": 10}}}},
    "sample": 0.5,
    "duration": 20,
}
PROGRAM = """
import os, subprocess, sys, time
child = subprocess.Popen(["sleep", "600"])
open("pids", "w").write(f"{{os.getpid()}} {{child.pid}}")
integral = 0
for line in sys.stdin:
    t, y, r = map(float, line.split())
    if t == 3: {at_three}
    print(0.5 * (r - y) + integral, flush=True)
    integral += 0.5 * float(os.environ["PLANTLOOP_SAMPLE"]) / 8 * (r - y)
{at_end}
"""


def ran(at_three="pass", at_end="", scenario=None, **keys):
    write("law.py", PROGRAM.format(at_three=at_three, at_end=at_end))
    law = {"type": "process", "command": [sys.executable, "-S", "law.py"]} | WIRING | keys
    return run(BASICS | {"allow": "unchecked", "controllers": [law]} | (scenario or {}))


def wait_until_all_have_ended():
    def is_running(pid):
        try:
            return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    wait_for(lambda: not any(map(is_running, Path("pids").read_text().split())), 5)


def test_it_gives_the_pids_commands_and_its_standard_error_is_shown(capsys):
    result = ran("print('é' * 100000, file=sys.stderr)", "print('goodbye')")
    assert (result.verdict, result.warnings, capsys.readouterr().out) == (
        "pass",
        [],
        "é" * 100000 + "\ngoodbye\n",
    )
    expected = run(BASICS | {"controllers": [{"type": "pid", "k": 0.5, "ti": 8} | WIRING]}).trace["u"]
    assert_allclose(result.trace["u"], expected, rtol=1e-12)
    wait_until_all_have_ended()


@pytest.mark.parametrize(
    ("at_three", "message"),
    [
        ("print('debug: 3')", 'must answer with a number for each of \\[u\\], but wrote "debug: 3"'),
        ("print('1,5')", 'wrote "1,5". Numbers have a decimal point'),
        ("print('1 2')", 'wrote "1 2"'),
        ("print()", "wrote an empty line"),
        ("print('nan', flush=True); continue", "u is nan"),
        ("sys.exit(0)", "ended with exit status 0 before the end of the run"),
        ("1 / 0", "exit status 1 .*Its standard error has:(\n.*)*ZeroDivisionError"),
        ("os.abort()", "crashed \\(Aborted\\)"),
        ("time.sleep(600)", "gave no answer in 2 s"),
        ("sys.stdout.write('1' * 10**7)", "with no end of line"),
    ],
)
def test_a_fault_is_an_error_with_its_time_and_leaves_no_process(at_three, message):
    result = ran(at_three, timeout=2)
    assert re.match(f"at t = 3 s: the controller process failed: .*{message}", result.error)
    wait_until_all_have_ended()


def test_an_answer_too_many_does_not_pass_as_a_delay():
    assert "out of step" in ran("print(0.0, flush=True)").error


def test_how_it_ends_counts_too():
    assert "ended with exit status 4 when its input ended" in ran(at_end="sys.exit(4)").error
    assert ran(at_end="time.sleep(600)").warnings == [
        "the controller process went on after its input had ended, so it was stopped"
    ]
    wait_until_all_have_ended()


def test_nothing_is_left_when_the_run_is_killed_or_crashes():
    assert "timeout of 2 s" in ran("time.sleep(600)", scenario={"timeout": 2}).error
    wait_until_all_have_ended()
    assert "crashed" in ran("os.kill(os.getppid(), 9); time.sleep(600)").error
    wait_until_all_have_ended()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["nonesuch"], 'there is no program "nonesuch" on the PATH'),
        ("python law.py; touch hit", "No shell reads the command"),
        (["law.py"], "Write ./law.py, or put its interpreter before it"),
        (["./law.py"], "Make it executable"),
        ([], "expected the program"),
    ],
)
def test_a_command_that_cannot_start_is_refused(command, message):
    with pytest.raises(InputError, match=rf"controllers\[0\].command: .*{message}"):
        ran(command=command)


def test_it_starts_in_the_folder_of_the_file_that_names_it():
    write("shared/law.sh", "#!/bin/sh\nwhile read line; do cat level; done").chmod(0o700)
    write("shared/level", "7\n")
    write("shared/law.yaml", "controllers: [{type: process, command: ./law.sh, drive: u}]")
    assert set(run(BASICS | {"include": "shared/law.yaml"}).trace["u"]) == {7}
