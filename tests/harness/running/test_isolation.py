import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import strict
from third_party import openmodelica

from plantloop.harness import load, run
from plantloop.harness.running import isolation
from support import cli, heater_scenario, run_heater, write

pytestmark = pytest.mark.usefixtures("here")


def mischief(**cases):
    lines = [
        f"  {name}: {{plant: {{fmu: {strict.strict_fmu()}, parameters: {{mischief: {code}}}}}}}"
        for name, code in cases.items()
    ]
    return write("s.yaml", "sample: 0.5\nduration: 10\ncases:\n" + "\n".join(lines))


@pytest.fixture
def scratch(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return folder


def test_an_fmu_that_crashes_exits_or_hangs_ends_only_its_own_run_and_leaves_nothing(scratch):
    scenario = mischief(
        crash=strict.CRASH,
        exit=strict.EXIT,
        hang=strict.HANG,
        stop=strict.STOP,
        nan=strict.NOT_A_NUMBER,
        fine=0,
    )
    assert cli("run", scenario, "--set", "timeout=2", "--out", "out", "-j", "2").returncode == 3
    results = {
        path.parent.suffix[1:]: json.loads(path.read_text()) for path in Path("out").glob("*/result.json")
    }
    assert results.pop("fine")["verdict"] == "pass"
    assert results.pop("nan")["error"] == "at t = 5.5 s: the plant's x is nan, not a finite number"
    for name, words in {
        "crash": "Segmentation fault",
        "exit": "exit status 0",
        "hang": "timeout of 2 s",
        "stop": "itself",
    }.items():
        assert (results[name]["verdict"], results[name]["error"][:12]) == ("error", "at t = 5 s: ")
        assert words in results[name]["error"]
        assert (
            Path(f"out/s.{name}/trace.csv").read_text().splitlines()[-1] == "5.0,0.9990234375,2.998046875,1.0"
        )
    assert not list(scratch.iterdir())


def test_a_hang_is_found_with_no_timeout_too(monkeypatch):
    monkeypatch.setattr(isolation, "STALL_SECONDS", 1)
    assert "the run hung" in run(load(mischief(hang=strict.HANG))).error


@pytest.mark.parametrize(
    ("code", "words"),
    [("1/0", "law.py:3: ZeroDivisionError"), ("sys.exit(0)", "SystemExit"), ("os.abort()", "Aborted")],
)
def test_a_controller_that_fails_keeps_the_trace_so_far(code, words):
    write("law.py", f"import os, sys\ndef law(t, measured):\n    if t > 7: {code}\n    return [t]")
    result = run_heater("controllers: [{type: python, use: 'law.py:law', drive: power}]", start=-2)
    assert words in result.error
    assert result.trace["power"].tolist() == list(range(-2, 8))


def stuck_at_seven(*options):
    write(
        "law.py",
        """
        import os, pathlib, time
        def law(t, measured):
            if t == 7:
                pathlib.Path("pid.draft").write_text(str(os.getpid()))
                os.rename("pid.draft", "pid")
                time.sleep(100)
            return [t]
        """,
    )
    scenario = heater_scenario(
        "controllers: [{type: python, use: 'law.py:law', drive: power}]\ncases: {first: {}, second: {}}"
    )
    command = [sys.executable, "-m", "plantloop.harness", "run", scenario, "--out", "out", *options]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    eventually(Path("pid").exists)
    return process, int(Path("pid").read_text())


def eventually(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.mark.parametrize(
    ("sent", "options"), [(signal.SIGINT, []), (signal.SIGTERM, []), (signal.SIGINT, ["--in-process"])]
)
def test_an_interrupt_is_an_error_that_keeps_the_trace_and_stops_the_suite(scratch, sent, options):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a child inherits an ignored one
    process, worker = stuck_at_seven(*options)
    signal.signal(signal.SIGINT, previous)
    process.send_signal(sent)
    output = process.communicate()[0]
    assert (process.returncode, "Traceback" in output) == (3, False)
    first, second = (
        json.loads(Path(f"out/heater.{case}/result.json").read_text()) for case in ("first", "second")
    )
    assert (first["samples"], first["verdict"], second["verdict"]) == (7, "error", "error")
    assert "interrupted" in first["error"]
    assert (worker == process.pid) == bool(options)
    assert not Path(f"/proc/{worker}").exists()
    assert not list(scratch.iterdir())


def test_a_worker_does_not_outlive_a_harness_that_is_killed(scratch):
    process, worker = stuck_at_seven()
    process.kill()
    process.communicate()
    eventually(lambda: not Path(f"/proc/{worker}").exists() and not list(scratch.iterdir()))


@pytest.mark.long
def test_traces_are_the_same_bit_for_bit_at_any_number_of_jobs():
    write(
        "law.py",
        "import random, numpy\ndef law(t, measured):\n    return [random.random() + numpy.random.rand()]",
    )
    scenario = heater_scenario("""
        faults: [{signal: temperature, noise: 0.1}]
        controllers:
          - {type: python, use: 'law.py:law', drive: ambient}
          - {type: sl-mpc, measure: temperature, setpoint: 30, drive: power, horizon: 20,
             limits: [0, 120], solver: osqp}
        cases: {a: {}, b: {seed: 1}, c: {}, d: {seed: 1}}
    """)
    for jobs in "14":
        assert cli("run", scenario, "-j", jobs, "--out", jobs).returncode == 0
    traces = [Path(jobs, f"heater.{case}", "trace.csv").read_bytes() for jobs in "14" for case in "abcd"]
    assert traces == traces[:2] * 4
    assert traces[0] != traces[1]


def test_what_a_controller_prints_is_passed_on(capsys):
    write(
        "law.py",
        "import os\ndef law(t, measured):\n    t or print('hello from', os.getpid())\n    return [0]",
    )
    scenario = load(heater_scenario("controllers: [{type: python, use: 'law.py:law', drive: power}]"))
    assert run(scenario).trace == run(scenario, in_process=True).trace
    isolated, ours = (int(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert isolated != ours == os.getpid()


MANY_RUNS = """
import os, pathlib, sys
from plantloop.harness import load, run

scenario = load("s.yaml")
for _ in range(2000):
    assert run(scenario, in_process=sys.argv[1] == "True").trace["y"][-1] == 2
    print(int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6)
"""


@pytest.mark.long
@pytest.mark.parametrize("in_process", [False, True])
def test_two_thousand_runs_of_an_openmodelica_fmu_finish_in_flat_memory(scratch, in_process):
    """Not in pytest's process: this FMU keeps a thread key at each run, and other libraries would find none left."""
    write("s.yaml", f"plant: {{fmu: {openmodelica('add')}}}\nsample: 0.5\nduration: 1\nsignals: {{u1: 2}}")
    command = [sys.executable, "-c", MANY_RUNS, str(in_process)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    memory = list(map(float, done.stdout.split()))
    assert (len(memory), memory[-1] - memory[200] < 30) == (2000, True)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("law", ["pid, setpoint: 30, k: 1", "python, use: 'law.py:law'"])
def test_what_libraries_print_as_a_worker_starts_does_no_harm(law):
    # FMPy prints a notice where it has no logging helper, as on ARM Linux.
    write(
        "site/sitecustomize.py", "import sys\nsys.modules['fmpy.logging'] = None\nprint('Hello', flush=True)"
    )
    write("law.py", "def law(t, measured):\n    return [1]")
    controllers = f"controllers: [{{type: {law}, measure: x, drive: u}}]"
    write("s.yaml", f"plant: {{fmu: {strict.strict_fmu()}}}\nsample: 0.1\nduration: 1\n{controllers}")
    path = os.pathsep.join(filter(None, [str(Path("site").absolute()), os.environ.get("PYTHONPATH")]))
    done = cli("run", "s.yaml", env=os.environ | {"PYTHONPATH": path})
    assert (done.returncode, done.stdout.count("Hello"), "proxy" in done.stdout) == (0, 1, False)
