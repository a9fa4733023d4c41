import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import load, run
from rigs import PLANTLOOP, RIG, ServedRig, write_project
from support import cli, heater_scenario, write

PID = "controllers: [{type: pid, measure: temperature, setpoint: 40, drive: power, k: 20, ti: 50, limits: [0, 400]}]\n"


@pytest.mark.long
def test_the_product_pulse_on_the_virtual_rig_stays_near_the_simulation():
    scenario = load("rpsa/product-pulse")
    rig, simulation = run(scenario, "mpc", rig="virtual", speed=1000), run(scenario, "mpc")
    assert rig.passed, rig.problems
    assert [outcome.name for outcome in rig.requirements] == [
        outcome.name for outcome in simulation.requirements
    ]
    assert_allclose(rig.trace["purity"], simulation.trace["purity"], atol=1, rtol=0)
    assert_allclose(rig.trace["purity"] * 10, np.round(rig.trace["purity"] * 10))  # 4 mV of 4 V
    assert (rig.platform, rig.metrics["rig.late"]) == ("emulated boards (rapid PSA)", 0)


@pytest.mark.parametrize("generation", [1, 2])
def test_a_rig_file_gives_the_simulation_with_its_delay_means_and_profiles(here, generation):
    write_project(here, generation)
    changes = {
        "duration": 8,
        "controllers": [],
        "signals": {"t_fill": {"steps": [[3, 1]]}, "supply": {"steps": [[5, 2]]}},
        "cycle.outputs": {"top": {"signal": "p", "end_of": "fill"}, "mean": {"mean": "p"}},
        "cycle.profiles": [4],
        "cycle.points": 3,
    }
    scenario = load("vessel.yaml", changes)
    rig, simulation = run(scenario, rig="virtual:rig.yaml", speed=100), run(scenario)
    for name in ("p", "top", "mean", "cycle.elapsed"):
        assert_allclose(
            rig.trace[name], simulation.trace[name], atol=0.01
        )  # a step of the converter is 0.008
    for name in ("time", "p", "fill"):
        assert_allclose(rig.profiles[4][name], simulation.profiles[4][name], atol=0.01)


def test_a_sensor_lags_as_the_rig_file_says(here):
    write_project(here, 2, RIG.replace("valid: [0.2", "lag: 0.5, valid: [0.2"))
    write("sampled.yaml", "plant: {modelica: Vessel.mo}\nsample: 0.1\nduration: 2.05\nsignals: {fill: 1}")
    trace = run(load("sampled.yaml"), rig="virtual:rig.yaml", speed=100).trace
    assert trace.time[-1] == 2.05
    assert_allclose(trace["p"], 4 - 6 * np.exp(-trace.time) + 3 * np.exp(-2 * trace.time), atol=0.005)


def test_any_plant_is_wired_by_itself_and_keeps_the_row_rule(here):
    scenario = load(
        heater_scenario(PID + "requirements: [{signal: loss, max: 200}]\nbaseline: {temperature: 0.1}")
    )
    rig, simulation = run(scenario, rig="virtual", speed=1000), run(load("heater.yaml", {"baseline": None}))
    assert rig.passed, rig.problems
    assert_allclose(
        rig.trace["temperature"], simulation.trace["temperature"], atol=0.02
    )  # a sample late would be 1.6
    assert rig.warnings == ["left out, since it needs the simulated plant: the baseline"]


def test_a_plant_that_fails_behind_the_boards_is_an_error(here):
    write_project(here)
    write(
        "Vessel.mo", Path("Vessel.mo").read_text().replace("end V", '  assert(time < 1, "it bursts");\nend V')
    )
    result = run(load("vessel.yaml"), rig="virtual:rig.yaml", speed=100)
    assert "it bursts" in result.error
    assert len(result.trace.time) == 3


def test_the_controller_can_run_beside_the_agent_with_neither_fmpy_nor_casadi(here):
    write_project(here)
    write(
        "law.py",
        "import sys\ndef law(time, measured):\n    return [0.3 + len({'fmpy', 'casadi'} & set(sys.modules))]",
    )
    write("short.yaml", Path("vessel.yaml").read_text().replace("300", "4").replace("Vessel.mo", "absent.mo"))
    with closing(ServedRig(here, "--run", "short.yaml", "--log", "logs", "--speed", "50")) as rig:
        rig.boards.close()
        assert rig.agent.wait(60) == 0, rig.log
    assert json.loads(Path("results/short/result.json").read_text())["platform"] == "emulated boards (rig)"
    (journal,) = Path("logs").iterdir()
    assert np.genfromtxt(journal, delimiter=",", names=True)["t_fill"].tolist() == [0.2, 0.2, 0.3, 0.3, 0.3]


@pytest.mark.long
def test_pytest_takes_a_rig_and_skips_what_needs_one(here):
    heater_scenario(PID)
    test = """
        import pytest

        @pytest.mark.plantloop_rig
        def test_it(plantloop):
            assert plantloop.check("heater.yaml").platform
    """
    write("test_bench.py", test)

    def outcome(*options):
        command = [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider", *options]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    assert "it needs a rig" in outcome()
    assert "2 passed" in outcome("--plantloop-rig", "virtual", "--plantloop-speed", "1000")


def test_pacing_keeps_to_the_wall_clock_and_counts_overruns(here):
    write("law.py", "import time\ndef law(t, measured):\n    time.sleep(0.5 * (t == 2))\n    return [0]")
    scenario = heater_scenario("controllers: [{type: python, use: 'law.py:law', drive: power}]\ntimeout: 0.1")
    result = run(load(scenario, {"duration": 8}), speed=5)
    assert result.wall_time >= 1.6
    assert result.trace["pace.overruns"][:5].tolist() == [0, 0, 0, 1, 2]
    assert "came after their time" in result.warnings[0]


def test_a_recorded_run_is_replayed_to_a_new_controller_or_laid_over_a_simulation(here):
    heater_scenario(PID + "faults: [{signal: temperature, noise: 0.1}]")
    recorded = run(load("heater.yaml"))
    recorded.write("old/heater")
    same = run(load("heater.yaml"), replay="old")
    assert (same.trace["power"] == recorded.trace["power"]).all()
    other = run(
        load("heater.yaml", {"controllers[0].ti": None, "controllers[0].k": 2}), replay="old/heater/trace.csv"
    )
    assert (other.trace["temperature"] == recorded.trace["temperature"]).all()
    assert_allclose(other.trace["power"], np.maximum(2 * (40 - recorded.trace["temperature.faulted"]), 0))
    assert other.metrics["power.rms_difference"] > 50 > same.metrics["power.rms_difference"] == 0

    write("log.csv", "time,temperature\n0,23\n100,23")
    assert (
        run(load("heater.yaml", {"controllers": []}), overlay="log.csv").metrics["temperature.rms_difference"]
        == 3
    )
    with pytest.raises(InputError, match="covers only 0 to 100 s"):
        run(load("heater.yaml"), replay="log.csv")
    assert cli("run", "heater.yaml", "--overlay", "old", "--out", "new").returncode == 0
    assert '"kind": "recorded"' in Path("new/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rig none.yaml", "none.yaml: there is no such file"),
        ("--rig rig.yaml --speed 2", "a real rig runs in real time"),
        ("--rig rig.yaml -j 2", "one case at a time"),
        ("--speed 0", "the speed must be positive"),
        ("--rig virtual --replay rig.yaml", "a replay takes the plant's place"),
        ("--replay keys --out .", "would replace the recorded run"),
    ],
)
def test_options_that_do_not_go_together_are_refused(here, options, message):
    write_project(here)
    done = subprocess.run(
        [*PLANTLOOP, "run", "vessel.yaml", *options.split()], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    assert message in done.stderr
