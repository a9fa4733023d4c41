"""Runs that meet their requirements and prove nothing. Each file in tests/cases says why."""

import json
from pathlib import Path

import pytest

from plantloop import InputError
from plantloop.harness import load, run
from support import cli, copy_case, heater_scenario, run_heater, write

pytestmark = pytest.mark.usefixtures("here")
WARM = "format: 2\nrequirements: [{signal: temperature, min: -99}]\n"
PID = "{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 50}"


def names(result):
    return [doubt.name for doubt in result.doubts]


@pytest.mark.parametrize(
    ("case", "doubt", "seen"),
    [
        ("nothing-checked", "unchecked", "no requirement and no baseline"),
        ("step-after-end", "unreached", "the step of ambient at t = 18000 s"),
        ("beyond-range", "out-of-range", "power is 7000 W at t = 0 s, but the plant declares a max of 500 W"),
        ("mpc-never-solves", "unsolved", "at 121 samples"),
        ("ringing-settles", "unsettled", "its window ends at t = 3.25 s"),
    ],
)
def test_a_doubt_warns_in_format_1_and_fails_in_format_2_unless_it_is_allowed(case, doubt, seen):
    lenient = run(load(copy_case(case)))
    assert (lenient.passed, lenient.doubts[0].name) == (True, doubt)
    assert seen in lenient.cautions[0]
    assert run(load(copy_case(case)), strict=True).verdict == "fail"
    strict = run(load(copy_case(case, "format: 2")))
    assert (strict.verdict, strict.doubts) == ("fail", lenient.doubts)
    allowed = run(load(copy_case(case, f"format: 2\nallow: {names(strict)}")))
    assert (allowed.passed, allowed.doubts[0].allowed, allowed.cautions) == (True, True, [])


def test_the_command_shows_a_doubt_in_its_status_and_its_files():
    path = copy_case("case-drops-requirement")
    lenient, strict = cli("run", path), cli("run", path, "--strict", "--out", "out")
    assert (lenient.returncode, strict.returncode) == (0, 1)
    assert 'warning: hot: doubt dropped: this case loses the requirement "never too hot"' in lenient.stdout
    (doubt,) = json.loads(Path("out/case-drops-requirement.hot/result.json").read_text())["doubts"]
    assert (doubt.keys(), doubt["name"], doubt["allowed"]) == (
        {"name", "message", "allowed"},
        "dropped",
        False,
    )
    for name in ("report.html", "junit.xml", "summary.md"):
        assert "doubt dropped" in Path("out", name).read_text()


@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ("signals: {power: 1}", 'the signal "ambient"'),
        ("plant: {modelica: Heater.mo}", 'the parameter "mass"'),
        ("requirements: []", 'the requirement {"signal": "temperature", "min": 0}'),
        ("signals: ", 'the signal "ambient"'),
        ("signals: null, requirements: [{signal: temperature, min: 0}]", None),
        ("plant: {modelica: other/Heater.mo}", None),
    ],
)
def test_what_a_case_of_format_1_loses_in_silence_is_named(changes, lost):
    heater_scenario("", "other/a.yaml")
    path = heater_scenario(
        f"signals: {{ambient: 5}}\nrequirements: [{{signal: temperature, min: 0}}]\ncases: {{a: {{{changes}}}}}"
    )
    write(path, path.read_text().replace("Heater.mo}", "Heater.mo, parameters: {mass: 1}}", 1))
    found = [doubt.message for doubt in run(load(path)).doubts if doubt.name == "dropped"]
    assert [message.partition(" of its file")[0] for message in found] == [f"this case loses {lost}"] * bool(
        lost
    )


@pytest.mark.parametrize(
    ("text", "is_reached"),
    [
        ("signals: {power: {steps: [[0, 1], [199, 2]]}}", True),
        ("signals: {power: {steps: [[0, 1], [200, 2]]}}", False),
        ("signals: {power: {steps: [[0, 1], [900, 1]]}}", True),
        ("signals: {power: {pulse: 1, at: 5 min, width: 10}}", False),
        ("signals: {power: {pulse: 1, at: 190, width: 99}}", True),
        ("start: 50\nsignals: {power: {pulse: 1, at: 10, width: 10}}", False),
        ("signals: {power: {ramp: [[300, 0], [400, 1]]}}", False),
        ("signals: {power: {ramp: [[0, 0], [400, 1]]}}", True),
        ("signals: {power: {sum: [1, {sine: 1, period: 9, at: 1 h}]}}", False),
        ("faults: [{signal: power, bias: 1, from: 5 min}]", False),
        ("faults: [{signal: power, bias: 1, from: 199}]", True),
    ],
)
def test_whatever_never_acts_on_the_plant_is_unreached(text, is_reached):
    assert names(run_heater(WARM + text)) == ["unreached"] * (not is_reached)


@pytest.mark.parametrize(
    ("changes", "is_beyond"),
    [
        ({"record": ["temperature"]}, True),
        ({"controllers[0].limits": [0, 500]}, False),
        ({"controllers[0].limits": [-1, 500], "controllers[0].setpoint": 10}, True),
        ({"faults": [{"signal": "power", "saturation": [0, 500]}]}, False),
        ({"controllers[0].limits": [0, 500], "faults": [{"signal": "power", "bias": 1}]}, True),
        ({"controllers": [], "signals.power": 501, "requirements[0].setpoint": 55}, True),
    ],
)
def test_the_range_is_that_of_what_the_plant_gets_whether_it_is_recorded_or_not(changes, is_beyond):
    result = run(load(copy_case("beyond-range"), changes))
    assert names(result) == ["out-of-range"] * is_beyond
    assert ("power" in result.trace) == ("record" not in changes)


def test_a_recipe_is_held_to_the_range_too():
    cycle = {"steps": [{"name": "heat", "duration": 1, "set": {"power": 600}}]}
    changes = {"sample": "cycle", "duration": 3, "cycle": cycle, "controllers": [], "requirements": []}
    assert (
        "power is 600 W in the step heat" in run(load(copy_case("beyond-range"), changes)).doubts[1].message
    )


def test_an_unsolved_mpc_is_seen_though_not_recorded_unless_a_requirement_judges_it():
    path = copy_case("mpc-never-solves")
    assert names(run(load(path, {"record": ["temperature"], "controllers[0].name": "m"}))) == ["unsolved"]
    assert not run(load(path, {"requirements": [{"signal": "mpc.status", "max": 1}]})).doubts
    assert run(load(path, {"requirements": [{"signal": "mpc.status", "max": 1, "to": 50}]})).doubts


@pytest.mark.parametrize(("end", "doubts"), [(165, ["unsettled"]), (170, [])])
def test_a_recovery_must_last_for_a_tenth_of_its_window(end, doubts):
    """The error of 20 K falls below 1 K after 50·ln 20 = 149.8 s."""
    requirement = f"{{signal: temperature, setpoint: 40, recovery_time: 160, band: 1, to: {end}}}"
    result = run_heater(f"signals: {{power: 100}}\nrequirements: [{requirement}]")
    assert (result.requirements[0].value, names(result)) == (150, doubts)


def test_a_recovery_with_no_set_point_is_doubted_unless_the_start_is_asked_for():
    text = "format: 2\nrequirements: [{signal: temperature, recovery_time: 9, band: 1}]"
    assert names(run_heater(text)) == ["no-setpoint"]
    assert run_heater(text, **{"requirements[0].setpoint": "start"}).passed
    named = run_heater(text, **{"requirements[0].setpoint": "start", "signals.start": 30})
    assert (named.passed, "means that signal" in named.warnings[0]) == (False, True)


def test_the_start_is_a_set_point_for_any_error():
    text = "signals: {power: 100}\nrequirements: [{signal: temperature, setpoint: start, band: 9, from: 50}]"
    assert run_heater(text).requirements[0].value == pytest.approx(20 * (0.367879 - 0.018316), abs=1e-3)


def test_a_controller_that_does_nothing_is_measured_from_the_set_point_of_the_one_that_works():
    for changes in ({}, {"cases.mine.sample": 2}):
        result = run(load(copy_case("idle-beats-pid"), changes), "mine")
        assert not result.passed
        assert "the IAE of temperature is 21000 degC·s" in result.problems[0]


@pytest.mark.parametrize(
    ("requirement", "changes"),
    [
        ("", "controllers: [{type: pid, measure: temperature, setpoint: 20, drive: power, k: 1}]"),
        (", setpoint: target", "signals: {target: 20}"),
        (", setpoint: start, from: 100", ""),
    ],
)
def test_a_case_cannot_win_by_having_an_easier_set_point(requirement, changes):
    path = heater_scenario(f"""
        format: 2
        signals: {{target: 30}}
        requirements: [{{signal: temperature, metric: iae, against: pid, ratio: 1{requirement}}}]
        cases: {{pid: {{controllers: [{PID}]}}, idle: {{{changes}}}}}""")
    assert "the set point of temperature is 20 degC" in run(load(path), "idle").problems[0]


def test_the_start_is_no_set_point_for_a_comparison_with_a_controller_that_leaves_it():
    result = run(load(copy_case("idle-beats-pid"), {"requirements[0].setpoint": "start"}), "mine")
    assert "pid takes temperature from 20 to its set point of 55" in result.problems[0]


def test_it_proves_nothing_to_beat_a_run_that_went_wrong():
    changes = {"cases.pid.controllers[0].limits": [-99, 99], "cases.pid.controllers[0].k": -20}
    result = run(load(copy_case("idle-beats-pid", "format: 2"), changes), "mine")
    assert (result.requirements[0].passed, result.passed, names(result)) == (True, False, ["out-of-range"])


@pytest.mark.parametrize(
    "text",
    [
        f"controllers: [{PID.replace('30', 'temperature')}]",
        "requirements: [{signal: temperature, setpoint: temperature, band: 1}]",
        "signals: {power: {sine: 1, period: 2}}",
    ],
)
def test_what_is_zero_by_construction_is_refused(text):
    with pytest.raises(InputError, match=r"always 0|is 0 at every"):
        run_heater(text)


def test_two_cases_with_no_set_point_are_doubted_and_a_mere_yardstick_is_unchecked():
    path = heater_scenario("""
        format: 2
        requirements: [{signal: temperature, metric: iae, against: heated, ratio: 1}]
        cases: {heated: {signals: {power: 100}}, idle: }""")
    assert [names(run(load(path), case)) for case in ("heated", "idle")] == [["unchecked"], ["no-setpoint"]]


def test_a_doubted_run_is_not_accepted():
    done = cli("accept", copy_case("beyond-range", "format: 2\nbaseline: {temperature: 1}"))
    assert (done.returncode, Path("baselines").exists()) == (1, False)


def test_a_late_fault_is_still_refused_where_a_doubt_would_only_warn():
    with pytest.raises(InputError, match="it would never act"):
        run_heater("faults: [{signal: power, bias: 1, from: 5 min}]")


MPC = "{type: linear-mpc, measure: temperature, setpoint: 30, drive: power, horizon: 9, move_weights: 1e-3}"


@pytest.mark.parametrize(
    ("law", "codegen", "differs"),
    [(PID, "precision: single", False), (MPC, "precision: single", False), (MPC, "tolerance: 0.3", True)],
)
def test_c_that_is_not_the_python_within_its_precision_is_doubted(law, codegen, differs):
    result = run(load(heater_scenario(f"{WARM}controllers: [{law}]\ncodegen: {{{codegen}}}")), compiled=True)
    assert names(result) == ["compiled-differs"] * differs
