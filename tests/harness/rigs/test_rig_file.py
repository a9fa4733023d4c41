import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import InputError
from plantloop.harness import load
from plantloop.harness.rigs.rig_file import SHIPPED_RIG, RigFile
from plantloop.harness.rigs.virtual import EmulatedBoards
from plantloop.harness.scenario.loading import case_of
from plantloop.hil.emulator.bus import Wire
from plantloop.hil.equipment import claim
from plantloop.hil.rig import Scale
from plantloop.hil.station import Station
from rigs import RIG, write_project
from support import cli, write

DRIVER = """
from plantloop.hil import Board

class Printer(Board):
    relays, dacs, adcs, dac_volts, adc_volts = [1, 2], [0], [0], (0, 10), (0, 10)

    def __init__(self, address, label):
        self.label = label

    def write_relays(self, states):
        print(self.label, *(int(on) for on in states.values()))

    def write_dac(self, channel, volts):
        print(self.label, volts, "V")
"""
OWN = """
format: 1
boards:
  a: {type: "driver.py:Printer", options: {label: a}}
  b: {type: "driver.py:Printer", options: {label: b}}
inputs:
  open: {board: a, relay: 1}
  closed: {board: a, relay: 2, invert: true}
  other: {board: b, relay: 1}
  flow: {board: b, dac: 0, gain: 2, calibration: [[2, 0], [10, 100]], limits: [0, 100], safe: 25}
outputs: {level: {board: a, adc: 0, valid: [0, 9]}}
"""


def test_the_shipped_rig_is_the_thesiss():
    rig = RigFile(SHIPPED_RIG).rig()
    assert [mount.driver for mount in rig.boards.values()] == ["RELAYplate", "DAQCplate", "DAQCplate"]
    assert [channel.kind for channel in rig.inputs] == ["relay"] * 4 + ["dac"] * 4
    scales = {channel.name: channel.scale for channel in (*rig.inputs, *rig.outputs)}
    assert scales["product_flow"].volts_for(1) == pytest.approx(10 / 5 / 2.5)
    assert scales["tank_pressure"].value_at(2) == pytest.approx(2 * 2.5 * 0.6)


@given(
    st.lists(st.integers(-50, 50), min_size=2, max_size=5, unique=True),
    st.sampled_from([1, -1]),
    st.floats(-9, 9),
)
def test_a_calibration_goes_through_its_points_and_both_ways(values, way, volts):
    scale = Scale(range(len(values)), sorted(values)[::way])
    assert [scale.value_at(point) for point in scale.volts] == list(scale.values)
    assert scale.volts_for(scale.value_at(volts)) == pytest.approx(volts, abs=1e-9)


def test_another_board_needs_only_a_small_driver(here, capsys):
    write("driver.py", DRIVER)
    station = Station(RigFile(write("rig.yaml", OWN)).rig())
    assert station.make_safe() is None
    assert capsys.readouterr().out.splitlines() == ["a 0 1", "b 0", "b 2.0 V"]
    station.write({"open": 0, "closed": 0, "other": 1, "flow": 25})
    station.write({"open": 1, "closed": 0, "other": 0, "flow": 25})
    assert capsys.readouterr().out.splitlines() == ["b 1", "b 0", "a 1 1"]  # break before make
    station.write({"open": 0, "closed": 0, "other": 1, "flow": 25})
    station.write({"open": 0, "closed": 1, "other": 0, "flow": 25})
    assert capsys.readouterr().out.splitlines()[2:] == ["b 0", "a 0 0"]  # by valve, and not by coil
    with pytest.raises(RuntimeError, match=r"the board a .* the driver has no read_adc"):
        station.read()


def test_a_driver_that_waits_for_ever_does_not_keep_the_other_boards_from_their_safe_state(here, capsys):
    write(
        "driver.py",
        DRIVER.replace(
            "        print(self.label, *",
            "        import time; time.sleep(99 * (self.label == 'a'))\n        print(self.label, *",
        ),
    )
    assert (
        "its driver has not returned in 0.5 s" in Station(RigFile(write("rig.yaml", OWN)).rig()).make_safe()
    )
    assert capsys.readouterr().out.splitlines() == ["b 0", "b 2.0 V"]


def test_a_board_whose_connection_died_is_closed_and_opened_until_it_is_safe(here, capsys):
    plugged = """
    def __init__(self, address, label):
        self.label, self.plug = label, open(label).read()

    def check(self):
        assert open(self.label).read() == self.plug

    def close(self):
        print(self.label, "closed")
    """
    write("driver.py", DRIVER + plugged)
    write("a", "1"), write("b", "1")
    station = Station(RigFile(write("rig.yaml", OWN)).rig())
    assert station.make_safe() is None
    write("b", "2")
    assert (station.make_safe(), capsys.readouterr().out.count("b closed")) == (None, 1)
    Path("b").unlink()
    assert ["the board b" in station.make_safe() for _ in range(2)] == [True, True]
    write("b", "3")
    assert (station.make_safe(), capsys.readouterr().out.splitlines()[-2:]) == (None, ["b 0", "b 2.0 V"])


def test_a_driver_with_no_close_goes_on_if_a_new_one_cannot_have_its_port(here, capsys):
    exclusive = """
    def __init__(self, address, label):
        self.label = label
        open(label, "x").close()

    def write_dac(self, channel, volts):
        print(open("cable").read(), volts)
    """
    write("driver.py", DRIVER + exclusive)
    station = Station(RigFile(write("rig.yaml", OWN)).rig())
    assert "cable" in station.make_safe()
    write("cable", "mended")
    assert (station.make_safe(), capsys.readouterr().out.splitlines()[-1]) == (None, "mended 2.0")


def test_with_no_agent_the_safe_command_writes_to_the_boards_here(here):
    write("driver.py", DRIVER)
    write("rig.yaml", OWN)
    done = cli("rig", "safe")
    assert (done.returncode, done.stdout.splitlines()[1:4]) == (0, ["a 0 1", "b 0", "b 2.0 V"])
    write("driver.py", DRIVER.replace('print(self.label, volts, "V")', "raise OSError('no reply')"))
    done = cli("rig", "safe", "--direct")
    assert (done.returncode, done.stdout.splitlines()) == (3, ["a 0 1", "b 0"])
    assert "MAY NOT BE SAFE" in done.stderr


@pytest.mark.parametrize(
    ("fault", "flags", "said"),
    [
        (("power", "analog", 2.0), [], "has a supply of only 2.00 V"),
        (("power", "analog", 3.5), ["-O"], "its supply of 3.50 V is too low to give 4.000 V"),
        (("unplug", "analog"), [], "the board analog (DAQCplate at address 1): it does not answer"),
        (("unplug", "analog"), ["-O"], "the board analog (DAQCplate at address 1): it does not answer"),
    ],
)
def test_the_traps_of_the_vendors_library(here, fault, flags, said):
    """Its import would never return, its count would overflow, and its checks vanish under -O."""
    write_project(here, rig=RIG.replace("limits: [0, 3], start: 0.5, safe: 2", "limits: [0, 4], safe: 4"))
    with ExitStack() as cleanup:
        boards = EmulatedBoards(
            case_of(load("vessel.yaml"), None), RigFile(Path("rig.yaml")).rig(), 2, cleanup
        )
        cleanup.callback((wire := Wire(boards.emulation.port)).close)
        wire.ask(*fault)
        code = f"""
from pathlib import Path
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.hil.emulator.bus import Emulated
from plantloop.hil.timing import WallClock
from plantloop.hil.station import Station
boards = Emulated({boards.emulation.port}, WallClock(), 0)
print(Station(RigFile(Path("rig.yaml")).rig(), equipment=boards).make_safe())
"""
        done = subprocess.run(
            [sys.executable, *flags, "-c", code], capture_output=True, text=True, timeout=60, check=True
        )
    assert said in done.stdout


def test_only_one_process_gets_the_bus(here):
    claim(Path("bus.lock"))
    with pytest.raises(RuntimeError, match="another process owns the boards"):
        claim(Path("bus.lock"))


def test_keys_are_private_and_never_replaced(here):
    assert cli("rig", "keygen").returncode == 0
    secret = Path("keys/host.key_secret")
    before = secret.read_bytes()
    assert secret.stat().st_mode & 0o777 == 0o600
    assert cli("rig", "keygen", "host").returncode == 2
    assert (secret.read_bytes(), Path("keys/.gitignore").read_text()) == (before, "*.key_secret\n")
    write("rig.yaml", SHIPPED_RIG.read_text())
    secret.write_text('public-key = "short"')
    with pytest.raises(InputError, match=r"link.client_key: .*host.key_secret: it is not a key file"):
        RigFile(Path("rig.yaml")).address()


def test_the_unit_keeps_an_odd_path_as_one_word(here):
    folder = 'my "rig" 100% $HOME'
    assert cli("rig", "init", "--dir", folder).returncode == 0
    unit = Path(folder, "plantloop-rig.service").read_text()
    assert f'rig serve "{Path.cwd()}/my \\x22rig\\x22 100%% $$HOME/rig.yaml"\n' in unit
    assert "WatchdogSec=" in unit
    assert "\nKillMode=control-group\n" in unit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2\nnew: 1", "rig.yaml:1: format: this file is in format 2"),
        ("format: 1", "", 'the key "format" is missing'),
        ("RELAYplateGEN", "RelayPlat", r'rig.yaml:5: boards.valves.type: .* Did you mean "RELAYplate"'),
        ("address: 2", "address: 8", "an address from 0 to 7"),
        ("relay: 3", "relay: 8", "rig.yaml:9: inputs.drain.relay: the board valves has no relay 8"),
        ("relay: 3", "relay: 1", "fill is on valves, relay 1 already"),
        ("relay: 3", "relay: 3, dac: 0", "one of the keys relay and dac"),
        ("relay: 3", "relay: 3, gain: 2", "gain does not go with relay"),
        ("board: valves, relay: 3", "board: valve, relay: 3", 'no board "valve"'),
        ("gain: 2.5, ", "", "6 bar is 7.5 V at the board, which spans 0 to 4.095 V.* an amplifier"),
        ("divider: 2.5, ", "", "outputs.p.valid: 7.5 bar is 9.375 V at the board.* a divider"),
        ("limits: [0, 3], ", "", "an analog output needs  limits"),
        ("valid: [0.2, 7.5], ", "", "a sensor needs  valid"),
        ("safe: 2", "safe: 5", "safe is 5, outside the limits"),
        ("[[0, 0], [10, 8]], valid", "[[0, 0], [5, 9], [10, 8]], valid", "only rise or only fall"),
        ("[[fill, drain]]", "[[fill, drian]]", r'forbidden\[0\]: no relay input "drian"'),
        ("[[fill, drain]]", "[{fill: false}]", "in its safe state, the rig forbids fill off"),
        ("signal: p, max", "signal: q, max", r'trips\[0\].signal: no output "q"'),
        ("signal: p, max: 6", "signal: p, max: 60", "it could never act"),
        ("safe: 2", "safe: on", r"inputs.back.safe: expected a number"),
        ("signal: door, max: 0", "signal: door", "it needs min or max"),
    ],
)
def test_a_mistake_in_a_rig_file_is_placed(here, old, new, message):
    assert old in RIG
    write_project(here, rig=RIG.replace(old, new))
    with pytest.raises(InputError, match=message):
        RigFile(Path("rig.yaml")).rig()
