from contextlib import closing

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPWMPin

from devices import TcLabDevice
from plantloop.hil import BoardError
from rigs import station_of

HEATER = {"power": {"board": "kit", "channel": "Q1", "limits": [0, 100]}}
SENSORS = {name: {"board": "kit", "channel": name, "valid": [0, 120]} for name in ("T1", "T2")}


def test_a_tclab_that_restarts_when_it_is_opened(here):
    with closing(TcLabDevice(booting=3)) as kit:
        kit.values.update(Q2=80, T1=25.16, T2=30.0)
        boards = {"kit": {"type": "tclab", "options": kit.options | {"max_power": [150, 50]}}}
        with station_of(boards, HEATER, SENSORS) as station:
            station.write({"power": 33.333})
            assert [kit.values[name] for name in ("Q1", "Q2", "P1", "P2")] == [33.33, 0, 150, 50]
            assert (station.read(), station.applied) == ([25.16, 30.0], {"power": 33.33})
            kit.values["Q1"] = 0
            with pytest.raises(BoardError, match=r"its Q1 reads back as 0, not 33\.33"):
                station.read()


@pytest.mark.long
def test_the_kits_own_library_gets_on_with_our_stand_in_for_its_firmware(monkeypatch):
    from tclab import tclab

    with closing(TcLabDevice()) as kit:
        monkeypatch.setattr(tclab, "find_arduino", lambda port: (kit.cable.near, "Arduino Uno"))
        with tclab.TCLab() as lab:
            lab.P1 = 150
            assert (lab.Q1(120), lab.Q2(12.5), lab.scan(), kit.values["P1"]) == (
                100,
                12.5,
                (21, 21, 100, 12.5),
                150,
            )


def test_a_port_that_is_not_there(here):
    with station_of({"kit": {"type": "tclab", "options": {"serial": "absent"}}}, HEATER, {}) as station:
        assert station.failure == "the board kit (tclab at absent): there is no such port. Is it plugged in?"


@pytest.fixture
def pins(monkeypatch, here):
    monkeypatch.setattr(Device, "pin_factory", MockFactory(pin_class=MockPWMPin))
    return Device.pin_factory.pin


def test_a_relay_that_is_on_at_a_low_level_never_sees_one_on_the_way_to_its_safe_state(pins):
    pins(17).drive_high()  # as its pull-up resistor does
    pins(17).clear_states()
    inputs = {"pump": {"board": "pi", "channel": "pin 17", "invert": True}}
    with station_of({"pi": {"type": "gpio"}}, inputs, {}) as station:
        assert (pins(17).function, {state for _, state in pins(17).states}) == ("output", {1})
        station.write({"pump": 1})
        assert pins(17).state == 0


def test_pwm_reaches_each_whole_per_cent_and_a_pin_reads_as_its_level(pins):
    inputs = {
        "fan": {"board": "pi", "channel": "pwm 18", "limits": [0, 100], "calibration": [[0, 0], [1, 100]]}
    }
    outputs = {
        pull: {"board": "pi", "channel": f"pin {pin} {pull}"}
        for pin, pull in ((5, "pull-up"), (6, "pull-down"))
    }
    with station_of({"pi": {"type": "gpio", "options": {"frequency": 250}}}, inputs, outputs) as station:
        for duty in range(101):
            station.write({"fan": min(duty + 0.3, 100)})
            assert int(pins(18).state * 100) == duty == pytest.approx(station.applied["fan"])  # as for lgpio
        assert (pins(18).frequency, station.read()) == (250, [1, 0])
        pins(5).drive_low(), pins(6).drive_high()
        assert station.read() == [0, 1]
