"""Signals that drive an FMU's tunable parameters, on the Modelica Association's Reference FMUs."""

import json

import numpy as np
import pytest
from third_party import reference_fmu

from plantloop import InputError
from plantloop.harness import run
from support import cli

pytestmark = pytest.mark.usefixtures("here")


def ball(version=2, plant=None, **keys):
    plant = {"fmu": reference_fmu(f"fmi{version}--BouncingBall")} | (plant or {})
    return run({"plant": plant, "sample": 0.01, "duration": 2, "allow": "unchecked"} | keys, in_process=True)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("version", [2, 3])
def test_a_ball_bounces_as_its_restitution_is_at_the_time(version, interface):
    plant = {"interface": interface, "parameters": {"e": 0.9}}
    trace = ball(version, plant, signals={"e": {"steps": [[0.8, 0.5]]}}).trace
    peaks = [
        trace["h"][(trace.time > low) & (trace.time < high)].max() for low, high in ((0.5, 1.2), (1.3, 1.6))
    ]
    assert (trace["e"][0], peaks) == (0.9, pytest.approx([0.81, 0.81 * 0.25], rel=0.02))


def test_a_command_sets_one_too_and_its_range_counts():
    law = {"type": "pid", "measure": "h", "setpoint": 1, "drive": "e", "k": 0, "initial": 1.2}
    result = ball(controllers=[law], duration=1.2)
    assert (result.trace["h"].max(), result.failing_doubts[0].name) == (
        pytest.approx(1.44, rel=0.02),
        "out-of-range",
    )


def test_a_fixed_parameter_is_refused():
    with pytest.raises(InputError, match='"g" is inside the plant, and not an input or a tunable parameter'):
        ball(signals={"g": -1})


def test_in_format_1_a_set_point_of_that_name_still_leaves_the_parameter_alone():
    law = {"type": "pid", "measure": "h", "setpoint": "e", "drive": "out", "k": 1}
    result = ball(format=1, signals={"e": 0.1}, controllers=[law], record=["h", "out"])
    assert np.array_equal(result.trace["h"], ball().trace["h"])
    assert any("as it would with  format: 2" in warning for warning in result.warnings)


def test_an_element_of_an_array_can_be_tuned_and_linearised():
    fmu = reference_fmu("fmi3--StateSpace")  # its matrices are identities, and its inputs 1, 2 and 3
    keys = {"plant": {"fmu": fmu}, "sample": 0.1, "duration": 1}
    tuned, plain = (run(keys | {"signals": given}).trace for given in ({"D[1,2]": {"steps": [[0.5, 4]]}}, {}))
    assert tuned["y[1]"] - plain["y[1]"] == pytest.approx(8 * (plain.time > 0.5))
    found = json.loads(cli("linearize", fmu, "--input", "D[1,2]").stdout)
    assert np.ravel(found["D"]) == pytest.approx([2, 0, 0])
