"""Each fault is injected while a valve is open, and the boards are watched. The times are the docs'.

Pi-Plates are emulated beneath their library. Other equipment is a device at the end of a cable.
"""

import json
import os
import signal
import socket
from contextlib import closing

import pytest

from equipment import KINDS
from plantloop.harness import load, run
from rigs import TIMEOUT, ServedRig, within, write_project
from support import cli, write

AT_ONCE, REPLACED, REOPENED = 1.0, 2.0, 5.0


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


on_all_boards = pytest.mark.parametrize("rig", [1, *map(long, (2, *KINDS))], indirect=True)
on_all_equipment = pytest.mark.parametrize("rig", [1, *map(long, KINDS)], indirect=True)


def ends_as_an_error(rig, host, cause):
    said = host.communicate(timeout=30)[0]
    result = json.loads((rig.folder / "out/vessel/result.json").read_text())
    assert (host.returncode, result["verdict"]) == (3, "error"), said
    assert cause in result["error"]
    assert result["samples"] >= 3
    assert len((rig.folder / "out/vessel/trace.csv").read_text().splitlines()) == result["samples"] + 1
    assert "Traceback" not in said
    return result["error"]


@on_all_boards
def test_the_rig_is_safe_at_the_start_and_after_a_run(rig):
    assert rig.is_safe()
    result = run(
        load(rig.folder / "vessel.yaml", {"duration": 2, "controllers": []}), rig=rig.folder / "rig.yaml"
    )
    assert result.passed, result.problems
    assert result.trace["p"][2] != result.trace["p"][0]
    assert rig.is_safe()


@on_all_equipment
def test_a_killed_controller(rig):
    with rig.running() as host:
        pids = set()
        within(2, lambda: pids.update((rig.folder / "controller.pid").read_text().split()) or pids)
        os.kill(int(pids.pop()), signal.SIGKILL)
        within(AT_ONCE, rig.is_safe)
        ends_as_an_error(rig, host, "the run crashed (Killed)")
    within(2, lambda: "the host was lost" in rig.log)


@on_all_equipment
def test_a_killed_host(rig):
    with rig.running() as host:
        host.kill()
        within(AT_ONCE, rig.is_safe)


@on_all_equipment
def test_ctrl_c_on_the_host(rig):
    with rig.running() as host:
        host.send_signal(signal.SIGINT)
        within(AT_ONCE, rig.is_safe)
        ends_as_an_error(rig, host, "interrupted")


@on_all_equipment
def test_a_host_that_goes_silent(rig):
    """Its connection stays open, as when a cable is pulled."""
    with rig.running() as host:
        pids = set()
        within(2, lambda: pids.update((rig.folder / "controller.pid").read_text().split()) or pids)
        os.kill(pid := int(pids.pop()), signal.SIGSTOP)
        try:
            within(TIMEOUT + AT_ONCE, rig.is_safe)
        finally:
            os.kill(pid, signal.SIGCONT)
        assert host.wait(30) == 3


@on_all_equipment
def test_a_controller_that_hangs(rig):
    write(
        rig.folder / "hangs.py",
        "import time\ndef law(t, measured):\n    time.sleep(4 * (t == 4))\n    return [0.2]",
    )
    with rig.running("--set", "controllers[0].use=hangs.py:law") as host:
        within(0.4 + 4 * 0.4 + TIMEOUT + AT_ONCE, rig.is_safe)
        ends_as_an_error(rig, host, "the controller has not answered in time")


@on_all_boards
@pytest.mark.parametrize(
    ("how", "allowed", "cause"), [("SIGKILL", REPLACED, "died"), ("SIGSTOP", TIMEOUT + REPLACED, "hung")]
)
def test_a_dead_or_hung_sequencer(rig, how, allowed, cause):
    with rig.running() as host:
        os.kill(rig.sequencer, getattr(signal, how))
        within(allowed, rig.is_safe)
        assert "It is in its safe state" in ends_as_an_error(rig, host, f"the sequencer {cause}")


@pytest.mark.parametrize(
    ("rig", "fault", "idle"),
    [(1, "unplug", 0), (1, "unplug", 255), (2, "unplug", 0)]
    + [long(kind, "mute", 0) for kind in KINDS]
    + [long(kind, "unplug", 0) for kind in KINDS if kind != "modbus-rtu"],  # on whose line the two are alike
    indirect=["rig"],
)
@pytest.mark.parametrize("board", ["analog", "valves"])
def test_a_lost_or_silent_board(rig, fault, idle, board):
    others = rig.not_on(board)
    with rig.running() as host:
        rig.boards.ask(fault, board, idle)
        within(AT_ONCE, lambda: rig.is_safe(*others))
        error = ends_as_an_error(rig, host, f"the rig stopped: the board {board}")
    assert "MAY NOT BE SAFE" in error
    assert not rig.is_safe()
    rig.boards.ask("mend")
    within(REOPENED if hasattr(rig, "devices") else AT_ONCE, rig.is_safe)
    assert f"the board {board}" in rig.reset()


@pytest.mark.parametrize(
    ("rig", "fault", "cause"),
    [
        (1, ("force", "p", 0), "p reads 0 bar (analog, adc 5), outside its valid range"),
        (2, ("force", "p", 20), "outside its valid range"),
        (1, ("force", "p", 6.5), "the trip overpressure: p is 6.496 bar"),
        (2, ("force", "door", 1), "the trip open door"),
        (1, ("power", "analog", 5), "has changed by itself"),
        (1, ("power", "valves", 5), "its relays read back as 00000000"),
        *(long(kind, ("force", "p", 0), "outside its valid range") for kind in KINDS),
        *(long(kind, ("force", "p", 6.5), "the trip overpressure: p is 6.5 bar") for kind in KINDS),
        *(long(kind, ("force", "door", 1), "the trip open door") for kind in KINDS),
        *(long(kind, ("power", "analog", 5), "reads back as 0, not") for kind in KINDS),
        long("tclab-gpio", ("power", "valves", 5), "reads back as 0, not"),
    ],
    indirect=["rig"],
)
def test_a_bad_reading_a_trip_and_a_board_that_lost_power(rig, fault, cause):
    with rig.running() as host:
        rig.boards.ask(*fault)
        within(AT_ONCE, rig.is_safe)
        assert "It is in its safe state" in ends_as_an_error(rig, host, cause)
    assert cause in rig.reset()


@pytest.mark.parametrize("rig", [2], indirect=True)
def test_a_wrong_checksum(rig):
    with rig.running() as host:
        rig.boards.ask("garble", "analog", 1)
        before = len(rig.boards.ask("switches"))
        within(5, lambda: len(rig.boards.ask("switches")) > before + 2)  # one alone is asked for again
        rig.boards.ask("garble", "analog")
        within(AT_ONCE, rig.is_safe)
        ends_as_an_error(rig, host, "garbled")


@pytest.mark.parametrize("rig", [*map(long, KINDS[1:])], indirect=True)
def test_answers_that_are_damaged_on_the_cable(rig):
    """Modbus TCP leaves that to TCP."""
    with rig.running() as host:
        rig.boards.ask("garble", "analog")
        within(AT_ONCE, lambda: rig.is_safe(*rig.not_on("analog")))
        ends_as_an_error(rig, host, "the rig stopped: the board analog")


@pytest.mark.parametrize("board", ["valves", "analog"])
def test_a_board_that_is_missing_as_a_new_sequencer_starts_is_made_safe_when_it_returns(own_rig, board):
    with own_rig.running() as host:
        own_rig.boards.ask("unplug", board)
        os.kill(own_rig.sequencer, signal.SIGKILL)
        within(10, lambda: "has taken its place" in own_rig.log)
        own_rig.boards.ask("mend")
        within(REPLACED, own_rig.is_safe)
        ends_as_an_error(own_rig, host, "MAY NOT BE SAFE")


def test_a_failed_safe_state_is_reported_even_if_the_controller_failed_first(rig):
    law = f"""
        from plantloop.hil.emulator.bus import Wire

        def law(time, measured):
            Wire({rig.port}).ask("unplug", "valves")
            raise ValueError("a bug")
    """
    write(rig.folder / "broken.py", law)
    result = run(
        load(rig.folder / "vessel.yaml", {"controllers[0].use": "broken.py:law"}), rig=rig.folder / "rig.yaml"
    )
    assert "a bug" in result.error
    assert "MAY NOT BE SAFE" in result.error


def test_a_rig_that_has_tripped_never_opens_a_valve(rig):
    rig.boards.ask("force", "door", 1)
    before = rig.boards.ask("switches")
    result = run(load(rig.folder / "vessel.yaml"), rig=rig.folder / "rig.yaml")
    assert "the trip open door" in result.error
    assert rig.boards.ask("switches") == before


@on_all_equipment
def test_the_safe_command(rig):
    with rig.running() as host:
        done = cli("rig", "safe", rig.folder / "rig.yaml")
        assert (done.returncode, rig.is_safe()) == (0, True)
        ends_as_an_error(rig, host, "the rig was told to go to its safe state")
    assert "told to go" in rig.reset()


@pytest.mark.parametrize("how", ["SIGKILL", pytest.param("SIGTERM", marks=pytest.mark.long)])
def test_systemd_ends_the_sequencer_along_with_the_agent(own_rig, how):
    with own_rig.running():
        own_rig.agent.send_signal(getattr(signal, how))
        os.kill(own_rig.sequencer, signal.SIGTERM)
        within(AT_ONCE, own_rig.is_safe)


@pytest.mark.parametrize(
    ("own_rig", "how"),
    [(1, how) for how in ("SIGINT", "SIGTERM", "SIGKILL", "SIGSTOP")]
    + [long(kind, how) for kind in KINDS for how in ("SIGTERM", "SIGKILL", "SIGSTOP")],
    indirect=["own_rig"],
)
def test_an_agent_that_is_stopped_killed_or_hung(own_rig, how):
    with own_rig.running() as host:
        assert os.getpgid(own_rig.sequencer) != os.getpgid(
            own_rig.agent.pid
        )  # so Ctrl-Z stops only the agent
        own_rig.agent.send_signal(getattr(signal, how))
        try:
            within(AT_ONCE + TIMEOUT * (how == "SIGSTOP"), own_rig.is_safe)
        finally:
            own_rig.agent.send_signal(signal.SIGCONT)
        causes = {"SIGKILL": "the link to the rig", "SIGSTOP": "the rig"}
        ends_as_an_error(own_rig, host, causes.get(how, "the agent was stopped"))


def test_systemd_is_told_that_the_agent_is_ready_and_alive(here):
    write_project(here)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0plantloop-test-{os.getpid()}")
        systemd.settimeout(10)
        with closing(ServedRig(here, environment={"NOTIFY_SOCKET": f"@plantloop-test-{os.getpid()}"})):
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
