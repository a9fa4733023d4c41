"""Index reduction and the choice of states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from plantloop import PlantError
from plantloop.fmus import FmuModel, export
from plantloop.fmus.archive import Fmu
from plantloop.fmus.exporting import export_for
from support import MODELS, build, response, write

both = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])


def states_of(fmu):
    return [state.name for state, _ in Fmu(fmu).dynamics]


def geared(a="", b=""):
    return f"""model M input Real torque(start=1); Real a(start=0, fixed=true{a}), wa(start=0, fixed=true{a});
        Real b(start=0{b}), contact; output Real wb(start=0{b});
        equation der(a) = wa; der(b) = wb; a = 5*b;
        0.1*der(wa) = torque - contact; 10*der(wb) = 5*contact - wb; end M;"""


@pytest.mark.parametrize(
    ("a", "b", "states"),
    [
        ("", "", ["a", "wa"]),
        ("", ", stateSelect=StateSelect.prefer", ["b", "wb"]),
        (", stateSelect=StateSelect.avoid", "", ["b", "wb"]),
        (", stateSelect=StateSelect.never", ", stateSelect=StateSelect.avoid", ["b", "wb"]),
        (", stateSelect=StateSelect.always", ", stateSelect=StateSelect.prefer", ["a", "wa"]),
    ],
)
def test_state_select_decides_the_states_and_not_the_result(a, b, states):
    fmu = build(geared(a, b))
    trace = response(fmu, duration=5)
    assert states_of(fmu) == states
    assert_allclose(trace["wb"], 5 * (1 - np.exp(-trace.time / 12.5)), atol=1e-6)


def test_a_reduced_model_is_linearised_exactly():
    with FmuModel(build(geared())) as model:
        linear = model.linearize(0, [0, 0], [1])
    assert_allclose(
        np.block([[linear.a, linear.b], [linear.c, linear.d]]),
        [[0, 1, 0], [0, -0.08, 2], [0, 0.2, 0]],
        atol=1e-12,
    )


def test_a_variable_that_is_not_under_der_may_be_preferred_unless_an_input_sets_it():
    text = """model M input Real u; Real U(start=1), T(start=1, fixed=true, stateSelect=StateSelect.prefer);
        equation der(U) = 3; U = T^3 + %s; end M;"""
    assert [states_of(build(text % more)) for more in ("0", "u")] == [["T"], ["U"]]
    assert response(build(text % "0"), ["T"], duration=7 / 3, sample=7 / 3)["T"][-1] == pytest.approx(
        2, rel=1e-5
    )


@both
@pytest.mark.parametrize("sample", [0.01, 5])
def test_a_pendulum_that_goes_round_and_round_keeps_to_its_course(interface, sample):
    text = """model M output Real x(start=0, fixed=true), y(start=-1); Real vx(start=7, fixed=true), vy, pull;
        equation der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81; x^2 + y^2 = 1; end M;"""
    trace = response(build(text), sample=sample, duration=10, interface=interface, tolerance=1e-9)
    exact = solve_ivp(
        lambda t, s: (s[1], -9.81 * np.sin(s[0])), (0, 10), [0, 7], t_eval=trace.time, rtol=1e-12, atol=1e-12
    )
    assert_allclose([trace["x"], trace["y"]], [np.sin(exact.y[0]), -np.cos(exact.y[0])], atol=1e-4)


def test_states_that_change_are_linearised_as_chosen_at_the_start():
    text = """model M output Real x(start=0, fixed=true), y(start=-1); Real vx(start=0, fixed=true), vy, pull;
        equation der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81; x^2 + y^2 = 1; end M;"""
    with FmuModel(build(text)) as model:
        linear = model.linearize(0, [state.start for state in model.states], [])
        far = model.linearize(0, [0.99, 0], [])
    assert_allclose(np.sort(np.linalg.eigvals(linear.a).imag), [-np.sqrt(9.81), np.sqrt(9.81)])
    assert_allclose(far.y0, [0.99, -np.sqrt(1 - 0.99**2)])


def test_a_prescribed_motion_leaves_no_state():
    fmu = build("model M Real s = sin(2*time), v = der(s); output Real force = 3*der(v); end M;")
    trace = response(fmu)
    assert states_of(fmu) == []
    assert_allclose(trace["force"], -12 * np.sin(2 * trace.time), atol=1e-12)


def test_a_second_derivative_may_be_written_as_such():
    trace = response(build("model M output Real x(start=1, fixed=true); equation der(der(x)) = -x; end M;"))
    assert_allclose(trace["x"], np.cos(trace.time), atol=1e-6)


def test_a_function_of_time_has_the_derivative_that_its_author_gives():
    text = """model M
        function position input Real q[2], t; output Real s = q[1];
          annotation(derivative(noDerivative=q)=speed); end position;
        function speed input Real q[2], t, dt; output Real v = q[2]; end speed;
        input Real q[2](start={1, 7}); Real s = position(q, time); output Real v = der(s); end M;"""
    assert response(build(text))["v"][-1] == 7


def test_spare_initial_conditions_of_tied_states_must_agree():
    text = """model M parameter Real second = 2;
        output Real a(start=2, fixed=true), b(start=second, fixed=true); Real q;
        equation der(a) = -q - 1; der(b) = q; a = b; end M;"""
    assert response(build(text))["b"][-1] == pytest.approx(1.5)
    with pytest.raises(
        PlantError, match=r"M.mo:2: there are too many initial conditions: .* contradicts the others"
    ):
        response(build(text), parameters={"second": 3})


def test_a_mass_of_zero_is_no_state(here):
    text = """model M parameter Real m = 0; output Real v; Boolean on(start=true, fixed=true) = pre(on);
        equation m*der(v) = (if on then 1 else 0) - v; end M;"""
    for m, right in ((0, 1), (1, 1 - 1 / np.e)):
        fmu, rest, _ = export_for(write("M.mo", text), None, [], {"m": m})
        assert response(fmu, parameters=rest)["v"][-1] == pytest.approx(right, rel=1e-5)


def test_a_library_plant_takes_new_parameters_without_a_new_export():
    fmu = export(MODELS / "Plants.mo", model="Motor", libraries=[MODELS / "Parts"])
    trace = response(fmu, duration=20, sample=20, parameters={"emf.k": 0.2, "gear.ratio": 3})
    assert trace["speed"][-1] == pytest.approx(12 / 0.2)


def test_where_nothing_flows_a_port_has_the_enthalpy_from_upstream():
    text = """model M Real flow1 = max(time - 0.5, 0), flow2, H1, H2; output Real h;
        equation H1 = semiLinear(flow1, h, 30); H2 = semiLinear(flow2, h, 10); flow1 + flow2 = 0; H1 + H2 = 0; end M;"""
    assert_allclose(response(build(text))["h"], 10)
