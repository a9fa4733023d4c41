import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import load, run
from support import cli, heater_scenario

MPC = """
signals: {target: {steps: [[0, 40], [100, 55]]}}
controllers:
  - {type: explicit-mpc, measure: temperature, setpoint: target, drive: power, horizon: 10, control_horizon: 3,
     move_weights: 1e-3, limits: [0, 400], domain: {outputs: [0, 50]}, regions: r.json}
"""


@pytest.fixture
def stored(here):
    assert cli("regions", heater_scenario(MPC), "-o", "r.json").returncode == 0
    return json.loads(Path("r.json").read_text())


def test_stored_regions_run_as_the_online_mpc_does_and_a_fallback_is_reported(stored):
    result = run(load("heater.yaml"))
    online = heater_scenario(MPC.replace("explicit", "linear").split(", domain")[0] + "}", "online.yaml")
    assert stored["format"] == 1
    assert_allclose(result.trace["power"], run(load(online)).trace["power"], atol=1e-6)
    assert result.trace["mpc.region"][:100].all()
    assert result.metrics["mpc.fallbacks"] == 101
    assert "temperature.setpoint was 55, outside its domain of 0 to 50" in result.warnings[0]


@pytest.mark.parametrize("change", [{"horizon": 11}, {"limits": [0, 399]}, {"move_limits": 300}])
def test_regions_of_another_problem_are_refused(stored, change):
    with pytest.raises(InputError, match=r"heater.yaml:\d+: controllers\[0\].*solved for another"):
        run(load("heater.yaml", {f"controllers[0].{key}": value for key, value in change.items()}))


def test_a_damaged_file_is_refused_with_the_place(stored):
    stored["regions"][2]["law"][0].pop()
    Path("r.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"r.json:1: regions\[2\].law: expected 1 rows of 5 numbers"):
        run(load("heater.yaml"))


def test_a_slice_is_drawn_along_any_two_parameters_and_a_wrong_name_is_refused(stored):
    arguments = ["regions", "heater.yaml", "--plot", "s.html", "-x", "temperature.change", "--at"]
    assert cli(*arguments, "temperature=20").returncode == 0
    assert "At temperature = 20, temperature.setpoint = 25" in Path("s.html").read_text()
    assert 'Did you mean "temperature"' in cli(*arguments, "temperatur=20").stderr


@pytest.mark.parametrize("name", ["r.json", "r" * 400], ids=["missing", "too long"])
def test_a_slice_needs_no_stored_regions_but_a_run_asks_for_them(here, name):
    path = heater_scenario(MPC.replace("r.json", name))
    assert cli("regions", path, "--plot", "s.html").returncode == 0
    with pytest.raises(InputError, match=r"there is no such file\. Write it with  plantloop regions"):
        run(load(path))
