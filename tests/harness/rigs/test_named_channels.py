"""Boards whose channels have names, and any board under emulation."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import run
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.hil import BoardError
from rigs import station_of
from support import heater_scenario, write

DRIVER = """
from plantloop.hil import Board

class Kettle(Board):
    settable, readable = {"duty": range(256), "lid": bool}, {"raw": range(1024), "spare": (0, 1)}
    relays, dacs, adcs, dac_volts, adc_volts = [1], [0], [0], (0, 10), (0, 10)

    def write_channels(self, values):
        print(values)

    def read_channels(self, channels):
        print(channels)
        return eval(open("answer").read())

    def read(self):
        raise AssertionError("a driver's own helper")

    write = read
"""
RIG = """
format: 1
boards:
  io: {type: modbus, options: {port: 1502}}
  pi: {type: gpio}
  kit: {type: tclab, options: {serial: /dev/ttyACM0}}
inputs:
  power: {board: io, channel: holding 0 float32, limits: [0, 400]}
  pump: {board: io, channel: coil 0}
  fan: {board: pi, channel: pwm 18, limits: [0, 1]}
outputs:
  temperature: {board: kit, channel: T1, valid: {min: 0, max: 120, for: 2}}
  door: {board: pi, channel: pin 17}
  echo: {board: io, channel: coil 0}
"""


def test_a_driver_gets_one_call_for_all_reads_and_counts_in_its_own_numbers(here, capsys):
    write("driver.py", DRIVER), write("answer", "[512, 0.25]")
    inputs = {
        "power": {"board": "k", "channel": "duty", "calibration": [[0, 0], [255, 510]], "limits": [0, 500]},
        "shut": {"board": "k", "channel": "lid", "invert": True},
    }
    outputs = {
        "water": {"board": "k", "channel": "raw", "calibration": [[0, 0], [1024, 100]], "valid": [1, 99]},
        "spare": {"board": "k", "channel": "spare", "valid": [0, 1]},
    }
    with station_of({"k": {"type": "driver.py:Kettle"}}, inputs, outputs) as station:
        station.write({"power": 100.9, "shut": 0.7})
        assert (station.read(), station.applied) == ([50, 0.25], {"power": 100, "shut": 1})
        said = ["{'lid': 1.0}", "{'duty': 0.0}", "{'lid': 0.0}", "{'duty': 50.0}", "['raw', 'spare']"]
        assert capsys.readouterr().out.splitlines() == said
        write("answer", "[512]")
        with pytest.raises(BoardError, match="gave 1 values for 2 channels"):
            station.read()


@pytest.mark.long
@pytest.mark.parametrize(
    ("power", "temperature", "step"),
    [
        (
            "channel: duty, calibration: [[0, 0], [255, 510]]",
            "channel: raw, calibration: [[0, 0], [1000, 100]]",
            0.1,
        ),
        ("dac: 0, calibration: [[0, 0], [10, 500]]", "adc: 0, calibration: [[0, 0], [10, 100]]", 1e-4),
    ],
)
def test_any_board_is_emulated(here, power, temperature, step):
    write("driver.py", DRIVER)
    wires = f"inputs: {{power: {{board: k, {power}, limits: [0, 500]}}}}\n"
    wires += f"outputs: {{temperature: {{board: k, {temperature}, valid: [1, 99]}}}}"
    write("rig.yaml", "format: 1\nboards: {k: {type: 'driver.py:Kettle'}}\n" + wires)
    trace = run(heater_scenario("signals: {power: 100}"), rig="virtual:rig.yaml", speed=1000).trace
    assert_allclose(trace["temperature"], 40 - 20 * np.exp(-trace.time / 50), atol=step, rtol=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("port: 1502", "prot: 1502", r'rig.yaml:3: boards.io.options.prot: .* Did you mean "port"'),
        ("port: 1502", "port: 1502, baud: 9600", "baud goes only with serial"),
        ("options: {port: 1502}", "address: 0, options: {serial: x}", "must be from 1 to 247"),
        (
            "{type: gpio}",
            "{type: modbus, options: {port: 1502, timeout: 1}}",
            "io is the modbus at 127.0.0.1:1502",
        ),
        ("{type: gpio}", "{type: gpio, address: 1}", "a gpio has no address"),
        (", options: {serial: /dev/ttyACM0}", "", 'the key "serial" is missing'),
        ("holding 0 float32", "holding x", r"inputs.power.channel: on the board io, expected an address"),
        ("holding 0 float32", "input 0", "Modbus cannot write to the table input"),
        ("holding 0 float32", "holding 65535 float32", "beyond the last address"),
        ("float32, limits: [0, 400]", "float32", "an analog output needs  limits"),
        (
            "float32, limits: [0, 400]",
            "int16, limits: [0, 4e4]",
            "spans -32768 to 32767.* give a calibration",
        ),
        (
            "pump: {board: io, channel: coil 0",
            "pump: {board: io, channel: holding 1 bool",
            "power is on io, holding 0",
        ),
        ("coil 0}\n  fan", "coil 0, limits: [0, 1]}\n  fan", "it is on or off, so it has no limits"),
        (
            "board: kit, channel: T1",
            "board: io, channel: holding 0 float32, unit: K",
            "power is on io, holding 0",
        ),
        ("pin 17", "pin 18", "fan is on pi, pwm 18 already"),
        ("pin 17", "pin 40", "a GPIO number from 0 to 27"),
        ("channel: T1", "channel: T3", 'no readable channel "T3"'),
        ("channel: T1", "adc: 0", "the board kit has no adc 0"),
        (", valid: {min: 0, max: 120, for: 2}", "", "a sensor needs  valid"),
        ("{min: 0, max: 120, for: 2}", "[0, 120], for: 2", "it belongs inside valid"),
        ("{min: 0, max: 120, for: 2}", "{for: 2}", "valid: it needs min or max"),
    ],
)
def test_a_mistake_is_placed(here, old, new, message):
    RigFile(write("rig.yaml", RIG)).rig()
    assert old in RIG
    write("rig.yaml", RIG.replace(old, new))
    with pytest.raises(InputError, match=message):
        RigFile(Path("rig.yaml")).rig()
