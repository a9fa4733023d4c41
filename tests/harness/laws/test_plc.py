"""A separate program plays the PLC. Its PI cancels the plant's lag, so the closed loop is 1 - exp(-4t), nearly."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plc
from cables import free_port
from devices import certify, secured
from plantloop import InputError
from plantloop.harness import load, run
from support import cli, write

long = pytest.mark.long
WAYS = [("modbus", "client"), ("modbus", "server"), ("opcua", "client"), ("opcua", "server")]
every_way = pytest.mark.parametrize(("kind", "role"), WAYS)


def scenario_for(kind, **keys):
    names = plc.MODBUS if kind == "modbus" else plc.OPCUA
    measured = {"channel": names["y"], "calibration": [[0, 0], [1000, 1]]} if kind == "modbus" else names["y"]
    law = {
        "type": kind,
        "measure": "y",
        "setpoint": 1,
        "drive": "u",
        "heartbeat": names["beat"],
        "running": names["on"],
    }
    law |= {"measure_at": measured, "setpoint_at": names["r"], "drive_at": names["u"], "stale_after": 0.5}
    return {
        "plant": {"transfer": {"y": {"u": {"gain": 2, "time_constants": [0.5]}}}},
        "sample": 0.05,
        "duration": 2,
        "controllers": [{key: value for key, value in (law | keys).items() if value is not None}],
        "requirements": [{"signal": "y", "band": 0.05, "from": 1.2}, {"signal": "pace.overruns", "max": 5}],
    }


@contextmanager
def playing(kind, role, fault="none", **keys):
    """The scenario that meets it. The `role` is Plantloop's."""
    port = free_port()
    if (kind, role) == ("opcua", "server"):
        certify(Path(), "ours", "plc", "stranger")
        keys = secured("ours", "plc") | keys
    elif kind == "opcua":
        keys["security"] = "none"
    command = [
        sys.executable,
        plc.__file__,
        kind,
        "server" if role == "client" else "client",
        str(port),
        fault,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        try:
            port = int(program.stdout.readline()) if role == "client" else port
            place = {"port": port} if kind == "modbus" else {"url": f"opc.tcp://127.0.0.1:{port}"}
            yield scenario_for(kind, role=role, **place, **keys)
        finally:
            program.kill()


@pytest.mark.parametrize(("kind", "role"), [WAYS[0], *(pytest.param(*way, marks=long) for way in WAYS[1:])])
def test_a_plc_controls_the_plant_in_real_time(here, kind, role):
    with playing(kind, role) as scenario:
        result = run(scenario)
    assert result.passed, result.problems
    assert_allclose(result.trace["y"], 1 - np.exp(-4 * result.trace.time), atol=0.15)
    assert result.wall_time > 2


@long
def test_runs_take_turns_at_one_plc_and_each_finds_it_reset(here):
    with playing("modbus", "client") as scenario:
        write("plc.yaml", repr(scenario | {"format": 2, "cases": {"a": {}, "b": {}}}))
        assert cli("run", "plc.yaml", "-j", "2", "--out", "out").returncode == 0
    for case in "ab":  # with its integral left over, it would start at 1.5
        assert np.genfromtxt(f"out/plc.{case}/trace.csv", delimiter=",", names=True)["u"][0] < 1.3


@long
def test_a_plc_that_dies_during_an_audit_catches_no_mutant(here):
    with playing("modbus", "client", "dies after a run", patience=0.1) as scenario:
        write(
            "plc.yaml",
            repr(
                scenario
                | {
                    "format": 2,
                    "duration": 0.3,
                    "requirements": [{"signal": "y", "max": 9}, {"signal": "pace.overruns", "max": 9}],
                }
            ),
        )
        assert cli("audit", "plc.yaml").returncode == 3


@long
def test_a_password_that_is_refused_is_written_nowhere(here):
    write("plc.yaml", repr(scenario_for("opcua", security="none")))
    for secret in ("password=HUNTER2", "url=opc.tcp://lab:HUNTER2@127.0.0.1:1"):
        done = cli("run", "plc.yaml", "--set", f"controllers[0].{secret}", "--out", "out")
        written = [path.read_text() for path in Path("out").rglob("*") if path.is_file()]
        assert (done.returncode, len(written) > 3) == (2, True)
        assert "HUNTER2" not in "".join([done.stdout, done.stderr, *written])


@long
def test_a_wrong_plc_fails(here):
    with playing("modbus", "server", "reversed") as scenario:
        assert (
            run(scenario | {"duration": 0.5, "requirements": [{"signal": "y", "min": -0.1}]}).verdict
            == "fail"
        )


@long
@every_way
@pytest.mark.parametrize("fault", ["dies", "freezes"])
def test_a_plc_that_stops_is_an_error_although_the_plant_stays_in_bounds(here, kind, role, fault):
    with playing(kind, role, fault) as scenario:
        result = run(scenario | {"requirements": [{"signal": "y", "max": 9}]})
    assert result.verdict == "error"
    assert ("is lost" if fault == "dies" else "has stood still") in result.error
    assert 0.3 < result.trace.time[-1] < 1.5


@long
def test_a_plc_that_stops_just_before_the_end_is_an_error_too(here):
    with playing("modbus", "client", "freezes", stale_after=1) as scenario:
        result = run(scenario | {"duration": 1, "requirements": [{"signal": "y", "max": 9}]})
    assert (result.trace.time[-1], result.verdict) == (1, "error")
    assert "failed at the end" in result.error


@long
@pytest.mark.parametrize("kind", ["modbus", "opcua"])
def test_a_command_that_was_never_written_is_not_taken_for_zero(here, kind):
    with playing(kind, "server", "idle") as scenario:
        assert "there is no command at" in run(scenario).error


@long
def test_our_server_refuses_a_client_with_another_certificate(here):
    with playing("opcua", "server", peer_certificate="stranger.der", patience=5) as scenario:
        assert "its certificate is not peer_certificate" in run(scenario).error


@long
@pytest.mark.parametrize("version", [1, 2])
def test_an_overrun_fails_in_either_format(here, version):
    write("slow.py", "import time\ndef law(t, measured):\n    time.sleep(0.12 * (t == 0.25))\n    return [0]")
    with playing("modbus", "client") as scenario:
        scenario["controllers"].append({"type": "python", "use": "slow.py:law", "drive": "spare"})
        result = run(
            scenario | {"format": version, "duration": 0.5, "requirements": [{"signal": "y", "max": 9}]}
        )
    assert (result.verdict, [doubt.name for doubt in result.doubts]) == ("fail", ["late"])


def test_no_plc_is_an_error_and_servers_listen_on_loopback(here):
    port = free_port()
    assert (
        f"127.0.0.1:{port}: it does not take a connection"
        in run(scenario_for("modbus", port=port, patience=0.1)).error
    )
    unheard = run(scenario_for("modbus", port=port, role="server", patience=0.1)).error
    assert f"127.0.0.1:{port}: it has given no heartbeat at holding 12" in unheard
    with pytest.raises(InputError, match="a PLC runs in real time"):
        run(scenario_for("modbus", port=port), speed=10)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("modbus", {"heartbeat": None}, 'the key "heartbeat" is missing'),
        ("modbus", {"setpoint_at": None}, "setpoint_at needs a channel for each of setpoint"),
        ("modbus", {"heartbeat": "holding 11"}, "heartbeat: it overlaps with a channel of drive_at"),
        ("modbus", {"measure_at": "input 0"}, r"measure_at\[0\]: Modbus cannot write to the table input"),
        ("modbus", {"role": "server", "drive_at": "input 0"}, r"drive_at\[0\]: Modbus cannot write"),
        ("modbus", {"drive_at": "holding 10 float"}, 'Did you mean "float'),
        ("modbus", {"host": "plc:502"}, "The port has a key of its own"),
        ("modbus", {"heartbeat": "coil 9"}, "it must be a counter"),
        ("opcua", {"security": "none", "heartbeat": "ns=99999;i=1"}, "expected the id of a node"),
        ("opcua", {"security": "none", "heartbeat": "ns=2;g=zz"}, "expected the id of a node"),
        ("opcua", {}, "a secured connection needs certificate, private_key, peer_certificate"),
        ("opcua", {"security": "none", "heartbeat": "Beat"}, "expected the id of a node"),
        ("opcua", {"security": "none", "role": "server", "heartbeat": "ns=3;i=1"}, "in namespace 2"),
    ],
)
def test_a_mistake_is_placed(kind, keys, message):
    with pytest.raises(InputError, match=message):
        load(scenario_for(kind, **keys))
