import csv
import hashlib
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal

from plantloop.harness import load, run
from support import HEATER, cli, heater_scenario, write

pytestmark = pytest.mark.usefixtures("here")
CASES = """
requirements: [{name: "cool [bold]", signal: temperature, max: 30}]
cases:
  idle: {}
  warm: {signals: {power: 100}}
  boil: {signals: {power: 900}}
  typo: {record: [nothing]}
"""


@pytest.mark.parametrize(
    ("case", "status", "verdict"),
    [("idle", 0, "pass"), ("warm", 1, "fail"), ("boil", 3, "error"), ("typo", 2, "error")],
)
def test_the_exit_status_and_the_result_file_give_the_verdict(case, status, verdict):
    done = cli("run", heater_scenario(CASES), "--case", case, "--out", "out")
    assert done.returncode == status
    assert done.stdout.splitlines()[-1].startswith(verdict.upper())
    assert json.loads(Path(f"out/heater.{case}/result.json").read_text())["verdict"] == verdict


def test_one_case_that_fails_does_not_stop_the_others():
    done = cli("run", heater_scenario(CASES))
    assert done.stdout.splitlines()[-1] == "ERROR: 1 passed, 1 failed, 2 could not run to the end"
    assert "FAIL warm: cool [bold]: temperature is 39.6337 degC at t = 200 s" in done.stdout


def test_the_files_hold_the_exact_trace_and_what_produced_it():
    assert (
        cli("export", write("H.mo", HEATER), "-o", "built/h.fmu", "--fmi", "3", "--set", "mass=4").returncode
        == 0
    )
    scenario = write(
        "tests/lag.yaml", "plant: {fmu: ../built/h.fmu}\nsample: 0.1\nduration: 1\nsignals: {power: 1}"
    )
    assert cli("run", "tests", "--out", "out", "--set", "signals.power=100").returncode == 0
    header, *rows = csv.reader(Path("out/lag/trace.csv").read_text().splitlines())
    trace = run(load(scenario, {"signals.power": 100})).trace
    assert header == list(trace)
    assert np.array(rows, dtype=float).T.tolist() == [trace[name].tolist() for name in header]
    assert trace["temperature"][-1] == pytest.approx(40 - 20 * np.exp(-0.01))
    result = json.loads(Path("out/lag/result.json").read_text())
    assert (result["format"], result["seed"], result["requirements"], result["metrics"]) == (1, 0, [], {})
    assert result["fmu_sha256"] == {"h.fmu": hashlib.sha256(Path("built/h.fmu").read_bytes()).hexdigest()}
    assert {"plantloop", "python", "fmpy"} <= result["versions"].keys()


def test_scenarios_with_one_stem_keep_their_own_results():
    cli("run", heater_scenario("", "a/test.yaml"), heater_scenario("", "b/test.yaml"), "--out", "out")
    assert sorted(path.parent.name for path in Path("out").glob("*/result.json")) == ["a-test", "b-test"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "flash/level-step"], 'Did you mean "flash/level-steps"?'),
        (["run", "missing.yaml"], "missing.yaml: cannot read it"),
        (["run", "empty"], "holds no scenario file"),
        (["run", "flash/level-steps", "--case", "slmpc"], 'Did you mean "sl-mpc"?'),
        (["run", "heater.yaml", "--case", "any"], 'no case "any"'),
        (["run", "heater.yaml", "--set", "sample"], "--set takes name=value"),
        (["run", "heater.yaml", "--set", "sampel=1"], 'as overridden: sampel: no key "sampel"'),
        (["run", "heater.yaml", "--out", "Heater.mo"], "cannot write it"),
        (["export", "Heater.mo", "-o", "Heater.mo"], "ends in .fmu"),
        (["export", "Heater.mo", "-o", "h.fmu", "--fmi", "1"], "must be 2 or 3"),
        (["export", "Heater.mo", "-o", "h.fmu", "--set", "mas=1"], "mas"),
        (["export", "none.mo", "-o", "h.fmu"], "none.mo: cannot read it"),
        (["linearize", "Heater.mo", "--at", "temp=1"], 'no state or input "temp"'),
        (["linearize", "Heater.mo", "-o", "h.txt"], ".json or a .mat"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(arguments, message):
    heater_scenario("")
    Path("empty").mkdir()
    done = cli(*arguments)
    assert done.returncode == 2
    assert message in done.stderr
    assert Path("Heater.mo").read_text().startswith("model Heater")


def test_list_shows_shipped_scenarios_or_those_in_a_folder():
    assert {"flash/level-steps", "  cases: pid, linear-mpc, sl-mpc, longer-horizon", "afti16/pitch-step"} <= {
        *cli("list").stdout.splitlines()
    }
    heater_scenario("description: Warm it.", "mine/a.yaml")
    write("mine/ci.yml", "name: CI\non: push")
    assert cli("list", "mine").stdout == "mine/a.yaml\n  Warm it.\n"


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not():
    command = [sys.executable, "-m", "plantloop.harness", "run", heater_scenario("")]
    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert "━".encode() in shown
    assert cli("run", "heater.yaml").stderr == ""


def test_scipy_and_python_control_read_a_linearisation():
    write("Heater.mo", HEATER)
    model = json.loads(cli("linearize", "Heater.mo", "--set", "mass=4", "--at", "temperature=25").stdout)
    system = control.ss(
        *(model[key] for key in "ABCD"), **{key: model[key] for key in ("states", "inputs", "outputs")}
    )
    assert_allclose(system["temperature", "power"].dcgain(), 0.2)
    assert (model["x0"], model["drift"], model["sample"]) == ([25], [-0.05], None)

    cli("linearize", "Heater.mo", "--input", "ambient", "--measure", "loss", "--sample", "5", "-o", "h.mat")
    stored = io.loadmat("h.mat")
    system = signal.StateSpace(*(stored[key] for key in "ABCD"), dt=stored["sample"].item())
    assert_allclose([system.A, system.C, system.D], [[[np.exp(-0.1)]], [[5]], [[-5]]], rtol=1e-8)
    assert stored["inputs"].item().item() == "ambient"
