"""What could make a rig's verdict false: the case before, another unit, a late answer, a slow or a wild sensor."""

import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cables import free_port
from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.rigs.units import spelling
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario.setup import Setup
from plantloop.hil import keys
from rigs import ServedRig, within, write_project
from support import ROOT, cli, write

long = pytest.mark.long
READY = {"ready": {"temperature": [19, 21]}}
LATE = "import time\ndef law(t, measured):\n    time.sleep(0.5 * (t == 0.6))\n    return [100 * t + 0.04]"


@pytest.fixture
def bench(here):
    """It gives a function that changes the rig file."""
    shutil.copytree(ROOT / "tests/cases/rig", here, dirs_exist_ok=True)
    for name in ("agent", "host"):
        keys.generate(Path("keys", name))

    def change(old, new):
        text = Path("rig.yaml").read_text()
        assert old in text
        write("rig.yaml", text.replace(old, new))

    change("format: 1\n", f"format: 1\nlink: {{port: {free_port()}}}\n")
    return change


def served(speed=1):
    return closing(ServedRig(Path(), "--speed", str(speed), emulate="heater.yaml"))


def suite(scenario):
    results = Suite(setup=Setup.of("rig.yaml", strict=True)).results(
        [(scenario, name) for name in scenario.cases]
    )
    return {result.case: result for result in results}


def doubts(result):
    return [doubt.name for doubt in result.doubts]


@long
def test_a_weak_case_does_not_pass_on_the_heat_of_the_one_before(bench):
    with served(speed=4):
        strong, weak = suite(load("still-warm.yaml")).values()
    assert (strong.passed, weak.requirements[0].passed, weak.passed, doubts(weak)) == (
        True,
        True,
        False,
        ["start-differs"],
    )
    assert 'as it did for "still-warm.yaml strong", but with temperature at' in weak.doubts[0].message


@long
def test_with_ready_it_waits_for_the_rig_to_cool_and_then_fails(bench):
    with served(speed=50):
        strong, weak = suite(load("still-warm.yaml", READY)).values()
    assert (strong.passed, weak.verdict, doubts(weak)) == (True, "fail", [])
    assert 20.99 < weak.trace["temperature"][0] <= 21
    assert weak.trace["temperature"][-1] == pytest.approx(24 - 3 * np.exp(-0.4), abs=0.02)


@long
def test_pytest_holds_one_start_for_all_its_tests_and_a_case_is_not_compared_with_a_warm_one(bench):
    text = (
        Path("still-warm.yaml")
        .read_text()
        .replace("duration: 20", "duration: 10")
        .replace("28, from: 20", "25, from: 10")
    )
    write("still-warm.yaml", "format: 2\n" + text)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "still-warm.yaml",
        "--plantloop-rig",
        "rig.yaml",
    ]
    with served(speed=4):
        said = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    assert "1 failed, 1 passed" in said
    assert "start-differs" in said


@long
def test_the_emulated_plant_goes_on_between_runs_and_a_wait_has_an_end(bench):
    bench("trips:", "longest_wait: 3 s\ntrips:")
    with served(speed=10) as rig:
        hot = run(load("still-warm.yaml"), "strong", rig="rig.yaml").trace["temperature"][-1]
        ended = time.monotonic()
        result = run(load("still-warm.yaml", READY), "weak", rig="rig.yaml")
        assert "it was not ready within 3 s: temperature is" in result.error
        assert (len(result.trace.time), rig.boards.ask("inputs"), rig.reset()) == (0, {"power": 0}, None)
        time.sleep(2)
        later = run(load("still-warm.yaml", {"duration": 1, "requirements": []}), "weak", rig="rig.yaml")
        rested = -50 * np.log((later.trace["temperature"][0] - 20) / (hot - 20))
        assert 20 < rested < 10 * (time.monotonic() - ended + 1)


@long
def test_ready_on_another_output_excuses_no_warm_start_and_a_trip_acts_during_the_wait(bench):
    write("Heater.mo", Path("Heater.mo").read_text().replace("equation", "  output Real room = 2;\nequation"))
    bench("trips:", "  room: {board: analog, adc: 1, valid: [0, 9]}\ntrips:")
    with served(speed=8) as rig:
        assert doubts(suite(load("still-warm.yaml", {"ready": {"room": [1, 3]}}))["weak"]) == [
            "start-differs"
        ]
        rig.boards.ask("force", "temperature", 70)
        assert "the trip too hot" in run(load("heater.yaml", READY), rig="rig.yaml").error
        assert "too hot" in rig.reset()


@long
def test_an_input_that_is_set_late_in_its_sample_is_a_doubt(bench):
    scenario = late_scenario()
    write("law.py", "import time\ndef law(t, measured):\n    time.sleep(1.2 * (t == 0))\n    return [100]")
    result = run(load(scenario, {"sample": 2, "duration": 2}), rig="virtual:rig.yaml")
    assert (doubts(result), result.passed, result.metrics["rig.late"]) == (["late"], False, 0)
    assert "a requirement on rig.lateness" in result.doubts[0].message


def test_a_simulation_must_start_ready(bench):
    assert run(load("heater.yaml", READY | {"signals.power": 200, "record": ["power"]})).passed
    for ready, message in (
        ({"temperature": [None, 19]}, r"ready.temperature.*: the run starts with temperature at 20 degC"),
        ({"temprature": [19, 21]}, 'Did you mean "temperature"'),
        ({"power": [0, 500]}, 'the plant has no output "power"'),
    ):
        with pytest.raises(InputError, match=message):
            run(load("heater.yaml", {"ready": ready}))


def test_kelvin_do_not_pass_for_celsius(bench):
    done = cli("run", "heater.yaml", "--rig", "virtual:rig-in-kelvin.yaml")
    assert done.returncode == 2
    assert 'temperature is in degC here, but in K on the rig "bench heater"' in " ".join(
        (done.stdout + done.stderr).split()
    )


@long
def test_units_are_compared_with_a_real_rig_before_anything_is_switched_on(bench):
    with served(speed=100) as rig:
        plant = {"transfer": {"temperature": {"power": {"gain": 0.2, "time_constants": [50]}}}}
        with pytest.raises(InputError, match="power is in kW here, but in W"):
            run(
                load("heater.yaml", {"plant": plant | {"units": {"power": "kW", "temperature": "°C"}}}),
                rig="rig.yaml",
            )
        assert "started" not in rig.log
        unsure = run(load("heater.yaml", {"plant": plant | {"units": {"power": "W"}}}), rig="rig.yaml")
        assert unsure.warnings == [
            "only one of the plant and the rig gives a unit, so none was compared, for: temperature"
        ]
        absent = run(load("heater.yaml", {"plant": {"fmu": "absent.fmu"}}), rig="rig.yaml")
        assert "units were not compared" in absent.warnings[0]


def test_the_spellings_of_a_unit():
    same = [
        "degC °C ℃ Celsius",
        "m3/s m^3/s m³/s m**3/sec",
        "N.m N*m N·m",
        "l/min L/min",
        "um µm μm",
        "% percent",
    ]
    assert [len(set(map(spelling, units.split()))) for units in same] == [1] * len(same)
    assert (spelling("deg C"), spelling("kg / s")) == ("degC", "kg/s")
    others = [
        "degC",
        "K",
        "degF",
        "C",
        "mW",
        "MW",
        "W",
        "bar",
        "barg",
        "%",
        "1",
        "m.s",
        "ms",
        "m/s",
        "l/s",
        "l/min",
    ]
    assert len(set(map(spelling, others))) == len(others)


def late_scenario(more=""):
    write("law.py", LATE)
    text = "format: 2\nplant: {modelica: Heater.mo}\nsample: 0.3\nduration: 1.8\n"
    text += "controllers: [{type: python, use: 'law.py:law', drive: power}]\n"
    return write("late.yaml", text + f"requirements:\n  - {{signal: temperature, max: 50}}\n{more}")


@long
def test_a_late_answer_is_a_doubt_and_the_trace_shows_what_was_applied(bench):
    bench("DAQC2plate, address: 0", "modbus")
    bench("dac: 0, gain: 2.5, calibration: [[0, 0], [10, 400]]", "channel: holding 0")
    bench("adc: 0, calibration: [[0, 0], [10, 100]]", "channel: input 0 float32")
    result = run(late_scenario(), rig="virtual:rig.yaml", speed=100)
    assert (result.passed, doubts(result)) == (False, ["late"])
    assert result.trace["power"][:5].round(2).tolist() == [0.04, 30.04, 60.04, 90.04, 120.04]
    assert result.trace["power.applied"][:5].tolist() == [0, 30, 30, 90, 120]

    judged = late_scenario(
        "  - {signal: rig.late, max: 1}\n  - always: abs(power - power.applied) < 1 or time > 1.7"
    )
    result = run(judged, rig="virtual:rig.yaml", speed=100)
    assert ([outcome.passed for outcome in result.requirements], result.doubts) == ([True, True, False], [])
    assert result.requirements[2].time == pytest.approx(0.6)
    assert run(judged).passed  # the same file, in simulation
    early = run(late_scenario("  - {signal: rig.late, max: 0, to: 0.3}"), rig="virtual:rig.yaml", speed=100)
    assert doubts(early) == ["late"]


def test_an_overrun_at_a_given_speed_is_a_doubt(bench):
    assert doubts(run(late_scenario(), speed=3)) == ["late"]


def test_in_simulation_what_is_applied_follows_the_faults_and_the_recipes_delay(here):
    write_project(here)
    changes = {
        "duration": 4,
        "controllers": [],
        "signals": {"t_fill": {"steps": [[1, 0.9]]}, "supply": 5},
        "faults": [{"signal": "supply", "bias": 1, "from": 1}],
        "record": ["t_fill.applied", "supply.applied"],
    }
    trace = run(load("vessel.yaml", changes)).trace
    assert trace["t_fill.applied"].tolist() == [0.2, 0.2, 0.9, 0.9, 0.9]
    assert trace["supply.applied"].tolist() == [5, 5, 6, 6, 6]
    with pytest.raises(InputError, match="known only after each sample"):
        run(load("vessel.yaml", {"controllers[0].measure": ["supply.applied"]}))


CLOCK = """
import pathlib, time
from plantloop.hil import Board

class Clock(Board):
    "It reads the seconds since it was switched on, at the end of a reading that takes a while."
    settable, readable, began = {"switch": bool}, {"clock": (-1, 1000)}, None

    def write_channels(self, values):
        self.began = time.monotonic() if values["switch"] else None

    def read_channels(self, channels):
        self.count = getattr(self, "count", 0) + bool(self.began)
        time.sleep(eval(pathlib.Path("takes").read_text(), {"count": self.count}))
        return [time.monotonic() - self.began if self.began else 0]
"""


@long
@pytest.mark.parametrize(("takes", "sample"), [("0.3", 1), ("0.45 * (count == 3)", 0.2), ("0.25", 0.2)])
def test_a_slow_sensor_never_bends_the_time_axis(bench, takes, sample):
    write("clock.py", CLOCK), write("takes", takes)
    head = Path("rig.yaml").read_text().partition("boards:")[0]
    wires = "inputs: {switch: {board: b, channel: switch}}\n"
    wires += "outputs: {clock: {board: b, channel: clock, valid: [-1, 99]}}"
    write("rig.yaml", f"{head}boards: {{b: {{type: 'clock.py:Clock'}}}}\n{wires}")
    scenario = {"plant": {"fmu": "none.fmu"}, "sample": sample, "duration": 4, "signals": {"switch": 1}}
    with closing(ServedRig(Path(), emulate=None)):
        result = run(scenario | {"requirements": [{"signal": "clock", "max": 9}]}, rig="rig.yaml")
    trace = result.trace
    is_lost = np.diff(trace["rig.lost"], prepend=0) > 0
    assert_allclose(trace["clock"][~is_lost], trace.time[~is_lost], atol=min(sample / 2, 0.1) + 0.05)
    assert (trace["clock"][is_lost] == trace["clock"][np.roll(is_lost, -1)]).all()
    assert (result.passed, is_lost.any()) == (sample == 1, sample != 1)
    if takes == "0.25":
        assert "late" in doubts(result) or "the boards are too slow for samples of 0.2 s" in result.error


@long
def test_a_wild_reading_is_borne_for_a_while_and_never_passes_unseen(bench):
    bench("valid: [5, 99]", "valid: {min: 5, max: 99, for: 1.5}")
    changes = {
        "format": 1,
        "sample": 1,
        "duration": 3,
        "requirements": [{"signal": "temperature", "max": 30}],
    }
    with served() as rig, ThreadPoolExecutor() as pool:
        for seconds in (0.4, 2.5):  # the first is over before any sample is taken
            running = pool.submit(run, load("heater.yaml", changes), rig="rig.yaml")
            within(30, lambda: rig.boards.ask("inputs")["power"])
            rig.boards.ask("force", "temperature", 110)
            time.sleep(seconds)
            rig.boards.ask("mend")
            result = running.result()
            assert result.trace["temperature"].max() < 30
            if seconds < 1.5:
                assert (result.error, result.passed, doubts(result)) == (None, False, ["late"])
                assert "a requirement on rig.lost" in result.doubts[0].message
        assert "outside its valid range" in result.error
        assert "temperature reads 110 degC" in rig.reset()
