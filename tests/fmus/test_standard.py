"""Exported FMUs as any FMI tool sees them: through plain FMPy, and through a C compiler."""

import subprocess
import zipfile
from contextlib import contextmanager

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from numpy.testing import assert_allclose

from plantloop import toolchain
from plantloop.fmus.source_build import FMI_HEADERS
from support import HEATER, ROOT, build, cli, flash_drum, heater_scenario

EVERYTHING = """
model Everything "A <model> & its \\"description\\""
  type Mode = enumeration(off, low, high);
  parameter Mode mode = Mode.low;
  parameter Integer n = 2;
  parameter Integer turns = 3;
  parameter Boolean reversed = false;
  parameter String label = "a & b";
  parameter Real k(unit="1/s", min=0) = 2 "Rate";
  final parameter Real twice = 2*k;
  input Real u(start=1);
  input Boolean enabled(start=true);
  input Integer gear(start=1);
  output Real x[n](each unit="m", start={1, 2}, each fixed=true);
  output Real y;
  output Boolean isHigh = x[1] > 0.6;
  output Integer count = turns*gear;
  Real z(start=1);
equation
  der(x[1]) = -k*x[1]*z + (if enabled then u else 0);
  der(x[2]) = if mode == Mode.high then twice elseif reversed then x[2] else -x[2];
  z^3 + z = x[1] + u*x[2] - 1;
  y = z*u + x[2]^2;
end Everything;
"""
both_versions = pytest.mark.parametrize("fmi", [2, 3])


@contextmanager
def instance(path, folder, kind="CoSimulation"):
    description = fmpy.read_model_description(path)
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, kind)
    is_2 = description.fmiVersion == "2.0"
    fmu.names = {variable.name: variable.valueReference for variable in description.modelVariables}
    fmu.get = lambda *names: (fmu.getReal if is_2 else fmu.getFloat64)([fmu.names[name] for name in names])
    fmu.put = lambda name, value: (fmu.setReal if is_2 else fmu.setFloat64)([fmu.names[name]], [value])
    fmu.start = lambda: (
        is_2 and fmu.setupExperiment(),
        fmu.enterInitializationMode(),
        fmu.exitInitializationMode(),
    )
    try:
        yield fmu
    finally:
        fmu.freeInstance()


@both_versions
def test_fmus_pass_fmpys_validation(fmi):
    static = build("model Static output Real y = 1; end Static;", fmi=fmi)
    for path in (build(EVERYTHING, fmi=fmi), flash_drum(fmi=fmi), static):
        assert validate_fmu(str(path)) == []


@both_versions
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_plain_fmpy_simulates_with_new_parameters(fmi, kind):
    result = fmpy.simulate_fmu(
        build(HEATER, fmi=fmi),
        fmi_type=kind,
        stop_time=100,
        relative_tolerance=1e-8,
        start_values={"mass": 4, "power": 100, "temperature": 30},
    )
    assert_allclose(result["temperature"], 40 - 10 * np.exp(-result["time"] / 100), rtol=1e-6)


@both_versions
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_every_type_crosses_the_interface(fmi, kind):
    starts = {"mode": 3, "turns": 5, "gear": 2, "k": 1.5}
    result = fmpy.simulate_fmu(build(EVERYTHING, fmi=fmi), fmi_type=kind, stop_time=1, start_values=starts)
    assert result["x[2]"][-1] == pytest.approx(5)
    assert set(result["count"]) == {10}
    assert result["isHigh"][0]
    assert not result["isHigh"][-1]


@both_versions
def test_units_descriptions_and_dependencies_are_declared(fmi):
    description = fmpy.read_model_description(build(EVERYTHING, fmi=fmi))
    variables = {variable.name: variable for variable in description.modelVariables}
    assert description.description == 'A <model> & its "description"'
    assert (variables["k"].unit, variables["k"].description, variables["der(x[1])"].unit) == (
        "1/s",
        "Rate",
        "m/s",
    )
    assert variables["label"].start == "a & b"
    kinds = {
        name: (variables[name].causality, variables[name].variability) for name in ("n", "turns", "twice")
    }
    assert kinds == {
        "n": ("local", "constant"),
        "turns": ("parameter", "fixed"),
        "twice": ("calculatedParameter", "fixed"),
    }
    needs = {output.variable.name: {v.name for v in output.dependencies} for output in description.outputs}
    assert (needs["y"], needs["x[1]"]) == ({"u", "x[1]", "x[2]"}, {"x[1]"})


@both_versions
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_directional_derivatives_are_exact_through_an_algebraic_loop(tmp_path, fmi, kind):
    with instance(build(EVERYTHING, fmi=fmi), tmp_path, kind) as fmu:
        fmu.start()
        unknowns, knowns = (
            [fmu.names[n] for n in names] for names in (["der(x[1])", "y"], ["x[1]", "x[2]", "u"])
        )
        found = [fmu.getDirectionalDerivative(unknowns, knowns, seed) for seed in np.eye(3).tolist()]
    dz = np.array([1, 1, 2]) / 4  # at z = 1
    assert_allclose(
        np.transpose(found), [-2 * dz + [-2, 0, 1], dz + np.array([0, 4, 1])], rtol=1e-13, atol=1e-15
    )


@both_versions
def test_a_saved_state_replays_bit_for_bit_also_in_another_instance(tmp_path, fmi):
    def onward(fmu):
        return [(fmu.put("u", k), fmu.doStep(1 + k / 4, 0.25), fmu.get("y", "x[1]"))[-1] for k in range(4)]

    path = build(EVERYTHING, fmi=fmi)
    name = "FMUstate" if fmi == 2 else "FMUState"
    with instance(path, tmp_path / "a") as fmu, instance(path, tmp_path / "b") as other:
        fmu.start()
        fmu.doStep(0, 1)
        state = getattr(fmu, f"get{name}")()
        first = onward(fmu)
        getattr(fmu, f"set{name}")(state)
        assert onward(fmu) == first
        deserialize = other.deSerializeFMUstate if fmi == 2 else other.deserializeFMUState
        getattr(other, f"set{name}")(deserialize(getattr(fmu, f"serialize{name}")(state)))
        assert onward(other) == first
        getattr(fmu, f"free{name}")(state)


@both_versions
def test_instances_of_one_library_are_independent_and_reset_forgets(tmp_path, fmi):
    path = build(HEATER, fmi=fmi)
    with instance(path, tmp_path) as hot, instance(path, tmp_path / "copy") as _:
        cold = fmpy.instantiate_fmu(tmp_path, fmpy.read_model_description(path), "CoSimulation")
        assert cold.dll._handle == hot.dll._handle
        hot.put("mass", 1)
        hot.put("power", 100)
        hot.start()
        cold.enterInitializationMode()
        cold.exitInitializationMode()
        hot.doStep(0, 25)
        cold.doStep(0, 25)
        assert hot.get("temperature") == pytest.approx([40 - 20 / np.e])
        assert (cold.getReal if fmi == 2 else cold.getFloat64)([hot.names["temperature"]]) == [20]
        hot.reset()
        hot.start()
        assert hot.get("temperature", "mass", "power") == [20, 2, 0]
        cold.freeInstance()


@both_versions
def test_misuse_is_an_fmi_error(tmp_path, fmi):
    misuses = [
        lambda fmu: fmu.put("mass", 3),
        lambda fmu: fmu.put("loss", 3),
        lambda fmu: fmu.put("power", np.nan),
        lambda fmu: fmu.doStep(7, 1),
        lambda fmu: fmu.doStep(0, -1),
        lambda fmu: fmu.getBoolean([0]),
        lambda fmu: fmu.getDirectionalDerivative([9999], [9999], [1]),
        lambda fmu: fmu.exitInitializationMode(),
    ]
    with instance(build(HEATER, fmi=fmi), tmp_path) as fmu:
        for misuse in misuses:
            fmu.reset()
            fmu.start()
            with pytest.raises(FMICallException):
                misuse(fmu)


@both_versions
def test_the_sources_rebuild_without_warnings_and_need_no_python(tmp_path, fmi):
    path = build(EVERYTHING, fmi=fmi)
    folder = fmpy.extract(path, tmp_path)
    listed = fmpy.read_model_description(path).buildConfigurations[0].sourceFileSets[0].sourceFiles
    (library,) = tmp_path.glob("binaries/*/*.so")
    assert b"python" not in library.read_bytes().lower()
    assert str(tmp_path.parent.parent).encode() not in b"".join(
        map(zipfile.ZipFile(path).read, zipfile.ZipFile(path).namelist())
    )
    library.unlink()
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Werror",
        "-Wno-unused-parameter",
        "-shared",
        "-fPIC",
    ]
    command = [*toolchain.compiler(toolchain.target_named(None)), *flags, f"-I{FMI_HEADERS}", *listed]
    subprocess.run([*command, "-o", library, "-lm"], cwd=tmp_path / "sources", check=True)
    assert fmpy.simulate_fmu(folder, stop_time=1)["x[2]"][-1] == pytest.approx(2 / np.e, rel=1e-5)


@both_versions
@pytest.mark.parametrize("kind", ["model", "controller"])
def test_random_calls_follow_the_standards_state_machine_under_the_sanitisers(here, fmi, kind):
    path = build(EVERYTHING, fmi=fmi) if kind == "model" else "law.fmu"
    if kind == "controller":
        text = "controllers: [{type: pid, measure: temperature, setpoint: 40, drive: power, k: 2, ti: 10}]"
        cli("codegen", heater_scenario(text), "-o", path, "--fmi", fmi)
    fmpy.extract(path, "fmu")
    found = fmpy.read_model_description(path)
    facts = {
        "FMI": fmi,
        "TOKEN": f'"{found.guid}"',
        "INPUT": next(v.valueReference for v in found.modelVariables if v.causality == "input"),
        "STATES": len(found.derivatives),
        "INDICATORS": found.numberOfEventIndicators or len(found.eventIndicators),
        "HAS_EXCHANGE": int(kind == "model"),
    }
    flags = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{FMI_HEADERS}", "-o", "walk"]
    sources = [ROOT / "tests/walk.c", *found.buildConfigurations[0].sourceFileSets[0].sourceFiles]
    defined = [f"-D{key}={value}" for key, value in facts.items()]
    subprocess.run(["cc", *flags, *defined, *sources, "-lm"], cwd="fmu/sources", check=True)
    done = subprocess.run(["fmu/sources/walk"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
