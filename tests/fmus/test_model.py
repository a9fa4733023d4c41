import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, Linearizable, Plant, PlantError
from plantloop.fmus import FmuModel, FmuPlant
from support import HEATER, build

TANKS = """
model Tanks
  input Real inflow(start=1); input Boolean open(start=true);
  output Real a(start=4, fixed=true), spill = sqrt(b) + 2*inflow;
  Real b(start=9, fixed=true), hidden = a*b;
equation
  der(a) = inflow - sqrt(a);
  der(b) = sqrt(a) - (if open then sqrt(b) else 0);
end Tanks;
"""


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(
    ("outputs", "tolerance"), [(["a", "spill", "b"], 1e-14), (["a", "spill", "b", "hidden"], 1e-8)]
)
def test_the_linearisation_is_the_one_found_by_hand(fmi, outputs, tolerance):
    with FmuModel(build(TANKS, fmi=fmi), outputs=outputs) as model:
        assert isinstance(model, Linearizable)
        assert [(state.name, state.start) for state in model.states] == [("a", 4), ("b", 9)]
        linear, shut = model.linearize(0, [16, 25], [3, 1]), model.linearize(0, [16, 25], [3, 0])
    assert_allclose(linear.a, [[-1 / 8, 0], [1 / 8, -1 / 10]], atol=tolerance, rtol=tolerance)
    assert_allclose(linear.b, [[1, 0], [0, 0]], atol=tolerance, rtol=tolerance)
    assert_allclose(
        linear.c, [[1, 0], [0, 1 / 10], [0, 1], [25, 16]][: len(outputs)], atol=tolerance, rtol=tolerance
    )
    assert_allclose(linear.d[:, 0], [0, 2, 0, 0][: len(outputs)], atol=tolerance, rtol=tolerance)
    assert_allclose([linear.drift, shut.drift], [[-1, -1], [-1, 4]])
    assert_allclose(linear.y0[:3], [16, 11, 25])


def test_an_infinite_slope_is_not_passed_off_as_zero():
    with FmuModel(build(TANKS)) as model, pytest.raises(PlantError, match="slopes are not finite"):
        model.linearize(0, [0, 1], [1, 1])


def test_a_plant_restarts_from_scratch_and_closes_twice():
    plant = FmuPlant(build(HEATER))
    assert isinstance(plant, Plant)
    for _ in range(2):
        plant.reset(5.0, [100, 20])
        plant.advance([100, 20], 50)
        assert plant.read() == pytest.approx([40 - 20 / np.e])
    plant.close()
    plant.close()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mas": 1}, 'Did you mean "mass"'),
        ({"mass": "heavy"}, "mass takes a number"),
        ({"mass": [1, 2]}, "takes a single value"),
        ({"loss": 1}, "the FMU calculates it"),
        ({"power": 1}, "it is an input"),
    ],
)
def test_a_parameter_that_cannot_be_set_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        FmuPlant(build(HEATER), parameters=parameters)
