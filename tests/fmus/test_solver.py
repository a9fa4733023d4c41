"""The solver inside exported FMUs, and the harness's own for Model Exchange."""

import logging
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from plantloop import PlantError
from plantloop.fmus.crossings import Watch
from support import build, response

both_interfaces = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])


@both_interfaces
def test_robertsons_stiff_problem_agrees_with_scipy(interface):
    fmu = build("""
        model Robertson
          output Real a(start=1, fixed=true), b(start=0, fixed=true, nominal=1e-6), c;
        equation
          der(a) = -0.04*a + 1e4*b*c;
          der(b) = 0.04*a - 1e4*b*c - 3e7*b^2;
          a + b + c = 1;
        end Robertson;""")

    def rates(t, y):
        return [
            -0.04 * y[0] + 1e4 * y[1] * y[2],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ]

    trace = response(fmu, sample=1e4, duration=1e5, interface=interface)
    peer = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", trace.time, rtol=1e-10, atol=1e-14)
    assert_allclose([trace["a"], trace["b"], trace["c"]], peer.y, rtol=2e-5, atol=1e-12)


def test_a_stiff_oscillator_agrees_with_scipy_across_its_jumps():
    fmu = build("""
        model VanDerPol output Real x(start=2, fixed=true); Real v(start=0, fixed=true);
        equation der(x) = v; der(v) = 1000*(1 - x^2)*v - x; end VanDerPol;""")
    trace = response(fmu, sample=500, duration=3000, tolerance=1e-8)
    peer = solve_ivp(
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 3000),
        [2, 0],
        "Radau",
        trace.time,
        rtol=1e-9,
        atol=1e-9,
    )
    assert_allclose(trace["x"], peer.y[0], atol=1e-5)


def test_a_nonlinear_model_agrees_with_scipy():
    source = """
        model Pendulum
          parameter Real damping = 0.3;
          Real angle(start=2, fixed=true), speed(start=0, fixed=true), drag;
        equation
          der(angle) = speed;
          der(speed) = -9.81*sin(angle) - drag + cos(2*time);
          drag + drag^3 = damping*speed;
        end Pendulum;"""

    def drag(speed):
        return brentq(lambda d: d + d**3 - 0.3 * speed, -9, 9, xtol=1e-14)

    def rates(t, y):
        return y[1], -9.81 * np.sin(y[0]) - drag(y[1]) + np.cos(2 * t)

    trace = response(build(source), ["angle", "drag"], sample=0.25, duration=5)
    angle, speed = solve_ivp(rates, (0, 5), [2, 0], t_eval=trace.time, rtol=1e-10, atol=1e-10).y
    assert_allclose([trace["angle"], trace["drag"]], [angle, list(map(drag, speed))], atol=1e-4)


def test_the_error_follows_the_tolerance():
    fmu = build(
        "model Forced output Real x(start=0, fixed=true); equation der(x) = -x + sin(5*time); end Forced;"
    )
    exact = (np.sin(50) - 5 * np.cos(50) + 5 * np.exp(-10)) / 26
    for tolerance in (1e-4, 1e-7, 1e-10):
        error = abs(response(fmu, sample=10, duration=10, tolerance=tolerance)["x"][-1] - exact)
        assert error < 3 * tolerance


@both_interfaces
def test_switches_between_samples_are_found(interface):
    fmu = build("""
        model Switches
          output Real pulse(start=0, fixed=true), fill(start=0, fixed=true), stairs(start=0, fixed=true);
          output Real drain(start=1, fixed=true), jump(start=0, fixed=true); Real root(start=1);
        equation
          der(pulse) = if time > 3.3 and time < 3.301 then 1000 else 0;
          der(fill) = if fill < 1 then 1 else 0.1;
          der(stairs) = floor(time/2.5);
          der(drain) = if drain > 0 then -sqrt(drain) else 0;
          root^3 + root = if time < 4.5 then 2 else 10;
          der(jump) = root;
        end Switches;""")
    trace = response(fmu, sample=10, duration=10, interface=interface)
    ends = [trace[name][-1] for name in ("pulse", "fill", "stairs", "drain", "jump")]
    assert_allclose(ends, [1, 1.9, 15, 0, 15.5], atol=1e-5)


def test_a_switch_inside_a_function_or_no_event_is_found_too():
    fmu = build("""
        model Hidden
          function gate input Real t; output Real y; algorithm y := if t > 0.77 then 1 else 0; end gate;
          output Real a(start=0, fixed=true), b(start=0, fixed=true);
        equation
          der(a) = gate(time); der(b) = noEvent(if time > 0.21 then 1 else 0);
        end Hidden;""")
    trace = response(fmu, sample=1)
    assert_allclose([trace["a"][-1], trace["b"][-1]], [0.23, 0.79], atol=1e-7)


def failure(source, **options):
    with pytest.raises(PlantError) as caught:
        response(build(source), sample=5, duration=5, **options)
    return str(caught.value), float(re.search(r"at t = (\S+) s", str(caught.value))[1])


@pytest.mark.parametrize("fmi", [2, 3])
def test_a_failed_assert_gives_its_message_and_its_time(fmi):
    source = r"""model Tank output Real h(start=1, fixed=true); Real q = sqrt(h); equation der(h) = -0.8;
        assert(h > 0.2, "100%s \"low\" ??/ #1# <é>: " + String(h)); end Tank;"""
    with pytest.raises(PlantError) as caught:
        response(build(source, fmi=fmi), sample=5, duration=5)
    hashes = "##1##" if fmi == 2 else "#1#"  # FMI 2 escapes them, and FMPy's logger leaves that be
    assert f'at t = 1 s: assert failed: M.mo:2: 100%s "low" ??/ {hashes} <é>: 0.2' in str(caught.value)


def test_an_assert_that_guards_a_root_speaks_before_the_nan():
    message, time = failure(
        "model M output Real h(start=1, fixed=true), y(start=0); equation der(h) = -1; der(y) = sqrt(h);"
        ' assert(h >= 0, "dry"); end M;'
    )
    assert "dry" in message
    assert time == pytest.approx(1)


def test_an_assert_in_a_function_counts_only_where_it_is_reached():
    message, time = failure("""
        model M
          function f input Real x; output Real y; algorithm assert(x < 1, "too big"); y := x; end f;
          output Real y = if time < 0.5 or time > 3 then f(time) else 0;
        end M;""")
    assert "too big" in message
    assert time == pytest.approx(3)


def test_a_warning_is_logged_once_and_the_run_goes_on(caplog):
    fmu = build(
        'model M output Real y = time; equation assert(y < 0.35, "warm", AssertionLevel.warning); end M;'
    )
    with caplog.at_level(logging.WARNING):
        assert response(fmu)["y"][-1] == 1
    assert [record.message.split(": ", 1)[1] for record in caplog.records] == ["at t = 0.35 s: M.mo:1: warm"]


@both_interfaces
@pytest.mark.parametrize(
    ("equations", "cause", "when"),
    [
        ("der(x) = x^2; y = 0", "x|states", 1),
        ("der(x) = -1; y^2 = x", "y", 1),
        ("der(x) = if x > 0 then -1 else 1; y = 0", "chatters", 1),
    ],
)
def test_a_solver_that_cannot_go_on_says_why_and_when(interface, equations, cause, when):
    source = f"model M output Real x(start=1, fixed=true), y(start=1); equation {equations}; end M;"
    message, time = failure(source, interface=interface)
    assert re.search(rf"\b({cause})\b", message)
    assert time == pytest.approx(when, abs=5e-3)


def test_an_output_that_is_nan_is_an_error():
    message, _ = failure("model M output Real y = log(1 - time); end M;")
    assert "y is NaN" in message


PULSES = """
    model Pulses
      parameter Real rate = 1, level = 0.5, middle = 1, width = 0.1;
      output Real wave(start=0, fixed=true), spike(start=0, fixed=true), swing(start=0, fixed=true);
      Real x(start=0, fixed=true), v(start=1, fixed=true);
    equation
      der(wave) = if sin(rate*time) > level then 1 else 0;
      der(spike) = if abs(time - middle) < width/2 then 1 else 0;
      der(x) = v; der(v) = -x;
      der(swing) = if x > level then 1 else 0;
    end Pulses;"""


@pytest.mark.parametrize(("interface", "count"), [("co-simulation", 40), ("model-exchange", 2)])
def test_pulses_far_narrower_than_the_solvers_steps_are_all_found(interface, count):
    random, fmu = np.random.default_rng(1), build(PULSES)
    for _ in range(count):
        rate, level = random.integers(1, 12), 1 - 10 ** random.uniform(-4, -0.3)
        middle, width = random.uniform(1, 5), 10 ** random.uniform(-4, -1)
        trace = response(
            fmu,
            sample=2 * np.pi / random.choice([1, 60]),
            duration=2 * np.pi,
            interface=interface,
            tolerance=1e-9,
            parameters={"rate": rate, "level": level, "middle": middle, "width": width},
        )
        above = 2 * np.arccos(level)  # for so long in each 2π a sine is above the level
        assert_allclose([trace[name][-1] for name in ("wave", "spike", "swing")], [above, width, above], 1e-3)


@pytest.mark.parametrize(("sample", "duration"), [(1, 10), (20, 20)])
def test_pulses_are_found_by_indicators_that_show_only_their_sign_as_openmodelicas_do(sample, duration):
    fmu = build("""
        model Dosing output Real dosed(start=0, fixed=true);
          Real gate = noEvent(if sin(6.283185307*(time - 0.1)) > 0.5 then 1 + 1e-30*time else -1);
        equation der(dosed) = if gate > 0 then 3 else 0; end Dosing;""")
    trace = response(fmu, sample=sample, duration=duration, interface="model-exchange")
    assert trace["dosed"][-1] == pytest.approx(duration, rel=1e-5)  # 3 for a third of each second


@pytest.mark.parametrize(("on", "off"), [(1, -1), (1, 0), (0.5, -0.5)])
def test_a_two_valued_indicator_beside_an_ordinary_one_loses_no_pulse(on, off):
    def look(time):
        return [on if 50.37 < time < 50.67 else off, time - 1e4]

    watch = Watch(0, 3600, 2)
    watch.restart(0, look(0))
    watch.pace(1)
    crossings = (watch.first_crossing(end, look) for end in range(1, 60))
    assert next(filter(None, crossings), None) == pytest.approx(50.37)


TRACE = """
    model Trace parameter Real s = 1; output Real y(start=0, fixed=true); Real v(start=0, fixed=true);
    equation der(y) = v; der(v) = 9*(s - y) - 0.6*v; end Trace;"""


@pytest.mark.parametrize("size", [1, 1e-6, 1e-9, 1e-14])
def test_a_tiny_state_with_no_nominal_is_as_exact_as_any_in_model_exchange(size, caplog):
    trace = response(build(TRACE), sample=1, duration=10, interface="model-exchange", parameters={"s": size})
    t, rate = trace.time, np.sqrt(9 - 0.09)
    exact = 1 - np.exp(-0.3 * t) * (np.cos(rate * t) + 0.3 / rate * np.sin(rate * t))
    assert_allclose(trace["y"] / size, exact, atol=1e-3 if size < 1e-12 else 1e-5)
    assert not caplog.records


@pytest.mark.parametrize("size", [1, 1e-3, 1e-6, 1e-9])
def test_a_tiny_state_with_no_nominal_gets_a_warning_in_co_simulation(size, caplog):
    response(build(TRACE), sample=1, duration=10, parameters={"s": size})
    assert ("has no nominal" in caplog.text) == (size < 1e-3)


def test_a_state_that_is_only_rounding_noise_does_not_stall_the_solver():
    fmu = build("""
        model Noise output Real x(start=1, fixed=true), drift(start=0, fixed=true), late(start=0, fixed=true);
        equation der(x) = -x; der(drift) = 1e6*(sin(x)^2 + cos(x)^2 - 1);
          der(late) = noEvent(if time > 2.5 then 1 else 0); end Noise;""")
    trace = response(fmu, sample=1, duration=5, interface="model-exchange")
    assert_allclose([trace[name][-1] for name in ("x", "drift", "late")], [np.exp(-5), 0, 2.5], atol=1e-6)
