import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from plantloop import InputError, Trace
from plantloop.harness import load, run
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.requirements.base import Evidence
from support import heater_scenario, run_heater, write

REQUIREMENT = TypeAdapter(AnyRequirement)


def judged(keys, times, **signals):
    trace = Trace(["time", *signals], np.column_stack(np.broadcast_arrays(times, *signals.values())))
    return REQUIREMENT.validate_python(keys).judge(Evidence(trace, {"y": "r"}))


@given(st.floats(0.15, 1.5), st.floats(1, 3), st.sampled_from([-3.0, 0.5, 40.0]))
def test_step_metrics_agree_with_python_control_up_or_down_from_any_level(damping, frequency, size):
    times = np.arange(3001) / 100
    unit = control.step_response(
        control.tf([frequency**2], [1, 2 * damping * frequency, frequency**2]), times
    ).outputs
    peer = control.step_info(unit, times, final_output=1)
    t, y, r = np.append(-1, times) + 7, 5 + size * np.append(0, unit), 5 + size * np.append(0, np.ones(3001))
    for ours, theirs in {
        "settling_time": "SettlingTime",
        "rise_time": "RiseTime",
        "overshoot": "Overshoot",
    }.items():
        outcome = judged({"signal": "y", ours: 100}, t, y=y, r=r)
        assert (outcome.value, outcome.margin) == pytest.approx((peer[theirs], 100 - peer[theirs]), abs=1e-8)
    assert judged({"signal": "y", "final_error": 1}, t, y=y, r=r).value == pytest.approx(
        abs(size * (1 - unit[-1])), abs=1e-12
    )


T = np.arange(12.0)
STEPS = {"r": [1, 1, 1, 1, 1, 1, 3, 3, 3, 3, 3, 3], "y": [0, 0.5, 1.1, 1, 1, 1, 1, 2, 3.6, 3.2, 3.01, 3.01]}


@pytest.mark.parametrize(
    ("keys", "passed", "value", "time"),
    [
        ({"overshoot": 20}, False, 30, 8),
        ({"overshoot": 20, "to": 6}, True, 10, 2),
        ({"settling_time": 3}, False, 4, 10),
        ({"settling_time": 3, "band": 0.25}, True, 3, 9),
        ({"settling_time": 30, "band": 0.001}, False, 5, 11),
        ({"rise_time": 1, "from": 6}, True, 1, 8),
        ({"final_error": 0.005}, False, 0.01, 11),
        ({"band": 0.5, "from": 8}, False, 0.6, 8),
        ({"band": 1, "setpoint": 0.5, "to": 5}, True, 0.6, 2),
        ({"travel": 2}, False, 4.39, 7),
    ],
)
def test_the_worst_step_gives_the_value_and_the_time(keys, passed, value, time):
    outcome = judged({"signal": "y", **keys}, T, **STEPS)
    assert (outcome.passed, outcome.value, outcome.time) == (passed, pytest.approx(value), time)
    assert (outcome.margin >= 0) == passed or "has not settled" in outcome.message


def test_the_final_error_counts_the_stretch_before_the_first_step_too():
    outcome = judged(
        {"signal": "y", "final_error": 0.1, "from": 2}, T, r=STEPS["r"], y=np.where(T <= 6, 0, 3)
    )
    assert (outcome.value, outcome.time) == (1, 6)


def test_integrals_match_the_exact_ones_and_say_when_they_pass_their_limit():
    t = np.linspace(0, 20, 4001)
    iae, ise = (
        judged({"signal": "y", key: limit}, t, y=1 - np.exp(-t / 2), r=1)
        for key, limit in (("iae", 1), ("ise", 2))
    )
    assert (iae.passed, iae.value, iae.time) == (
        False,
        pytest.approx(2, abs=1e-3),
        pytest.approx(2 * np.log(2), abs=0.005),
    )
    assert (ise.passed, ise.margin) == (True, pytest.approx(1, abs=1e-5))


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=2, max_size=25),
    st.integers(0, 4),
    st.integers(0, 3),
)
def test_whenever_agrees_with_its_definition_tried_at_every_sample(samples, within, lasting):
    a, b = np.array(samples).T
    triggers = [k for k in range(len(a)) if a[k] and not (k and a[k - 1])]
    answered = [
        any(s + lasting < len(b) and b[s : s + lasting + 1].all() for s in range(k, k + within + 1))
        for k in triggers
    ]
    keys = {"whenever": "a > 0.5", "then": "b == one", "within": within / 10, "for": lasting / 10}
    assert judged(keys, np.arange(len(a)) / 10, a=a, b=b, one=1).passed == (bool(triggers) and all(answered))


def test_whenever_gives_the_slowest_answer():
    outcome = judged(
        {"whenever": "a > 0", "then": "b > 0", "within": 2}, T, a=np.isin(T, [1, 5]), b=np.isin(T, [2, 8])
    )
    assert (outcome.value, outcome.time, outcome.margin) == (3, 5, -1)
    assert outcome.message == "a > 0 at t = 5 s, and b > 0 follows after 3 s; its limit is 2 s"


KINDS = [
    {"signal": "y", key: 1e9}
    for key in (
        "max",
        "band",
        "settling_time",
        "rise_time",
        "overshoot",
        "final_error",
        "iae",
        "ise",
        "travel",
    )
]


@pytest.mark.parametrize(
    "keys", [*KINDS, {"whenever": "r > 0", "then": "y > -1"}], ids=lambda keys: list(keys)[1]
)
def test_nan_a_short_trace_and_an_empty_window_fail_every_kind(keys):
    assert judged(keys, T, **STEPS).passed
    assert not judged(keys, T, r=STEPS["r"], y=np.where(T > 5, np.nan, STEPS["y"])).passed
    assert not judged(keys | {"to": 20}, T, **STEPS).passed
    assert not judged(keys | {"from": 2.2, "to": 2.8}, T, **STEPS).passed
    assert not judged(keys, T[:0], y=0, r=0).passed


@pytest.mark.parametrize(("r", "reason"), [(0 * T, "makes no step"), (T, "not made of steps")])
def test_a_step_requirement_with_no_step_to_judge_fails(r, reason):
    assert reason in judged({"signal": "y", "overshoot": 5}, T, y=r, r=r).message


COMPARED = """
signals: {ambient: {steps: [[50, 10]]}}
requirements: [{signal: temperature, metric: dip, against: open-loop, ratio: 0.6, from: 50}]
cases:
  open-loop: {}
  weak: {controllers: [{type: pid, measure: temperature, setpoint: 20, drive: power, k: 1}]}
  strong: {controllers: [{type: pid, measure: temperature, setpoint: 20, drive: power, k: 20}]}
"""


def test_one_case_is_judged_against_another_even_when_run_alone(here):
    weak, strong, base = (
        run(load(heater_scenario(COMPARED), cases=[case])) for case in ("weak", "strong", "open-loop")
    )
    assert (weak.verdict, strong.verdict, base.requirements) == ("fail", "pass", [])
    assert strong.requirements[0].value == pytest.approx(0.2 / (1 - np.exp(-3)), rel=1e-4)
    with pytest.raises(InputError, match=r'heater.yaml:5: .*against: no case "openloop". Did you mean'):
        load(heater_scenario(COMPARED.replace("against: open-loop", "against: openloop")))


def test_cases_of_different_lengths_are_not_compared(here):
    scenario = load(heater_scenario(COMPARED.replace("open-loop: {}", "open-loop: {duration: 900}")))
    assert "covers other times" in run(scenario, "strong").problems[0]


def test_two_set_points_for_one_signal_leave_it_none(here):
    law = "{{type: pid, measure: temperature, setpoint: {}, drive: {}, k: 1}}"
    laws = f"controllers: [{law.format(55, 'power')}, {law.format(20, 'ambient')}]\n"
    with pytest.raises(InputError, match="add the key setpoint"):
        run_heater(laws + "requirements: [{signal: temperature, band: 1}]")


def test_a_comparison_with_a_run_that_broke_down_fails(here):
    result = run(
        load(heater_scenario(COMPARED.replace("open-loop: {}", "open-loop: {signals: {power: 900}}"))),
        "strong",
    )
    assert result.verdict == "fail"
    assert "the run to compare with failed" in result.problems[0]


def test_compute_time_finds_the_slow_sample_and_is_recorded_only_on_request(here):
    write("law.py", "import time\ndef law(t, measured):\n    time.sleep(0.3 * (t == 9))\n    return [0]")
    law = "controllers: [{type: python, use: 'law.py:law', drive: power}]\n"
    (outcome,) = run_heater(law + "requirements: [{compute_time: 200 ms, controller: law}]").requirements
    assert (outcome.passed, outcome.time, outcome.limit) == (False, 9, 0.2)
    assert "law.compute_time" not in run_heater(law).trace


def test_a_band_needs_a_set_point_from_somewhere(here):
    with pytest.raises(InputError, match=r"heater.yaml:4: requirements\[0\]: .* add the key setpoint"):
        run_heater("requirements: [{signal: temperature, band: 1}]")
