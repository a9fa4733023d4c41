"""What an FMU declares, and which of its interfaces runs."""

import math
from contextlib import ExitStack
from pathlib import Path

import pytest
from strict import XML, repacked, strict_fmu
from third_party import openmodelica

from plantloop.fmus import FmuPlant
from plantloop.harness import load, run
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.scenario.simulated_plant import simulated
from support import build, write

pytestmark = pytest.mark.usefixtures("here")
RANGED = """model M
  type Share = Real(min=0, max=1);
  input Real power(min=0, max=500), free; input Share stem; input Integer gear(min=-1, max=5);
  output Real y(min=-2) = power + free + stem + gear;
end M;"""


def source_of(keys):
    return simulated(case_of(load(write("s.yaml", f"{keys}\nsample: 0.01\nduration: 1")), None), ExitStack())


@pytest.mark.parametrize("fmi", [2, 3])
def test_variables_have_the_range_that_the_model_declares(fmi):
    source = source_of(f"plants: {{a: {{fmu: {build(RANGED, fmi=fmi)}}}}}")
    assert {v.name: (v.min, v.max) for v in (*source.inputs, *source.outputs)} == {
        "a.power": (0, 500),
        "a.free": (-math.inf, math.inf),
        "a.stem": (0, 1),
        "a.gear": (-1, 5),
        "a.y": (-2, math.inf),
    }


def test_a_range_may_come_from_the_declared_type():
    types = (
        b'<TypeDefinitions><SimpleType name="T"><Real min="0" max="9"/></SimpleType></TypeDefinitions><ModelV'
    )
    typed = b'declaredType="T" max="2" start="1"'
    path = repacked(
        "t.fmu", lambda f: f | {XML: f[XML].replace(b"<ModelV", types).replace(b'start="1"', typed)}
    )
    with FmuPlant(path) as plant:
        assert (plant.inputs[0].min, plant.inputs[0].max) == (0, 2)


@pytest.mark.parametrize(("interface", "is_coarse"), [("auto", False), ("prefer-co-simulation", True)])
def test_auto_runs_openmodelicas_euler_fmu_as_model_exchange(interface, is_coarse):
    path = openmodelica("Mass_Damper")
    source = source_of(f"plant: {{fmu: {path}, interface: {interface}}}")
    assert list(source.coarse) == [path.name] * is_coarse
    last = run(load("s.yaml")).trace["y"][-1]  # FMPy gives -0.497 as Model Exchange
    assert abs(last) > 1e12 if is_coarse else last == pytest.approx(-0.497, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "doubts"),
    [
        ({}, ["coarse-step"]),
        ({"format": 2}, []),
        ({"format": 2, "plant.interface": "co-simulation"}, ["coarse-step"]),
        ({"requirements[0]": {"signal": "y", "step_halving": 1}}, []),
    ],
)
def test_euler_steps_that_nothing_checks_are_doubted_and_format_2_avoids_them(changes, doubts):
    source_of(f"plant: {{fmu: {openmodelica('Mass_Damper')}}}\nrequirements: [{{signal: y, max: 1e99}}]")
    assert [doubt.name for doubt in run(load("s.yaml", changes)).doubts] == doubts


@pytest.mark.parametrize(("solver", "coarse"), [("cvode", []), ("euler", ["om.fmu"])])
def test_openmodelicas_flags_say_which_solver_is_inside(solver, coarse):
    def change(files):
        described = files[XML].replace(b" guid", b' generationTool="OpenModelica Compiler 1.26" guid')
        return files | {XML: described, "resources/strict_flags.json": f'{{\n  "s" : "{solver}"\n}}'}

    repacked(Path("om.fmu"), change)
    plants = f"{{a: {{fmu: om.fmu, interface: co-simulation}}, b: {{fmu: {strict_fmu()}}}}}"
    assert list(source_of(f"plants: {plants}").coarse) == coarse


@pytest.mark.parametrize(
    ("name", "interface", "warns"),
    [("Mass_Damper", None, True), ("Mass_Damper", "co-simulation", False), ("add", None, False)],
)
def test_a_program_that_gets_euler_steps_without_asking_is_warned(caplog, name, interface, warns):
    FmuPlant(openmodelica(name), interface=interface).close()
    assert ("one Euler step" in caplog.text) == warns
