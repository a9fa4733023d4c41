"""FMUs from other tools: the Modelica Association's, OpenModelica's, MapleSim's and JModelica's."""

import ctypes.util
import logging
import zipfile

import fmpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from strict import LIBRARY, XML, repacked, strict_fmu
from third_party import jmodelica, openmodelica, reference_fmu

from plantloop import InputError, PlantError
from plantloop.fmus import FmuModel, FmuPlant
from plantloop.fmus.archive import Fmu
from plantloop.harness import load, run, simulate
from support import cli, response, write

INTERFACES = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}
both_interfaces = pytest.mark.parametrize("interface", INTERFACES)
both_versions = pytest.mark.parametrize("fmi", [2, 3])


@both_interfaces
@pytest.mark.parametrize(
    ("name", "sample", "duration"),
    [
        (f"fmi{fmi}--{name}", sample, duration)
        for fmi in (2, 3)
        for name, sample, duration in [
            ("BouncingBall", 0.01, 3),
            ("Dahlquist", 0.1, 10),
            ("Stair", 0.25, 8),
            ("VanDerPol", 0.01, 20),
            ("Feedthrough", 0.1, 1),
        ]
    ]
    + [("fmi3--StateSpace", 0.125, 3)],
)
def test_the_reference_fmus_agree_with_fmpys_own_results(interface, name, sample, duration):
    path = reference_fmu(name)
    trace = response(path, sample=sample, duration=duration, interface=interface, tolerance=1e-10)
    options = {
        "fmi_type": INTERFACES[interface],
        "stop_time": duration,
        "output_interval": sample,
        "relative_tolerance": 1e-10,
    }
    peer = fmpy.simulate_fmu(path, **options)
    rows = (
        np.searchsorted(peer["time"], trace.time + 1e-9) - 1
    )  # at an event FMPy has two rows: take the later
    assert_allclose(peer["time"][rows], trace.time, atol=1e-9)
    for variable in Fmu(path).having("output"):
        theirs = peer[variable.name.partition("[")[0]][rows].reshape(len(rows), -1)[:, variable.offset]
        assert_allclose(
            trace[variable.name],
            theirs.astype(float),
            rtol=1e-6,
            atol=1e-5 if interface == "model-exchange" else 0,
        )


@both_versions
def test_the_ball_bounces_when_and_as_high_as_physics_says(fmi):
    trace = response(reference_fmu(f"fmi{fmi}--BouncingBall"), sample=0.05, interface="model-exchange")
    landing = np.sqrt(2 / 9.81)
    since = trace.time - landing
    exact = np.where(
        since < 0, 1 - 9.81 * trace.time**2 / 2, 0.7 * 9.81 * landing * since - 9.81 * since**2 / 2
    )
    assert_allclose(trace["h"], exact, atol=1e-6)


@both_versions
@both_interfaces
def test_an_fmu_that_ends_itself_is_an_error_not_a_short_run(fmi, interface):
    with pytest.raises(PlantError, match="ended the simulation itself"):
        response(reference_fmu(f"fmi{fmi}--Stair"), sample=0.2, duration=20, interface=interface)


@both_versions
@both_interfaces
def test_every_numeric_type_passes_through_and_a_string_can_be_set(fmi, interface):
    fmu = Fmu(reference_fmu(f"fmi{fmi}--Feedthrough"))
    values = {
        v.name: {"Boolean": 1, "Enumeration": 2}.get(v.type, 1.5 if v.is_float else 7)
        for v in fmu.having("input")
    }
    signals = {
        name: (lambda t, value=value: np.where(t < 0.5, 1 if value == 2 else 0, value))
        for name, value in values.items()
    }
    with FmuPlant(fmu, interface=interface, parameters={"String_input": "größer"}) as plant:
        trace = simulate(plant, sample=0.1, duration=1, signals=signals)
        api = plant._instance.api
        assert api.getString([fmu.variables["String_output"].reference])[0] in ("größer", "größer".encode())
    assert {name: trace[name.replace("input", "output")][-1] for name in values} == values


def test_a_value_that_its_type_cannot_hold_is_an_error():
    with pytest.raises(PlantError, match="Int8_input is of type Int8 and cannot hold 300"):
        response(reference_fmu("fmi3--Feedthrough"), signals={"Int8_input": 300})


def test_arrays_are_set_whole_or_by_element_and_linearised():
    path, a = reference_fmu("fmi3--StateSpace"), np.array([[-1, 2, 0], [0, -2, 0], [0, 1, -3.0]])
    parameters = {"A": a, "D[1,2]": 5}
    trace = response(
        path, parameters=parameters, interface="model-exchange", signals={"u[2]": 4}, tolerance=1e-10
    )
    u = np.array([1, 4, 3])
    x = np.linalg.solve(a, (expm(a) - np.eye(3)) @ u)
    assert_allclose([trace[f"y[{i}]"][-1] for i in (1, 2, 3)], x + u + [20, 0, 0], rtol=1e-7)
    with FmuModel(path, parameters=parameters) as model:
        assert_allclose(model.linearize(0, [0, 0, 0], u).a, a, atol=1e-8)


@both_interfaces
def test_a_run_may_start_at_any_time(interface):
    with FmuPlant(reference_fmu("fmi2--Dahlquist"), interface=interface) as plant:
        trace = simulate(plant, sample=0.1, duration=1, start=-1000)
    assert (trace.time[0], trace.time[-1]) == (-1000, -999)
    assert trace["x"][-1] == pytest.approx(0.9**10 if interface == "co-simulation" else 1 / np.e, rel=1e-6)


def test_a_maplesim_fmu_agrees_with_fmpy():
    path = reference_fmu("tests--data--CoupledClutches_CS_linux64")
    peer = fmpy.simulate_fmu(path, stop_time=1, output_interval=0.01, start_values={"inputs": 0.5})
    trace = response(path, sample=0.01, signals={"inputs": 0.5})
    assert_allclose(trace["outputs[2]"], peer["outputs[2]"], atol=1e-6)


@both_interfaces
def test_a_strict_fmu_sees_only_legal_calls_and_zero_nominals_get_a_warning(interface, caplog):
    with FmuPlant(strict_fmu(), interface=interface, parameters={"x": 3}, step=0.001) as plant:
        for _ in range(2):
            trace = simulate(
                plant, sample=0.1, duration=1, start=0.3, signals={"u": lambda t: 2.0 * (t < 0.8)}
            )
    assert trace["x"][-1] == pytest.approx((2 + np.exp(-0.5)) * np.exp(-0.5), abs=1e-3)
    warnings = [record.message for record in caplog.records if record.levelno == logging.WARNING]
    assert any("no positive nominal" in warning for warning in warnings) == (interface == "model-exchange")


@pytest.mark.parametrize("interfaces", [("ModelExchange",), ("CoSimulation",)])
def test_derivatives_that_are_promised_but_fail_give_way_to_differences(interfaces):
    with FmuModel(strict_fmu(interfaces)) as model:
        linear = model.linearize(0, [3], [1])
    assert_allclose(
        np.block([[linear.a, linear.b], [linear.c, linear.d]]), [[-1, 1], [1, 0], [2, 1]], atol=1e-9
    )
    assert_allclose([*linear.drift, *linear.y0], [-2, 3, 7])


@both_versions
def test_van_der_pols_own_derivatives_are_used(fmi):
    with FmuModel(reference_fmu(f"fmi{fmi}--VanDerPol")) as model:
        assert model.linearize(0, [2, 3], []).a.tolist() == [[0, 1], [-13, -3]]


@pytest.mark.parametrize("state", ["plant", "estimated"])
def test_sl_mpc_controls_an_openmodelica_fmu(here, state):
    scenario = f"""
        plant: {{fmu: {openmodelica("Mass_Damper")}, interface: model-exchange}}
        sample: 0.005
        duration: 1
        controllers:
          - {{type: sl-mpc, measure: y, setpoint: -0.4, drive: f, horizon: 20, move_weights: 1e-9, state: {state}}}
        requirements: [{{signal: y, band: 1e-3, from: 0.8}}, {{signal: mpc.status, max: 0}}]
    """
    result = run(load(write("s.yaml", scenario)))
    assert result.passed, result.problems


def test_an_euler_solver_that_diverges_is_flagged_and_a_finer_step_cures_it(here):
    scenario = f"""
        plant: {{fmu: {openmodelica("Mass_Damper")}}}
        sample: 0.01
        duration: 1
        requirements: [{{signal: y, step_halving: 0.01}}]
    """
    coarse, fine, exchange = (
        run(load(write("s.yaml", scenario), overrides))
        for overrides in ({}, {"plant.step": 1e-5}, {"plant.interface": "model-exchange"})
    )
    assert abs(coarse.trace["y"][-1]) > 1e12
    assert "Give the plant a smaller step" in coarse.problems[0]
    assert fine.passed
    assert exchange.trace["y"][-1] == pytest.approx(-0.497, abs=1e-3)
    assert_allclose(fine.trace["y"], exchange.trace["y"], atol=0.01)


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (lambda f: {XML: f[XML], "binaries/win64/strict.dll": b""}, 3, "no binary for this platform"),
        (
            lambda f: f | {LIBRARY: f[LIBRARY][:18] + b"\xf3\0" + f[LIBRARY][20:]},
            3,
            "its binary is for RISC-V",
        ),
        (
            lambda f: f | {LIBRARY: f[LIBRARY].replace(b"libc.so.6", b"libq.so.9")},
            3,
            "needs the system library libq.so.9",
        ),
        (lambda f: f | {LIBRARY: b"text"}, 3, "its binary cannot be loaded"),
        (lambda f: {LIBRARY: f[LIBRARY]}, 2, "no modelDescription.xml"),
        (lambda f: f | {XML: f[XML][:300]}, 2, "modelDescription.xml cannot be read"),
        (
            lambda f: f | {XML: f[XML].replace(b'start="1"', b'start="one"')},
            2,
            'the variable "u" cannot be read',
        ),
        (lambda f: f | {"../outside": b""}, 2, "points outside the archive"),
        (lambda f: f | {"resources\\..\\..\\outside": b""}, 2, "points outside the archive"),
    ],
)
def test_inspect_says_why_an_fmu_will_not_load(here, change, status, message):
    done = cli("inspect", repacked("bad.fmu", change))
    assert (done.returncode, done.stderr.partition(":")[0]) == (status, "bad.fmu")
    assert message in done.stderr


@pytest.mark.skipif(bool(ctypes.util.find_library(":libgfortran.so.3")), reason="the library is installed")
def test_a_missing_system_library_is_named():
    with pytest.raises(PlantError, match=r"needs the system library libgfortran\.so\.3"):
        FmuPlant(jmodelica())


def test_an_archive_beyond_the_limit_is_refused_before_it_is_unpacked(here):
    with zipfile.ZipFile(repacked("big.fmu", dict), "a") as archive:
        archive.writestr("resources/big", b"")
        archive.getinfo("resources/big").file_size = 2**40
    with pytest.raises(InputError, match="beyond the limit of 4 GiB"):
        Fmu("big.fmu")


def test_inspect_shows_variables_units_and_abilities():
    shown = " ".join(cli("inspect", reference_fmu("fmi3--BouncingBall")).stdout.split())
    for words in (
        "FMI version 3.0",
        "co-simulation yes, variable steps",
        "loads here yes",
        "g Float64 m/s2 -9.81 Gravity",
    ):
        assert words in shown


def test_an_fmu_that_does_not_promise_variable_steps_warns_of_a_short_last_one(caplog):
    response(strict_fmu(), sample=0.4, duration=1.0)
    assert [message.split(".fmu ")[1] for message in caplog.messages] == [
        "does not say that it can vary its step, and got 0.2 s after 0.4 s"
    ]
