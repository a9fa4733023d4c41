import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import load, run
from support import heater_scenario, run_heater, write

pytestmark = pytest.mark.usefixtures("here")
PID = "controllers:\n  - {type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 50}\n"


def test_a_signal_that_no_case_reads_gets_a_warning_and_cannot_be_varied():
    closed = "{controllers: [{type: pid, measure: temperature, setpoint: target, drive: power, k: 1}]}"
    path = heater_scenario(f"signals: {{target: 30, draught: 5}}\ncases: {{open: , closed: {closed}}}")
    assert [text.split(":")[0] for text in run(load(path, {"signals.target": 40}), "open").warnings] == [
        "signals.draught"
    ]
    for name in ("draught", "wind"):
        with pytest.raises(
            InputError, match=f'nothing reads this signal, and the plant has no input "{name}"'
        ):
            run(load(path, {f"signals.{name}": 5}), "open")
    with pytest.raises(InputError, match=r"A parameter of the plant is plant\.parameters\.mass"):
        load(path, {"mass": 3})


def test_the_designs_example_runs():
    write("weather.csv", "time,temperature\n0,20\n600,10\n")
    write("my_control.py", "def law(time, measured):\n    return [measured[0] > 45]\n")
    scenario = heater_scenario("""
        format: 1
        timeout: 60
        signals:
          target: {steps: [[0, 40], [300, 55]]}
          ambient: {csv: weather.csv, column: temperature}
          fan: 0.3
        controllers:
          - {type: pid, measure: temperature, setpoint: target, drive: power, k: 20, ti: 30, limits: [0, 400]}
          - {type: python, use: "my_control.py:law", measure: [temperature], drive: [alarm]}
        requirements:
          - {name: never too hot, signal: temperature, max: 60}
          - {name: warm enough, signal: temperature, min: 39, from: 120}
        cases:
          gentle: {duration: 10 min}
          idle: {controllers: []}
    """)
    result = run(load(scenario), case="gentle")
    trace = result.trace
    assert result.passed
    assert list(trace) == ["time", "temperature", "power", "ambient", "target", "fan", "alarm"]
    assert_allclose(trace["ambient"], 20 - trace.time / 60)
    assert (trace["target"][299:301].tolist(), trace.units["target"]) == ([40, 55], "degC")
    assert (trace["alarm"] == (trace["temperature"] > 45)).all()
    assert run(load(scenario), case="idle").verdict == "fail"
    with pytest.raises(InputError, match=r"several cases.*gentle, idle"):
        run(load(scenario))


def test_bounds_give_the_worst_value_its_time_and_the_margin():
    result = run_heater("""
        signals: {power: 100}
        requirements:
          - {signal: temperature, max: 35}
          - {signal: temperature, min: 30, max: 45, from: 50, to: 1 min}
    """)
    hot, window = result.requirements
    assert (result.verdict, hot.passed, hot.time, hot.limit) == ("fail", False, 200, 35)
    assert (hot.value, hot.margin) == pytest.approx((40 - 20 * np.exp(-4), 20 * np.exp(-4) - 5))
    assert result.problems == [
        "temperature at most 35: temperature is 39.6337 degC at t = 200 s, 4.63369 degC above its max of 35 degC"
    ]
    assert (window.passed, window.time, window.margin) == (True, 50, pytest.approx(10 - 20 / np.e, abs=1e-4))


@pytest.mark.parametrize("window", ["from: 300", "to: 300", "from: 1.2, to: 1.8"])
def test_a_window_that_the_run_does_not_show_fails(window):
    result = run_heater(f"requirements: [{{signal: temperature, max: 99, {window}}}]")
    assert result.verdict == "fail"
    assert "cannot be judged" in result.problems[0]


def test_a_plant_failure_is_an_error_that_keeps_the_trace_so_far():
    result = run_heater("signals: {power: 800}\nrequirements: [{signal: temperature, min: 0}]")
    assert (result.verdict, result.passed, result.trace.time[-1]) == ("error", False, 34)
    assert "at t = 34.6573" in result.error
    assert "Heater.mo:9: the water boils" in result.error


def test_a_run_beyond_its_timeout_is_an_error():
    write("slow.py", "import time\ndef law(t, measured):\n    time.sleep(0.05)\n    return [0]")
    result = run_heater("timeout: 0.2\ncontrollers: [{type: python, use: 'slow.py:law', drive: power}]")
    assert result.verdict == "error"
    assert "timeout of 0.2 s" in result.error


def test_record_chooses_the_signals_and_may_name_inner_ones():
    trace = run_heater(
        "record: [loss]\nsignals: {power: 50}\nrequirements: [{signal: temperature, max: 99}]"
    ).trace
    assert list(trace) == ["time", "loss", "temperature"]
    assert_allclose(trace["loss"], 5 * (trace["temperature"] - 20))


def test_overrides_reach_parameters_and_list_items():
    trace = run_heater(
        PID, **{"plant.parameters.mass": 4, "controllers[0].k": 1, "controllers.0.ti": None}
    ).trace
    assert trace["power"][0] == 10
    assert trace["temperature"][1] == pytest.approx(20 + 2 * (1 - np.exp(-0.01)))


def test_a_step_before_its_first_time_keeps_the_inputs_start_value():
    trace = run_heater("start: 100\nsignals: {ambient: {steps: [[2.5 min, 5]]}}").trace
    assert (trace.time[0], trace["ambient"][49:51].tolist()) == (100, [20, 5])


MPC = """controllers: [{type: linear-mpc, measure: temperature, setpoint: target, drive: power,
  horizon: 20, move_weights: 1e-4}]
"""
TARGET = "signals: {target: {steps: [[0, 20], [50, 30]]}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            PID.replace("temperature", "temprature"),
            '5: controllers[0].measure: no signal "temprature". Did you mean "temperature"?',
        ),
        (PID.replace("ti:", "tii:"), '5: controllers[0].tii: no key "tii". Did you mean "ti"?'),
        (PID.replace("pid", "pdi"), '5: controllers[0].type: no controller type "pdi". Did you mean "pid"?'),
        (
            PID.replace("pid", "mpc"),
            '5: controllers[0].type: no controller type "mpc". Choose from: linear-mpc, sl-mpc,',
        ),
        (
            PID.replace("pid", "lqr, rate_limits: 1"),
            "5: controllers[0].rate_limits: this type takes move_limits",
        ),
        (PID.replace(" k: 20,", ""), '5: controllers[0]: the key "k" is missing'),
        (PID.replace("20", "fast"), '5: controllers[0].k: expected a number, not "fast"'),
        (PID.replace("20", "2,5"), "5: controllers[0].5: no key"),
        (PID.replace("50", "0"), "5: controllers[0].ti: it must be positive"),
        (PID.replace("ti: 50", "limits: [5, 1]"), "5: controllers[0].limits: the lowest value, 5, is above"),
        (
            PID.replace("drive: power", "drive: powr"),
            '5: controllers[0].drive: nothing reads this signal, and the plant has no input "powr"',
        ),
        (
            PID.replace("drive: power", "drive: temperature"),
            '5: controllers[0].drive: "temperature" is set by the plant',
        ),
        (
            "signals:\n  power: 1\n" + PID,
            '7: controllers[0].drive: "power" has two drivers: this one, and line 5: signals.power',
        ),
        (PID.replace("drive: power", "drive: heater"), "5: controllers[0].drive: nothing reads this signal"),
        ("signals: {a: {steps: [[1.2, 9], [1.8, 0]]}}", "4: signals.a: its step at 1.2 s is over before"),
        ("signals: {mass: 3}", '4: signals.mass: "mass" is inside the plant'),
        ("signals:\n  a: {steps: [[5, 1], [2, 0]]}", "5: signals.a.steps[1]: times must rise"),
        ("signals:\n  a: {step: [[5, 1]]}", '5: signals.a.step: no key "step". Did you mean "steps"?'),
        ("signals: {a: .nan}", "4: signals.a: expected a number"),
        ("signals: {a: {csv: none.csv}}", "4: signals.a: none.csv: cannot read it"),
        ("requirement: []", '4: requirement: no key "requirement". Did you mean "requirements"?'),
        ("requirements: [{signal: temperature}]", "4: requirements[0]: a requirement needs one of the keys"),
        ("requirements: [{signal: loss, max: 1, from: 9, to: 2}]", "4: requirements[0].to: the window ends"),
        ("timeout: 5 mins", '4: timeout: no unit of time "mins"'),
        ("format: 3\nnew_key: 1", "4: format: this file is in format 3"),
        ("sample: 2", '4: "sample" is given twice, first on line 2'),
        ("signals: [1", "4: this is not valid YAML"),
        ("cases:\n  a: {}\n  ../b: {}", "6: cases.../b: a case names a folder"),
        ("cases:\n  a:\n    sample: -1", "6: sample: it must be positive"),
        (
            "cases:\n  a:\n    plant: {modelica: Heater.mo, parameters: {mas: 1}}",
            '6: plant.parameters.mas: no parameter "mas"',
        ),
        (
            "cases:\n  a:\n    plant: {model: GasSeparation.Plants.FlashDrom}",
            '6: plant.model: no model "GasSeparation.Plants.FlashDrom". Did you',
        ),
        ("cases:\n  a:\n    sample: 1e-9", "6: sample: 2e+11 samples are beyond the limit"),
        (
            "controllers: [{type: python, use: 'no.py:f', drive: a}]",
            "4: controllers[0].use: no.py: there is no such file",
        ),
        (MPC.replace("target", "[1, 2]"), "4: controllers[0].setpoint: expected one for each"),
        (MPC.replace("power", "heat") + TARGET, '4: controllers[0]: its model has no input "heat"'),
    ],
)
def test_bad_input_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(InputError) as caught:
        run_heater(text)
    assert str(caught.value).startswith(f"heater.yaml:{message}")
