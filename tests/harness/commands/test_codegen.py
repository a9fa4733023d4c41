import json
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import load, run
from support import cli, heater_scenario, write

CASCADE = """
signals: {target: {steps: [[0, 40], [100, 30]]}}
controllers:
  - {type: pid, name: outer, measure: temperature, setpoint: target, drive: wanted, k: 10, ti: 40,
     sample: 3, track: loss}
  - {type: pid, name: inner, measure: loss, setpoint: wanted, drive: power, k: 2, ti: 30, limits: [0, 400]}
faults: [{signal: temperature, noise: 0.1}, {signal: power, bias: 5}]
"""
MPC = "controllers: [{type: linear-mpc, measure: temperature, setpoint: 40, drive: power, horizon: 5, limits: [0, 99]}]"


def test_a_compiled_cascade_among_faults_closes_the_same_loop_and_says_how_near(here):
    assert "controllers compiled C" in " ".join(
        cli("run", heater_scenario(CASCADE), "--compiled", "--out", "o").stdout.split()
    )
    result = json.loads(Path("o/heater/result.json").read_text())
    assert result["compiled"] == "compiled C, in double precision"
    assert result["metrics"]["power.max_difference"] < 1e-10
    single = run(load("heater.yaml", {"codegen.precision": "single"}), compiled=True)
    differences = np.abs(single.trace["power"] - run(load("heater.yaml")).trace["power"])
    assert 0 < single.metrics["power.max_difference"] == differences.max() < 1e-2


def test_the_compiled_code_is_what_is_judged(here):
    path = heater_scenario(MPC + "\ncodegen: {iterations: 1}\nrequirements: [{signal: mpc.status, max: 0}]")
    assert run(load(path)).passed
    assert not run(load(path), compiled=True).passed


def test_other_controllers_stay_in_python_if_the_compiled_ones_are_named(here):
    write("law.py", "def law(time, measured): return [measured[0] > 200]")
    text = CASCADE.replace(
        "faults:", '  - {type: python, use: "law.py:law", measure: [power], drive: [alarm]}\nfaults:'
    )
    with pytest.raises(InputError, match=r"controllers\[2\].type: .* not for python. Name the others under"):
        run(load(heater_scenario(text)), compiled=True)
    changes = {"codegen.controllers": ["inner", "outer"], "record": ["alarm", "inner.compute_time"]}
    result = run(load("heater.yaml", changes), compiled=True)
    assert result.trace["alarm"].any()
    assert result.trace["inner.compute_time"].all()


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (MPC, {"controllers[0].preview": True}, r"controllers\[0\]: generated code has no preview"),
        (MPC, {"controllers[0].deadline": 1}, "generated code has no deadline"),
        (MPC, {"controllers[0].type": "sl-mpc"}, "not for sl-mpc"),
        (MPC, {"codegen.controllers": ["mcp"]}, 'no controller "mcp"'),
        (CASCADE, {"faults[0].signal": "wanted"}, "passes between compiled controllers"),
        (
            CASCADE,
            {"codegen.precision": "single", "controllers[0].k": 1e40},
            "too large for single precision",
        ),
    ],
)
def test_what_cannot_be_compiled_is_refused_by_name(here, text, changes, message):
    with pytest.raises(InputError, match=message):
        run(load(heater_scenario(text), changes), compiled=True)


def test_a_folder_keeps_the_users_files_and_loses_stale_ones(here):
    write("c/main.c", "int main(void) { return 0; }")
    done = cli("codegen", heater_scenario(MPC), "-o", "c", "--solver", "osqp")
    assert "at most 200000 iterations of OSQP" in done.stdout
    assert cli("codegen", "heater.yaml", "-o", "c").returncode == 0
    names = sorted(path.name for path in Path("c").rglob("*.[ch]"))
    assert names == ["controller.c", "controller.h", "controller_cdal.c", "controller_mpc.c", "main.c"]
    done = cli("codegen", "heater.yaml", "-o", "c", "--set", "codegen.name=main")
    assert (done.returncode, Path("c/main.c").read_text()) == (2, "int main(void) { return 0; }")


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_controller_fmu_is_valid_and_runs_in_fmpy_and_in_the_loop(here, fmi):
    text = "controllers: [{type: pid, measure: temperature, setpoint: 40, drive: power, k: 2, ti: 10}]"
    assert cli("codegen", heater_scenario(text), "-o", "law.fmu", "--fmi", fmi).returncode == 0
    assert validate_fmu("law.fmu") == []
    table = fmpy.simulate_fmu("law.fmu", start_values={"temperature": 30}, stop_time=12, output_interval=4)
    assert_allclose(table["power"], [0, 26, 34, 42])  # the commands of t = 3, 7 and 11: 20 + 2t
    law = {"type": "fmu", "fmu": "law.fmu", "measure": ["temperature"], "drive": ["power"]}
    packed, own = (run(load("heater.yaml", changes)).trace for changes in ({"controllers": [law]}, {}))
    assert_allclose(packed["power"], own["power"], rtol=1e-12)
