import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.harness.studies.pools import Runner
from plantloop.harness.studies.scoring import Scorer
from plantloop.harness.studies.study import Study, Trial
from plantloop.harness.studies.uncertainty import design
from studies import column, heated, logged, open_loop, rows_of, wait_for
from support import cli, heater_scenario, write

# Nocedal and Wright, Numerical Optimization, example 16.4: the least is at (1.4, 1.7).
BOWL = """
controllers: [{type: python, use: "law.py:law", drive: [ambient], arguments: {x: 2, y: 0.5}}]
optimize:
  variables: {"controllers[0].arguments.x": [0, 4], "controllers[0].arguments.y": [0, 4]}
  minimize: ambient.final
  constraints: [{of: {"controllers[0].arguments.x": 1, "controllers[0].arguments.y": -2}, min: -2}]
"""


def best(folder="out"):
    return document.read(Path(folder, "best.yaml"))[0]


@pytest.mark.parametrize(
    ("method", "near"), [("cobyqa", 0.01), pytest.param("slsqp", 0.08, marks=pytest.mark.long)]
)
def test_it_finds_a_textbooks_constrained_minimum(here, method, near):
    """SLSQP's differences of 0.04 straddle the kink of the penalty, so it is allowed two of them."""
    write("law.py", "def law(time, measured, x, y): return [(x - 1)**2 + (y - 2.5)**2]")
    done = cli("optimize", heater_scenario(BOWL), "--out", "out", "--set", f"optimize.method={method}")
    assert done.returncode == 0
    x, y = best()["controllers"][0]["arguments"].values()
    assert x - 2 * y >= -2
    assert math.hypot(x - 1.4, y - 1.7) < near


@pytest.mark.parametrize("method", ["cobyqa", "slsqp"])
def test_an_integer_takes_only_whole_values(here, method):
    write("law.py", "def law(time, measured, x, y): return [len(range(x)) + 50/x + (y - 2.5)**2]")
    changes = {"method": method, "constraints": "[]"}
    changes["variables"] = '{"controllers[0].arguments.x": {limits: [1, 20], integer: true}}'
    options = [f"--set=optimize.{key}={value}" for key, value in changes.items()]
    assert cli("optimize", heater_scenario(BOWL), "--out", "out", *options).returncode == 0
    assert best()["controllers"][0]["arguments"]["x"] == 7


def test_the_other_variables_follow_an_integer(here):
    write("law.py", "def law(time, measured, x, y): return [(x - 7)**2 + 10*(y - x/3)**2 + 1]")
    ranges = '{"controllers[0].arguments.x": {limits: [1, 10], integer: true}, "controllers[0].arguments.y": [0, 5]}'
    options = "--set=optimize.constraints=[]", f"--set=optimize.variables={ranges}"
    assert cli("optimize", heater_scenario(BOWL), "--out", "out", *options).returncode == 0
    assert best()["controllers"][0]["arguments"] == pytest.approx({"x": 7, "y": 7 / 3}, abs=0.02)


def test_requirements_are_constraints_and_runs_that_break_down_are_avoided(here):
    open_loop("optimize: {variables: {signals.power: [0, 3000]}, maximize: temperature.final}")
    assert cli("optimize", "heater.yaml", "--out", "out").returncode == 0
    assert "error" in [row["verdict"] for row in rows_of("out")]
    assert 37.9 < heated(2, best()["signals"]["power"]) <= 38
    assert run(load("out/best.yaml")).passed


def test_it_fails_if_no_point_meets_the_constraints(here):
    open_loop("optimize: {variables: {signals.power: [200, 300]}}")
    done = cli("optimize", "heater.yaml", "--out", "out")
    assert (done.returncode, best()["signals"]["power"]) == (1, 200)
    assert "FAIL: no point met every constraint" in done.stdout


def test_a_misspelt_figure_is_refused(here):
    done = cli(
        "optimize", open_loop("optimize: {variables: {signals.power: [0, 9]}, minimize: temperature.finl}")
    )
    assert done.returncode == 2
    assert 'Did you mean "temperature.final"' in done.stderr


@pytest.mark.long
def test_a_killed_study_resumes_to_the_same_end(here):
    write("law.py", "def law(time, measured, x, y): return [(x - 1)**2 + (y - 2.5)**2]")
    arguments = ["optimize", heater_scenario(BOWL), "--speed", "2000", "--out"]
    with subprocess.Popen([sys.executable, "-m", "plantloop.harness", *arguments, "out"]) as process:
        try:
            wait_for(lambda: logged("out") >= 4)
        finally:
            process.kill()
    assert "Resuming after" in cli(*arguments, "out").stdout
    cli("optimize", "heater.yaml", "--out", "whole")
    assert best() == best("whole")


def rounds_of(case, pool):
    return design(
        case, case.spec.optimize, Scorer(case, case.spec.optimize, Runner(pool), lambda score: None)
    )


class NoisyBowl:
    """A pool that measures the textbook's cost with noise, and runs nothing."""

    backlog = 0

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def start(self, task):
        x, y = task.values.values()
        cost = (x - 1) ** 2 + (y - 2.5) ** 2 + self.random.normal(0, 0.05)
        return lambda: Trial(None, task.values, "pass", extracted={"ambient.final": cost})


def test_cobyqa_stands_noise_better_than_slsqp(here):
    study, excess, spent = Study(heater_scenario(BOWL)), {}, {}
    for method in ("cobyqa", "slsqp"):
        case, ends = study.case(None, {"optimize.method": method}), []
        for seed in range(20):
            (found,) = rounds_of(case, NoisyBowl(seed))
            x, y = found.best.point.values()
            ends.append(((x - 1) ** 2 + (y - 2.5) ** 2 - 0.8, len(found.history)))
        excess[method], spent[method] = np.median(ends, axis=0)
    assert excess["cobyqa"] < min(0.05, excess["slsqp"])
    assert spent["cobyqa"] < spent["slsqp"]


def test_a_design_is_made_safe_for_the_lightest_load_which_no_scenario_had(here):
    open_loop("""
optimize:
  variables: {signals.power: [50, 150]}
  maximize: temperature.final
  scenarios: [{weight: 3, set: {plant.parameters.mass: 4}}, {weight: 1, set: {plant.parameters.mass: 6}}]
  uncertain: {plant.parameters.mass: [2, 8]}
  search: 8
""")
    done = cli("optimize", "heater.yaml", "--out", "out")
    assert "PASS: the best point meets every constraint over the uncertain ranges" in done.stdout
    power, worst = best()["signals"]["power"], run(load("out/worst.yaml"))
    assert 37.9 < heated(2, power) <= 38
    assert worst.trace["temperature"][-1] == pytest.approx(heated(2, power), abs=1e-3)
    expected = float(re.search(r"expected objective\s+\S+\s+(\S+)", done.stdout)[1])
    assert expected == pytest.approx(0.75 * heated(4, power) + 0.25 * heated(6, power), abs=1e-3)


class Disc:
    """A pool for x·cos(a) + y·sin(a) ≤ 1 at every angle a, which keeps (x, y) in the unit disc."""

    backlog = 0

    def start(self, task):
        x, y, angle = (task.values[f"signals.{name}"] for name in ("x", "y", "angle"))
        figures = {"reach": x * math.cos(angle) + y * math.sin(angle), "flat": 1e-4}
        return lambda: Trial(None, task.values, "pass", extracted=figures)


DISC = """
optimize:
  variables: {signals.x: [0, 2], signals.y: [0, 2]}
  maximize: {signals.x: 3, signals.y: 4}
  constraints: [{of: reach, max: 1}, {of: flat, min: 0}]
  uncertain: {signals.angle: [0, 1.5]}
  rounds: 12
"""


def test_worst_cases_inside_the_range_lead_to_the_exact_optimum_of_a_semi_infinite_problem(here):
    rounds = rounds_of(Study(heater_scenario(DISC)).case(None, {"optimize.reserve": 0}), Disc())
    x, y = rounds[-1].best.point.values()
    assert [each.is_feasible for each in rounds] == [False] * (len(rounds) - 1) + [True]
    assert len(rounds) > 2
    assert math.hypot(x, y) <= 1 + 1e-6
    assert 3 * x + 4 * y == pytest.approx(5, abs=0.01)


def test_the_ranges_are_searched_in_every_scenario(here):
    class Load:
        backlog = 0

        def start(self, task):
            x, y, angle, size = (task.values[f"signals.{name}"] for name in ("x", "y", "angle", "size"))
            figures = {"reach": size * (x + y) * (1 + angle), "flat": 1}
            return lambda: Trial(None, task.values, "pass", extracted=figures)

    scenarios = [{"set": {"signals.size": size, "signals.angle": 0}} for size in (1, 2)]
    rounds = rounds_of(Study(heater_scenario(DISC)).case(None, {"optimize.scenarios": scenarios}), Load())
    assert sum(rounds[-1].best.point.values()) == pytest.approx(1 / (2 * 2.5), rel=0.01)


def test_a_design_that_is_still_unsafe_after_its_last_round_fails(here):
    (only,) = rounds_of(Study(heater_scenario(DISC)).case(None, {"optimize.rounds": 1}), Disc())
    assert only.best.is_feasible
    assert not only.is_feasible


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertain": {"signals.x": [0, 1]}}, "it would replace one of the variables"),
        ({"scenarios": [{"set": {"signals": {"x": 1}}}]}, "it would replace one of the variables"),
        ({"scenarios": [{"weight": 0}]}, "at least one needs a weight above 0"),
        ({"scales": {"reach": "decades"}}, "expected a positive number, or log"),
    ],
)
def test_uncertainty_that_makes_no_sense_is_refused(here, keys, message):
    with pytest.raises(InputError, match=message):
        load(heater_scenario(DISC), {f"optimize.{key}": value for key, value in keys.items()})


def test_an_input_that_nothing_drives_starts_at_its_own_value(here):
    heater_scenario(
        "optimize: {variables: {signals.ambient: [0, 100]}, minimize: temperature.final, evaluations: 1}"
    )
    cli("optimize", "heater.yaml", "--out", "out")
    assert list(column(rows_of("out"), "signals.ambient")) == [20]
