"""What a Pi can do with only requirements-rig.txt, and what it is told about the rest."""

import json
import re
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from arm.heater import trace_in, write_heater
from support import cli, write

pytestmark = pytest.mark.arm
DRIVER = """
import pathlib, platform
from plantloop.hil import Board

class Divider(Board):
    '''Its input reads half of its output. It notes each voltage that it is told to set.'''

    dacs, adcs, dac_volts, adc_volts = [0], [0], (0.0, 10.0), (0.0, 10.0)

    def write_dac(self, channel, volts):
        self.volts = volts
        with pathlib.Path("written").open("a") as notes:
            print(platform.machine(), volts, file=notes)

    def read_adc(self, channel):
        return self.volts / 2
"""
RIG = """
format: 1
link: {port: PORT}
timeout: 20
boards:
  divider: {type: "driver.py:Divider", address: 0}
inputs:
  supply: {board: divider, dac: 0, limits: [0, 10], safe: 1}
outputs:
  tap: {board: divider, adc: 0, valid: [0.1, 9]}
"""
SCENARIO = """
format: 2
plant: {transfer: {tap: {supply: {gain: 0.5, time_constants: [0.01]}}}}
sample: 0.2
duration: 5
controllers:
  - {type: pid, measure: tap, setpoint: 3, drive: supply, k: 0.2, ti: 0.05, limits: [0, 10]}
requirements:
  - {signal: tap, final_error: 0.05}
"""
PLANT = """
class Divider:
    inputs, outputs = ["supply"], ["tap"]

    def reset(self, time, inputs):
        self.tap = 0.0

    def read(self):
        return [self.tap]

    def advance(self, inputs, duration):
        self.tap = inputs[0] / 2
"""
OWN = "controllers=[{type: python, use: 'law.py:law', measure: [tap], drive: [supply]}]"


@contextmanager
def served(small):
    with Path("agent.log").open("w") as log:
        agent = subprocess.Popen(
            [*small.command, "rig", "serve"], env=small.environment, stdout=log, stderr=log
        )
    try:
        deadline = time.monotonic() + 120
        while "listening on 127.0.0.1" not in (said := Path("agent.log").read_text()):
            assert agent.poll() is None, said
            assert time.monotonic() < deadline, said
            time.sleep(0.1)
        yield
    finally:
        agent.terminate()
        agent.wait(60)
    assert agent.returncode == 0, Path("agent.log").read_text()


def last_written():
    cpu, volts = Path("written").read_text().splitlines()[-1].split()
    return cpu, float(volts)


def test_it_serves_a_rig_to_a_host_and_runs_simple_controllers_beside_it(small):
    """All in one test, since a machine's boards have one owner at a time."""
    assert "Wrote rig.yaml" in small("rig", "init")
    small("rig", "keygen")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        write("rig.yaml", RIG.replace("PORT", str(probe.getsockname()[1])))
    write("driver.py", DRIVER)
    write("law.py", "def law(time, measured): return [6]")
    run = ["run", write("divider.yaml", SCENARIO), "--rig", "rig.yaml"]
    with served(small):
        assert "tap went from 0.5 to 0.95" in small("rig", "check", "--yes", "--seconds", "1")
        host = cli(*run, "--out", "host")
        assert host.returncode == 0, host.stdout + host.stderr
        assert_allclose(trace_in("host")["supply"][-1], 6, atol=0.1)
        assert last_written() == ("aarch64", 1)
        assert "PASS: 1 passed" in small(*run)
        assert "PASS: 1 passed" in small(
            *run, "--set", OWN, "--set", "requirements=[{signal: tap, min: 3, from: 2}]"
        )
        assert "It stays stopped" in small("rig", "safe", "--latch")
        assert "The rig is reset" in small("rig", "reset")
    Path("written").unlink()
    assert "safe state" in small("rig", "safe", "--direct")
    assert last_written() == ("aarch64", 1)


def test_it_drives_emulated_pi_plates(small):
    """Behind them is a plant in Python, which needs no library."""
    write("plant.py", PLANT)
    plant = "--set=plant={python: 'plant.py:Divider'}"
    said = small("run", write("divider.yaml", SCENARIO), plant, "--rig=virtual", "--speed=100")
    assert "emulated boards" in said
    assert "PASS: 1 passed" in said


def test_a_result_lists_the_versions_of_what_is_installed(small):
    small.execute("from plantloop.harness import Result; Result(scenario='any.yaml', case=None).write('out')")
    assert json.loads(Path("out/result.json").read_text())["versions"].keys() == {
        "python",
        "plantloop",
        "numpy",
    }


@pytest.mark.parametrize(
    ("command", "library"),
    [
        ("inspect heater.fmu", "fmpy"),
        ("run heater.yaml --out out", "plotly"),
        ("codegen heater.yaml -o c", "pyelftools"),
    ],
)
def test_a_command_that_needs_more_says_so_in_one_line(small, command, library):
    write_heater()
    said = small(*command.split(), status=2)
    assert re.fullmatch(rf'.* needs {library}, .* pip install "{library}>=[\d.]+"\n', said)


@pytest.mark.parametrize(
    ("command", "library", "status"),
    [
        ("run heater.yaml", "fmpy", 2),
        ("run afti16/pitch-step", "casadi", 2),
        ("rig check virtual", "casadi", 2),
    ],
)
def test_so_does_a_process_that_the_command_starts(small, command, library, status):
    write_heater()
    assert f'pip install "{library}>=' in small(*command.split(), status=status)


def size_of(environment):
    return sum(
        path.stat().st_size
        for path in environment.python.parents[1].rglob("*")
        if path.suffix != ".pyc" and path.is_file()
    )


def test_it_takes_under_a_fifth_of_the_room(small, full):
    assert size_of(small) < size_of(full) / 5
