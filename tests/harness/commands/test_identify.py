import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.signals.resampling import read_log
from support import cli, heater_scenario, run_heater, write

EXPERIMENT = """
signals:
  power: {excite: [0, 200], every: 10, change: [20, 100]}
faults: [{signal: temperature, noise: 0.05}]
"""


def pole_and_gain(path):
    model = json.loads(Path(path).read_text())
    ((a,),), ((b,),), ((c,),) = (model[key] for key in "ABC")
    return a, c * b / (1 - a)


def test_a_scenario_gives_the_heaters_model_and_an_mpc_runs_on_it(here):
    done = cli("identify", heater_scenario(EXPERIMENT), "-o", "m.json", "--set", "duration=1500")
    assert "Wrote a model of order 1 to m.json, and its fit to m.fit.html" in done.stdout
    assert_allclose(pole_and_gain("m.json"), [np.exp(-1 / 50), 0.2], rtol=0.002)
    model = json.loads(Path("m.json").read_text())
    assert (model["format"], model["sample"], model["inputs"], model["outputs"]) == (
        1,
        1,
        ["power"],
        ["temperature"],
    )
    assert model["innovations"][0][0] == pytest.approx(0.05**2, rel=0.15)  # so it saw what the sensor read
    mpc = (
        "{type: linear-mpc, matrices: m.json, measure: temperature, setpoint: 40, drive: power, horizon: 30}"
    )
    result = run_heater(f"signals: {{ambient: 15}}\ncontrollers: [{mpc}]", duration=400)
    assert result.trace["temperature"][-1] == pytest.approx(40, abs=0.01)


def test_an_experiment_in_closed_loop_gets_a_warning(here):
    pid = "controllers: [{type: pid, measure: temperature, setpoint: target, drive: power, k: 5}]"
    done = cli("identify", heater_scenario(EXPERIMENT.replace("power", "target") + pid), "-o", "m.json")
    assert "warning: a controller drives power" in done.stdout


def test_a_log_gives_the_same_model_as_the_run_that_it_came_from(here):
    scenario = heater_scenario(EXPERIMENT)
    run(load(scenario)).write("out")
    cli("identify", scenario, "-o", "run.mat", "--set", "record=[loss]")
    cli(
        "identify",
        "out/trace.csv",
        "--input",
        "power",
        "--measure",
        "temperature=temperature.faulted",
        "-o",
        "log.json",
    )
    for key in "ABCK":
        assert_allclose(json.loads(Path("log.json").read_text())[key], loadmat("run.mat")[key], rtol=1e-9)


def test_the_excitation_holds_each_value_and_starts_where_the_input_does(here):
    power = run_heater(EXPERIMENT).trace["power"][:200].reshape(20, 10)
    assert power[0, 0] == 0
    assert not np.ptp(power, axis=1).any()
    assert np.abs(np.diff(power[:, 0])).min() >= 20
    with pytest.raises(InputError, match=r"signals.power: no change of 20 from 0 stays between 0 and 10"):
        run_heater(EXPERIMENT.replace("200]", "10]"))


def test_a_rigs_log_of_cycles_needs_no_clock(here):
    u, y = np.random.default_rng(0).uniform(1, 2, 120), [0.0]
    for value in u:
        y.append(0.5 * y[-1] + value)
    write(
        "log.csv",
        "Rig 1\nt_feed [s];purity [%]\n"
        + "".join(f"{a:.9f};{b:.9f}\n" for a, b in zip(u, y[1:], strict=True)).replace(".", ","),
    )
    cli(
        "identify",
        "log.csv",
        "--input",
        "t_feed",
        "--measure",
        "purity",
        "--sample",
        "cycle",
        "--delay=-1",
        "-o",
        "m.json",
    )
    assert_allclose(pole_and_gain("m.json"), [0.5, 2], rtol=1e-6)
    assert json.loads(Path("m.json").read_text())["sample"] == "cycle"
    mpc = "{type: linear-mpc, matrices: m.json, measure: temperature, setpoint: 40, drive: power, horizon: 3}"
    with pytest.raises(InputError, match=r"m.json:3: sample: .* needs a scenario with  sample: cycle"):
        run_heater(f"controllers: [{mpc}]")


def test_an_uneven_log_is_refused_or_resampled(here):
    path = write("log.csv", "time,u,y\n0,1,0\n1.01,2,1\n1.99,2,2\n3,2,3\n6,5,9\n")
    with pytest.raises(InputError, match=r"log.csv:6: this row is 3 s after the last, .* --sample"):
        read_log(path, ["u"], ["y"])
    trace = read_log(path, ["u"], ["y"], sample="1.5 s")
    assert trace["u"].tolist() == [1, 2, 2, 2, 5]
    assert_allclose(trace["y"], [0, 1.5, 3, 6, 9])
    jittery = write("log.csv", "time,u,y\n0,1,0\n1.01,2,1\n1.99,2,2\n3.02,2,3\n")
    assert read_log(jittery, ["u"], ["y"]).time.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("column", "times", "sample", "message"),
    [
        ("cycle", [1, 2, 4, 5], "cycle", "log.csv:4: cycle goes from 2 to 4"),
        ("Cycle", [3, 2, 1], None, "log.csv:3: cycle goes from 3 to 2"),
        (
            "time",
            [*range(20), *(19 + 1.4 * np.arange(1, 20))],
            None,
            "log.csv:21: the rate of the rows changes",
        ),
        ("time", [0, 1, 2, 100, 101], "1", "log.csv:5: nothing was logged for 98 s"),
        ("time", [0, 1, 2], "0", "--sample must be positive, not 0"),
    ],
)
def test_a_log_with_rows_missing_or_out_of_step_is_refused(here, column, times, sample, message):
    path = write("log.csv", f"{column},u,y\n" + "".join(f"{time},1,2\n" for time in times))
    with pytest.raises(InputError, match=message):
        read_log(path, ["u"], ["y"], sample=sample)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("heater.yaml -o m.txt", 2, "a .json or a .mat file"),
        ("heater.yaml -o m.json --set signals={}", 2, "no input of its plant changes"),
        ("heater.yaml -o m.json --measure temp", 2, 'no signal "temp"'),
        ("heater.yaml -o m.json --sample 2", 2, "--sample is for a CSV log"),
        ("heater.yaml -o m.json --set signals.power=9000", 3, "the water boils"),
        ("log.csv -o m.json", 2, "needs --input and --measure"),
        ("log.csv -o m.json --input u --measure z", 2, 'log.csv:1: no column "z"'),
        ("log.csv -o m.json --input u --measure y", 2, "log.csv: there are too few samples"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_model(here, arguments, status, message):
    heater_scenario(EXPERIMENT)
    write("log.csv", "time,u,y\n0,1,0\n1,2,1\n2,2,2\n")
    write("m.json", "old")
    done = cli("identify", *arguments.split())
    assert (done.returncode, Path("m.json").read_text()) == (status, "old")
    assert message in done.stderr
