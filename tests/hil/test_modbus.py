"""The Modbus driver against pymodbus's server, with pymodbus's own conversions and Debian's mbpoll as the judges."""

import os
import re
import shutil
import struct
import subprocess
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from devices import ModbusDevice
from plantloop.hil import BoardError
from plantloop.hil.drivers.registers import register_at, requests_for
from rigs import station_of

NUMBERS = {
    "holding 0": 65535,
    "holding 1 int16": -32768,
    "holding 2 uint32": 4_000_000_001,
    "holding 4 int32 low-first": -2_000_000_003,
    "holding 6 float32": -1.5,
    "holding 8 float32 low-first": 1234.5625,
    "holding 10 float64": 0.1,
    "holding 14 float64 low-first": -1e100,
    "coil 3": 1,
    "coil 4": 0,
    "coil 17": 1,
}


@pytest.fixture(params=["tcp", "rtu"])
def device(request, here):
    with closing(ModbusDevice(is_serial=request.param == "rtu")) as found:
        yield found


def rig_on(device, inputs=(), outputs=(), **options):
    def wire(channel, key):
        span = register_at(channel).span
        return {"board": "io", "channel": channel} | ({} if span is bool else {key: [span[0], span[-1]]})

    boards = {"io": {"type": "modbus", "options": device.options | options}}
    return station_of(
        boards, {c: wire(c, "limits") for c in inputs}, {f"read {c}": wire(c, "valid") for c in outputs}
    )


def test_every_type_and_word_order_is_written_and_read(device):
    sensors = {
        c.replace("holding", "input").replace("coil", "discrete"): value for c, value in NUMBERS.items()
    }
    for channel, value in sensors.items():
        device.put(channel, value)
    with rig_on(device, NUMBERS, sensors) as station:
        station.write(NUMBERS)
        assert {channel: device.get(channel) for channel in NUMBERS} == NUMBERS
        assert station.read() == list(NUMBERS.values())


@pytest.mark.long
def test_mbpoll_agrees(device):
    if not shutil.which("mbpoll"):
        (pytest.fail if os.environ.get("PLANTLOOP_NEEDS_MBPOLL") else pytest.skip)("No mbpoll")

    def mbpoll(kind, address, *more):
        line = (
            ["-m", "rtu", "-P", "none"] if "serial" in device.options else ["-p", str(device.options["port"])]
        )
        flags, values = [x for x in more if x == "-B"], [str(x) for x in more if x != "-B"]
        command = ["mbpoll", *line, "-0", "-1", "-t", kind, "-r", str(address), *flags]
        done = subprocess.run(
            [*command, device.options.get("serial", "127.0.0.1"), "--", *values],
            capture_output=True,
            text=True,
            check=True,
        )
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]

    mbpoll("4:float", 40, "-B", 98.25), mbpoll("4:int", 42, -123456), mbpoll("0", 44, 1)
    with rig_on(device, NUMBERS, ["holding 40 float32", "holding 42 int32 low-first", "coil 44"]) as station:
        station.write(NUMBERS)
        assert station.read() == [98.25, -123456, 1]
    assert mbpoll("4", 0) + mbpoll("4:int", 4) + mbpoll("4:float", 6, "-B") == [65535, -2_000_000_003, -1.5]
    assert mbpoll("4:float", 8) + mbpoll("0", 3) + mbpoll("0", 4) == [
        pytest.approx(1234.5625, abs=0.01),
        1,
        0,
    ]


def test_a_boards_word_order_holds_unless_a_channel_has_its_own(device):
    channels = ["holding 0 float32", "holding 2 float32 high-first"]
    with rig_on(device, channels, word_order="low-first") as station:
        station.write(dict.fromkeys(channels, 1.0))  # which is 3F80 0000 in IEEE 754
        assert [device.get(f"holding {i}") for i in range(4)] == [0, 0x3F80, 0x3F80, 0]


def test_a_whole_number_is_applied_as_it_was_rounded(device):
    with rig_on(device, ["holding 0"]) as station:
        station.write({"holding 0": 0.4})
        assert station.applied == {"holding 0": 0}


def test_a_refused_address_says_how_addresses_count_and_keeps_no_other_from_its_safe_value(device):
    device.put("holding 5", 77)
    with rig_on(device, ["holding 40001", "holding 5"]) as station:
        assert re.search(r"refuses holding 40001: .* 40001 is  holding 0", station.failure)
    assert device.get("holding 5") == 0


def test_a_refused_coil_keeps_no_other_from_its_safe_state(device):
    inputs = {
        "odd": {"board": "io", "channel": "coil 4000"},
        "burner": {"board": "io", "channel": "holding 5 bool"},
    }
    device.put("holding 5", 1)
    with station_of({"io": {"type": "modbus", "options": device.options}}, inputs, {}) as station:
        assert ("refuses coil 4000" in station.failure, device.get("holding 5")) == (True, 0)


@pytest.mark.parametrize("read_back", [True, False])
def test_an_output_that_another_master_has_changed(device, read_back):
    with rig_on(device, ["holding 5"], read_back=read_back) as station:
        device.put("holding 5", 77)
        if read_back:
            with pytest.raises(BoardError, match="its holding 5 reads back as 77, not 0"):
                station.check()
        else:
            station.check()
        device.cable.state = "mute"
        with pytest.raises(BoardError, match="does not answer"):
            station.check()


def test_two_devices_share_a_serial_line_and_one_damaged_answer_is_asked_for_again(here):
    with closing(ModbusDevice(is_serial=True)) as device:
        boards = {
            f"u{unit}": {"type": "modbus", "address": unit, "options": device.options} for unit in (1, 7)
        }
        inputs = {name: {"board": name, "channel": "holding 0", "limits": [0, 9]} for name in boards}
        with station_of(boards, inputs, {}) as station:
            device.cable.garbled = 1
            station.write({"u1": 3, "u7": 4})
            assert (device.cable.garbled, device.get("holding 0", 1), device.get("holding 0", 7)) == (0, 3, 4)


@given(st.sets(st.integers(0, 150), min_size=1), st.sampled_from(["uint16", "float32", "float64"]))
def test_requests_hold_each_number_whole_and_nothing_else(places, kind):
    size = struct.calcsize({"uint16": "H", "float32": "f", "float64": "d"}[kind]) // 2
    registers = [register_at(f"input {size * place} {kind}") for place in {*places, *range(60, 130)}]
    requests = [addresses for _, addresses in requests_for(registers)]
    assert sorted(at for request in requests for at in request) == sorted(
        at for r in registers for at in r.addresses
    )
    assert all(
        len(request) <= 123 and request.start % size == len(request) % size == 0 for request in requests
    )
