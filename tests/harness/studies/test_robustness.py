"""A study tests one controller, and counts no run that is out of date."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from plantloop.harness import load, run
from plantloop.harness.studies.study import Study, Task
from studies import rows_of
from support import cli, copy_case, write

pytestmark = pytest.mark.usefixtures("here")
GAIN, OWN = "plant.parameters.gain", {"modelica": "Plants.mo", "model": "Heater"}
LAW = {"measure": "temperature", "setpoint": 25, "drive": "power"}


def power(study, values):
    return run(study.scenario(None, values)).trace["power"]


def test_a_sweep_fails_the_plants_that_the_files_own_mpc_cannot_hold():
    assert cli("sweep", copy_case("sweep-redesigns-mpc"), "-o", "out").returncode == 1
    assert [row["verdict"] for row in rows_of("out")] == ["pass"] * 3 + ["fail"] * 2
    margins = [float(row[key]) for row in rows_of("out") for key in row if key.endswith(".margin")]
    assert run(load("out/worst.yaml")).requirements[0].margin == min(margins)


@pytest.mark.parametrize(
    "law", [{"type": "linear-mpc", "horizon": 9}, {"type": "sl-mpc", "horizon": 9}, {"type": "lqr"}]
)
def test_a_controller_keeps_the_model_that_it_would_have_if_written_out(law):
    path, changes = copy_case("sweep-redesigns-mpc"), {"controllers": [LAW | law], "duration": 50}
    written_out = run(load(path, changes | {GAIN: 3, "controllers[0].model": OWN})).trace["power"]
    assert_array_equal(power(Study(path, changes), {GAIN: 3}), written_out)
    redesigned = run(load(path, changes | {GAIN: 3})).trace["power"]
    assert_array_equal(power(Study(path, changes | {"sweep.redesign": True}), {GAIN: 3}), redesigned)
    assert redesigned[0] != pytest.approx(written_out[0], rel=0.01)


def test_a_controller_does_not_learn_of_a_varied_disturbance_that_it_does_not_measure():
    study = Study(copy_case("sweep-redesigns-mpc"), {"duration": 10})
    assert power(study, {"signals.ambient": 0})[0] == power(study, {})[0]


def test_an_optimisation_designs_for_its_variables_and_not_for_what_is_uncertain():
    optimize = {"variables": {"plant.step": [1, 5]}, "uncertain": {GAIN: [1, 2]}}
    study = Study(copy_case("sweep-redesigns-mpc"), {"optimize": optimize}, kind="optimize")
    nominal = study.case(None, {"plant.step": 2, GAIN: 2}).spec.nominal.plant
    assert (nominal.step, nominal.parameters) == (2, {"gain": 1})


def test_a_doubt_fails_a_run_of_a_sweep_and_makes_it_the_worst():
    path = copy_case("beyond-range", 'sweep: {grid: {"controllers[0].limits": [[0, 500], [0, 501]]}}')
    done = cli("sweep", path, "--strict", "--set", "requirements[0].from=100", "-o", "out")
    assert (done.returncode, "doubt out-of-range in 1 of the runs" in done.stdout) == (1, True)
    assert [(row["verdict"], row["doubts"]) for row in rows_of("out")] == [
        ("pass", ""),
        ("fail", "out-of-range"),
    ]
    assert run(load("out/worst.yaml")).verdict == "fail"


def cut_short(folder):
    log = Path(folder, "progress.jsonl")
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-2]))


def test_a_resumed_sweep_notices_a_change_in_a_file_that_the_controller_opened():
    command = ("sweep", copy_case("stale-sweep"), "-o", "out")
    assert cli(*command).returncode == 0
    cut_short("out")
    write("notes.txt", "not read by any run")
    assert "Resuming after 2 runs" in cli(*command).stdout
    cut_short("out")
    write("gain-winter.txt", "1")
    assert "Changed since the runs that are logged: gain-winter.txt" in cli(*command).stdout
    assert [row["verdict"] for row in rows_of("out")] == ["fail"] * 3


def test_it_also_notices_a_file_that_only_native_code_opened():
    copy_case("stale-sweep")
    write("tables/winter.txt", "200")
    write(
        "own.py",
        """
        import ctypes
        def tabled(time, measured):
            c, text = ctypes.CDLL(None), ctypes.create_string_buffer(9)
            c.read(file := c.open(b"tables/%s.txt" % b"winter", 0), text, 8), c.close(file)
            return [min(float(text.value) * (55 - measured[0]), 500)]
        """,
    )
    assert cli("sweep", "stale-sweep.yaml", "-o", "out").returncode == 0
    cut_short("out")
    write("tables/winter.txt", "1")
    assert "FAIL: 3 failed" in cli("sweep", "stale-sweep.yaml", "-o", "out").stdout


def test_a_run_reports_what_its_python_read_or_looked_for_and_not_what_it_wrote():
    write("data/a.txt", "1")
    write("plugin_b.py", "K = 2")
    write(
        "law.py",
        """
        import glob, importlib, json, os, numpy
        def law(time, measured):
            with open("own.log", "a") as log: json.dump(time, log)
            open("own.log").close()
            glob.glob("data/*.txt")
            return [numpy.loadtxt("data/a" + ".txt") + importlib.import_module("plugin_" + "b").K + os.path.exists("c")]
        """,
    )
    study = Study(copy_case("stale-sweep"), {"controllers[0].use": "law.py:law", "duration": 2})
    opened = study.attempt(Task(None, {}), study.suite()).opened
    read = {str(Path(path).relative_to(Path.cwd())) for path, digest in opened.items() if digest}
    assert (read, opened[str(Path("c").absolute())]) == (
        {"law.py", "data", "data/a.txt", "plugin_b.py"},
        None,
    )


def test_a_log_that_does_not_say_what_its_runs_opened_is_set_aside():
    command = ("sweep", copy_case("stale-sweep"), "-o", "out")
    cli(*command)
    header, *lines = Path("out/progress.jsonl").read_text().splitlines()
    write("out/progress.jsonl", "\n".join([json.dumps(json.loads(header) | {"format": 1}), lines[0], ""]))
    assert "Starting anew" in cli(*command).stdout


def test_the_worst_run_of_an_earlier_sweep_goes_with_it():
    path = copy_case("stale-sweep", "optimize: {variables: {plant.parameters.gain: [1, 2]}}")
    cli("sweep", path, "-o", "out")
    assert cli("optimize", path, "-o", "out").returncode == 0
    assert not Path("out/worst.yaml").exists()
    cli("sweep", path, "-o", "out")
    write("own.py", "import os\ndef tabled(time, measured): os.kill(int(os.environ['SWEEP']), 2)")
    code = "import os, plantloop.harness.commands.cli as c; os.environ['SWEEP'] = str(os.getpid()); c.main()"
    assert (
        subprocess.run(
            [sys.executable, "-c", code, "sweep", path, "-o", "out", "-j1"], check=False
        ).returncode
        == 3
    )
    assert sorted(path.name for path in Path("out").glob("*.yaml*")) == ["best.yaml"]
