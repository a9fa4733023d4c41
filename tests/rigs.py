"""A small rig on emulated boards, served by the real command on the loopback address."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from cables import free_port
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.hil import keys
from plantloop.hil.emulator.bus import Wire
from plantloop.hil.link import Client
from plantloop.hil.remote import ask
from plantloop.hil.station import Station
from support import write

PLANTLOOP = [sys.executable, "-m", "plantloop.harness"]
TIMEOUT = 1.5
VESSEL = """
model Vessel
  input Real fill, drain, supply(unit="bar", start=4), back(unit="bar", start=0.5);
  output Real p(unit="bar", start=1, fixed=true), door = 0;
equation
  der(p) = fill*(supply - p) - drain*(p - back);
end Vessel;
"""
SCENARIO = """
plant: {modelica: Vessel.mo}
sample: cycle
duration: 300 cycles
cycle:
  delay: 1
  steps:
    - {name: fill, duration: 0.2, open: [fill]}
    - {name: drain, duration: 0.2, open: [drain]}
controllers: [{type: python, use: "law.py:law", measure: [p], drive: [t_fill]}]
"""
LAW = """
import os, pathlib

def law(time, measured):
    pathlib.Path(__file__).with_name("controller.pid").write_text(str(os.getpid()))
    return [0.2]
"""
RIG = f"""
format: 1
link: {{port: PORT}}
timeout: {TIMEOUT}
boards:
  valves: {{type: RELAYplateGEN, address: 2}}
  analog: {{type: DAQCGENplate, address: 1}}
inputs:
  fill: {{board: valves, relay: 1}}
  drain: {{board: valves, relay: 3}}
  supply: {{board: analog, dac: 0, gain: 2.5, calibration: [[0, 0], [10, 8]], limits: [0, 6], start: 4, unit: bar}}
  back: {{board: analog, dac: 1, limits: [0, 3], start: 0.5, safe: 2, unit: bar}}
outputs:
  p: {{board: analog, adc: 5, divider: 2.5, calibration: [[0, 0], [10, 8]], valid: [0.2, 7.5], unit: bar}}
  door: {{board: analog, din: 2}}
forbidden: [[fill, drain]]
trips:
  - {{name: overpressure, signal: p, max: 6, for: 0.2}}
  - {{name: open door, signal: door, max: 0}}
step_limits: [0.05, 5]
"""
SAFE = {"fill": 0, "drain": 0, "supply": 0, "back": 2}


def write_project(folder, generation=1, rig=RIG):
    files = {"Vessel.mo": VESSEL, "vessel.yaml": SCENARIO, "law.py": LAW}
    files["rig.yaml"] = rig.replace("PORT", str(free_port())).replace("GEN", "2" * (generation == 2))
    for name, text in files.items():
        write(folder / name, text)
    for name in ("agent", "host"):
        keys.generate(folder / "keys" / name)


@contextmanager
def station_of(boards, inputs, outputs):
    """Of a rig file with these keys, in this process. Its `failure` is that of its first safe state."""
    data = {"format": 1, "timeout": 8, "boards": boards, "inputs": inputs, "outputs": outputs}
    with closing(Station(RigFile(write("rig.yaml", json.dumps(data))).rig())) as station:
        station.failure = station.make_safe()
        yield station


def within(seconds, condition):
    """The time that it took to come true."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < seconds, f"not within {seconds} s"
        time.sleep(0.005)
    return time.monotonic() - began


class ServedRig:
    boards = None

    def __init__(self, folder, *options, emulate="vessel.yaml", environment=None):
        self.folder, self._log = Path(folder).absolute(), Path(folder, "agent.log").absolute()
        with self._log.open("w") as log:
            command = [*PLANTLOOP, "rig", "serve", *(["--emulate", emulate] if emulate else []), *options]
            self.agent = subprocess.Popen(
                command,
                cwd=folder,
                stdout=log,
                stderr=log,
                env=os.environ | {"PLANTLOOP_LOCKS": str(self.folder)} | (environment or {}),
            )
        within(120, lambda: "listening" in self.log or self.agent.poll() is not None)
        assert "listening" in self.log, self.log
        if emulate:
            self.port = int(re.search(r"on port (\d+)", self.log)[1])
            self.boards = Wire(self.port)

    @property
    def log(self):
        return self._log.read_text()

    @property
    def sequencer(self):
        return int(re.findall(r"process (\d+)", self.log)[-1])

    def is_safe(self, *names):
        inputs = self.boards.ask("inputs")
        return all(inputs[name] == pytest.approx(SAFE[name], abs=0.003) for name in names or SAFE)

    def not_on(self, board):
        return [
            channel.name
            for channel in RigFile(self.folder / "rig.yaml").rig().inputs
            if channel.board != board
        ]

    def client(self):
        return closing(Client(RigFile(self.folder / "rig.yaml").address()))

    def reset(self):
        """The cause that it was latched for, if any."""
        with self.client() as client:
            return ask(client, "reset", "reset")["cause"]

    @contextmanager
    def running(self, *options):
        """A host that has run some cycles. It is in the first step of one, with a valve open."""
        command = [*PLANTLOOP, "run", "vessel.yaml", "--rig", "rig.yaml", "--out", "out", *options]
        before = len(self.boards.ask("switches"))
        with subprocess.Popen(
            command,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as host:
            try:
                within(60, lambda: len(self.boards.ask("switches")) > before + 6 or host.poll() is not None)
                assert host.poll() is None, host.stdout.read()
                within(2, lambda: self.boards.ask("inputs")["fill"])
                assert self.boards.ask("inputs")["supply"] == pytest.approx(4, abs=0.005)
                yield host
            finally:
                host.kill()

    def close(self):
        if self.boards:
            self.boards.close()
        self.stop()

    def stop(self):
        self.agent.terminate()
        self.agent.wait(30)
        assert "Traceback" not in self.log, self.log
