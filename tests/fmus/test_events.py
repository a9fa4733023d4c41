"""Events, on both interfaces, against values that are worked out by hand."""

import math

import numpy as np
import pytest
from fmpy import read_model_description, simulate_fmu
from fmpy.validation import validate_fmu
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from plantloop import PlantError
from plantloop.fmus import FmuModel, FmuPlant, export
from plantloop.fmus.archive import Fmu
from support import MODELS, build, response

both = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])

DISCRETE = """
model Discrete
  input Boolean button;
  input Real level;
  Boolean high = sin(6*time) > 0.5;
  output Integer rises(start=0, fixed=true), changes(start=0, fixed=true), presses(start=0, fixed=true);
  output Integer first(start=0, fixed=true), second(start=0, fixed=true), third(start=0, fixed=true);
  output Integer priority(start=0, fixed=true), together(start=0, fixed=true), ticks(start=0, fixed=true);
  output Integer already(start=0, fixed=true);
  output Real began, caught(start=-1, fixed=true), saw(start=0, fixed=true), left(start=0, fixed=true);
  output Boolean full(start=false, fixed=true);
  Boolean tenth = sample(0, 0.1), threeTenths = sample(0, 0.3);
equation
  when edge(high) then rises = pre(rises) + 1; end when;
  when change(high) then changes = pre(changes) + 1; end when;
  when button then presses = pre(presses) + 1; caught = time; end when;
  when time >= 0.25 then first = 1; end when;
  when pre(first) == 1 then second = pre(third) + 2; end when;
  when second == 2 then third = second + 1; end when;
  when time >= 0.5 then priority = 1; elsewhen {time >= 0.5, time >= 9} then priority = 2; end when;
  when tenth and threeTenths then together = pre(together) + 1; end when;
  when time > -1 then already = 1; end when;
  when initial() then began = time + 7; end when;
  der(saw) = 1;
  when saw > 0.375 then reinit(saw, 0); left = pre(saw); end when;
  full = level > 2 or pre(full) and level > 1;
algorithm
  when sample(0.05, 0.25) then ticks := ticks + 1; ticks := 2*ticks; end when;
end Discrete;
"""


@both
@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("sample", [2, 0.1])
def test_when_clauses_act_as_the_language_says(interface, fmi, sample):
    trace = response(build(DISCRETE, fmi=fmi), sample=sample, duration=2, interface=interface)
    right = {"rises": 2, "changes": 4, "first": 1, "second": 2, "third": 3, "priority": 1, "together": 7}
    right |= {"already": 0, "began": 7, "saw": 0.125, "left": 0.375, "ticks": 2**9 - 2, "presses": 0}
    assert {name: trace[name][-1] for name in right} == pytest.approx(right, abs=1e-7)


@both
def test_an_input_causes_its_event_at_once(interface):
    with FmuPlant(build(DISCRETE), outputs=["presses", "caught", "full"], interface=interface) as plant:
        plant.reset(0, [0, 0])
        seen = []
        for inputs in ([0, 1.5], [1, 2.5], [1, 1.5], [0, 0.5], [1, 1.5]):
            plant.advance(inputs, 1)
            seen.append(list(plant.read()))
    assert seen == [[0, -1, 0], [1, 1, 1], [1, 1, 1], [1, 1, 0], [2, 4, 0]]


PULSES = """
model Pulses
  parameter Real at = 0.3, width = 1e-9, period = 0.7;
  output Real once(start=0, fixed=true), train(start=0, fixed=true), steps(start=0, fixed=true);
equation
  der(once) = if time >= at and time < at + width then 1/width else 0;
  der(train) = if mod(time, period) < width then 1/width else 0;
  der(steps) = floor(time/period);
end Pulses;
"""


@both
@given(
    at=st.floats(0, 4.9), width=st.floats(1e-6, 0.05), period=st.floats(0.11, 2), samples=st.integers(1, 30)
)
def test_no_pulse_is_missed_whatever_the_sample_time(interface, at, width, period, samples):
    parameters, whole = {"at": at, "width": width, "period": period}, math.floor(5 / period)
    trace = response(
        build(PULSES), sample=5 / samples, duration=5, interface=interface, parameters=parameters
    )
    rest = 5 - whole * period
    right = [1, whole + min(rest / width, 1), period * whole * (whole - 1) / 2 + whole * rest]
    assert_allclose([trace[name][-1] for name in ("once", "train", "steps")], right, rtol=1e-6)


@both
def test_a_time_event_is_hit_exactly(interface):
    text = """model M output Real a(start=0, fixed=true), b(start=0, fixed=true);
        equation when time >= 1/3 then a = time; end when; when sample(0.1, 0.7) then b = time; end when; end M;"""
    trace = response(build(text), sample=700, duration=700, interface=interface)
    assert (trace["a"][-1], trace["b"][-1]) == (1 / 3, 0.1 + 999 * 0.7)


@both
def test_a_run_may_start_at_any_time(interface):
    text = "model M output Integer n; equation when sample(0, 1) then n = pre(n) + 1; end when; end M;"
    with FmuPlant(build(text), interface=interface) as plant:
        for start, count in ((1000.5, 2), (1000, 3), (-5, 0)):
            plant.reset(start, [])
            plant.advance([], 2)
            assert plant.read()[0] == count


CHATTERS = {
    "sliding": "Real x(start=1); discrete Real d = pre(d); equation der(x) = if x > 0 then -1 else 1;",
    "contradiction": "Boolean b(start=false, fixed=true); equation b = time > 1 and not pre(b);",
    "no consistent value": "Real y; Boolean b; discrete Real d = pre(d);"
    " equation b = y > 0; y = if b then -time else time - 1;",
    "a ball that never rests": "Real h(start=1), v; equation der(h) = v; der(v) = -9.81;"
    " when h < 0 then reinit(v, -0.8*pre(v)); end when;",
}


@both
@pytest.mark.parametrize("sample", [0.1, 6])
@pytest.mark.parametrize("name", CHATTERS)
def test_chattering_is_a_clear_error(interface, name, sample):
    with pytest.raises(PlantError, match="chatters"):
        response(
            build(f"model M output Real t = time; {CHATTERS[name]} end M;"),
            sample=sample,
            duration=6,
            interface=interface,
        )


@both
def test_a_ball_that_comes_to_rest_stays_on_the_floor(interface):
    text = """model M output Real h(start=1); Real v; Boolean flies(start=true, fixed=true);
        equation der(h) = v; der(v) = if flies then -9.81 else 0;
        when h < 0 then flies = pre(v) < -1e-4; reinit(v, if flies then -0.8*pre(v) else 0); end when; end M;"""
    assert response(build(text), sample=2, duration=10, interface=interface)["h"][-1] == pytest.approx(
        0, abs=1e-6
    )


@both
@pytest.mark.parametrize("fmi", [2, 3])
def test_terminate_ends_the_run_and_says_why(interface, fmi):
    fmu = build(
        'model M output Real x; equation der(x) = 1; when x > 0.55 then terminate("full"); end when; end M;',
        fmi=fmi,
    )
    with pytest.raises(PlantError, match=r"ended the simulation itself.*t = 0\.55\d* s: M.mo:1: full"):
        response(fmu, interface=interface)


@both
def test_an_assert_in_a_when_is_checked_at_its_event(interface):
    fmu = build(
        'model M output Real x = time; equation when x > 0.55 then assert(x < 0, "no"); end when; end M;'
    )
    with pytest.raises(PlantError, match=r"t = 0\.55\d* s: assert failed: M.mo:1: no"):
        response(fmu, interface=interface)


def textbook(name, **options):
    return export(MODELS / "Textbook.mo", model=name, **options)


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize(
    ("name", "end", "output", "right"),
    [
        ("Ball", 2, "h", 0.260742),
        ("Pwm", 100, "T", 51.53496),
        ("Pendulum", 3, "x", 0.831423),
        ("Transport", 5, "y", 0.77687),
    ],
)
def test_another_importer_gets_the_same(fmi, kind, name, end, output, right):
    path = str(textbook(name, fmi=fmi))
    assert validate_fmu(path) == []
    result = simulate_fmu(
        path, fmi_type=kind, stop_time=end, output_interval=end / 50, relative_tolerance=1e-9
    )
    assert result[output][-1] == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("name", ["Ball", "Thermostat", "Pwm", "Pendulum"])
def test_a_saved_state_and_a_reset_repeat_the_run_to_the_bit(name):
    with FmuPlant(textbook(name)) as plant:
        api, count = plant._instance.api, 30 if name in ("Ball", "Pendulum") else 3000

        def run(first, last):
            for k in range(first, last):
                api.doStep(k / 10, 0.1)
            return list(plant.read())

        plant.reset(0, [])
        run(0, 7)
        saved = api.serializeFMUstate(api.getFMUstate())
        straight = run(7, count)
        api.setFMUstate(api.deSerializeFMUstate(saved))
        assert run(7, count) == straight
        api.reset()
        api.setupExperiment(startTime=0), api.enterInitializationMode(), api.exitInitializationMode()
        assert run(0, count) == straight


def test_a_linearisation_is_of_the_branch_that_holds_at_its_point():
    text = """model M input Real u; output Real x; discrete Real held(start=5, fixed=true);
        equation when x > 100 then held = 0; end when;
        der(x) = (if x > 1 then -3*x else -x) + (if time > 2 then held*u else u); end M;"""
    with FmuModel(build(text)) as model:
        slopes = [
            (m.a[0, 0], m.b[0, 0])
            for t, x in ((0, 2), (3, 0), (0, 200), (3, 0))
            for m in [model.linearize(t, [x], [0])]
        ]
    assert slopes == [(-3, 1), (-1, 5), (-3, 1), (-1, 5)]


def test_an_output_depends_on_an_input_only_if_it_can_answer_at_once():
    text = """model M input Real u; output Real x;
        output Boolean high(start=false, fixed=true), hot(start=false, fixed=true);
        equation der(x) = u; high = u > 2 or pre(high); when x > 1 then hot = true; end when; end M;"""
    outputs = read_model_description(str(build(text))).outputs
    assert {o.variable.name: [d.name for d in o.dependencies] for o in outputs} == {
        "x": ["x"],
        "high": ["u"],
        "hot": ["x"],
    }


def test_noise_is_that_of_the_published_generators():
    text = """model M
        function star input Integer s[2]; output Real r; output Integer t[2];
          external "C" ModelicaRandom_xorshift64star(s, t, r); end star;
        function plus input Integer s[4]; output Real r; output Integer t[4];
          external "C" ModelicaRandom_xorshift128plus(s, t, r); end plus;
        Integer s[2](start={7, -9}, each fixed=true), t[4](start={1, -2, 3, -4}, each fixed=true); output Real a, b;
        equation when sample(0, 1) then (a, s) = star(pre(s)); (b, t) = plus(pre(t)); end when; end M;"""
    x, older, newer, right = (7 + (-9 << 32)) % 2**64, (1 + (-2 << 32)) % 2**64, (3 + (-4 << 32)) % 2**64, []
    for _ in range(21):
        x ^= x >> 12
        x ^= x << 25 & 2**64 - 1
        x = (x ^ x >> 27) * 2685821657736338717 % 2**64
        older ^= older << 23 & 2**64 - 1
        older, newer = newer, ((older ^ newer ^ older >> 17 ^ newer >> 26) + newer) % 2**64
        right.append([(word + 2**63) % 2**64 / 2**64 for word in (x, newer)])
    trace = response(build(text), sample=1, duration=20)
    assert_allclose(np.transpose([trace["a"], trace["b"]]), right, atol=1e-15)


def test_hidden_variables_stay_out_of_the_description():
    assert list(Fmu(textbook("Pwm")).variables) == ["time", "T", "began", "der(T)"]
