"""The pytest plugin and `plantloop init`, as a user's own pytest meets them."""

import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from third_party import openmodelica, reference_fmu

from support import HEATER, cli, heater_scenario, write

pytestmark = pytest.mark.usefixtures("here")
CASES = """
requirements: [{name: stays cool, signal: temperature, max: 30}]
cases: {idle: {}, warm: {signals: {power: 100}}, boil: {signals: {power: 900}}}
"""


def their_pytest(*arguments):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


@pytest.mark.parametrize("options", [[], ["-n", "2"]])
def test_each_case_is_a_test_and_a_failure_reads_as_requirement_limit_value_and_time(options):
    heater_scenario(CASES, "loops/heater.yaml")
    write("loops/typo.yml", "plant: {fmu: a.fmu}\nsample: 1\nduraton: 2")
    write("other.yaml", "sample: 1\nduration: 2")
    done = their_pytest("--junitxml=j.xml", "--plantloop-out=out", *options)
    assert "3 failed, 1 passed" in done.stdout
    assert "pytest_plugin.py" not in done.stdout
    failures = {
        test.get("name"): test.findtext("failure") for test in ElementTree.parse("j.xml").iter("testcase")
    }
    assert failures["idle"] is None
    assert (
        failures["warm"]
        == "stays cool: temperature is 39.6337 degC at t = 200 s, 9.63369 degC above its max of 30 degC"
    )
    assert "the water boils" in failures["boil"]
    assert 'typo.yml:3: duraton: no key "duraton"' in failures["typo"]
    assert [test.get("name") for test in ElementTree.parse("out/junit.xml").iter("testcase")][:3] == [
        "idle",
        "warm",
        "boil",
    ]
    assert Path("out/heater.warm/trace.csv").exists()
    assert Path("out/report.html").exists()


def test_a_suite_that_cannot_start_leaves_no_older_verdict():
    write("out/summary.md", "PASS")
    write("conftest.py", "import nothing_of_the_kind")
    assert (their_pytest("--plantloop-out=out").returncode, Path("out/summary.md").exists()) == (4, False)


def test_cases_are_selected_like_any_tests():
    heater_scenario(CASES)
    assert "1 passed, 2 deselected" in their_pytest("-k", "idle").stdout
    assert "1 failed in" in their_pytest("heater.yaml::warm").stdout


def test_cases_are_selected_by_the_ids_and_tags_of_their_requirements():
    own = "idle: {requirements: [{signal: power, max: 1, id: R-1, tags: [quiet]}]}"
    heater_scenario(CASES.replace("idle: {}", own))
    assert "1 passed, 2 deselected" in their_pytest("--plantloop-tag=quiet", "--junitxml=j.xml").stdout
    assert ("requirement", "R-1") in [
        (p.get("name"), p.get("value")) for p in ElementTree.parse("j.xml").iter("property")
    ]
    assert their_pytest("--plantloop-id=R-1", "--plantloop-id=R-2").returncode == 4


def test_the_fixture_runs_scenarios_from_python():
    heater_scenario(CASES, "suite/heater.yaml")
    write(
        "suite/test_mine.py",
        """
        def test_looks(plantloop):
            assert plantloop.run("heater.yaml", "warm").trace["temperature"].max() > 39
        def test_varies(plantloop):
            plantloop.check("heater.yaml", "warm", {"plant.parameters.mass": 100})
        def test_checks(plantloop):
            plantloop.check("heater.yaml", "warm")
        def test_never_looks_at_a_broken_run(plantloop):
            plantloop.run("heater.yaml", "boil")
        """,
    )
    done = their_pytest("suite/test_mine.py", "-rA")
    assert [line.split("::")[1] for line in done.stdout.splitlines() if line.startswith("PASSED")] == [
        "test_looks",
        "test_varies",
    ]
    assert "2 failed" in done.stdout
    assert "above its max of 30 degC" in done.stdout


def test_a_baseline_is_written_only_with_the_flag():
    heater_scenario("baseline: {temperature: 0.1}")
    assert (their_pytest().returncode, Path("baselines").exists()) == (1, False)
    assert "heater.yaml: temperature had no baseline" in their_pytest("--plantloop-accept").stdout
    assert their_pytest().returncode == 0


def test_a_fragment_is_no_test_a_wrong_main_key_fails_and_doubts_fail_on_request():
    heater_scenario("requirements: [{signal: temperature, min: 25, from: 99}]", "lib/common.yaml")
    pid = "{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 50}"
    write("suite/whole.yaml", f"format: 2\ninclude: [../lib/common.yaml]\ncontrollers: [{pid}]")
    write("suite/variant.yaml", "format: 2\ninclude: [whole.yaml]\nseed: 1")
    write("suite/typo.yaml", "plnt: {modelica: Heater.mo}\nsample: 1\nduration: 2")
    heater_scenario("", "suite/unchecked.yaml")
    done = their_pytest("--plantloop-strict", "-rA")
    verdicts = dict(reversed(pair) for pair in re.findall(r"^(PASSED|FAILED) \S+::(\w+)", done.stdout, re.M))
    assert verdicts == {"whole": "PASSED", "variant": "PASSED", "typo": "FAILED", "unchecked": "FAILED"}
    assert "Only included, and so not run alone: lib/common.yaml" in done.stdout
    assert "ERROR: 3 passed, 1 could not run" in cli("run", ".").stdout


@pytest.mark.parametrize("name", ["ambient", "power"])
def test_a_test_stays_one_when_another_file_gives_a_signal_that_it_reads(name):
    pid = "{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, feedforward: ambient}"
    heater_scenario(f"controllers: [{pid}]\nrequirements: [{{signal: power, max: 1}}]", "whole.yaml")
    write("variant.yaml", f"format: 2\ninclude: whole.yaml\ncontrollers: []\nsignals: {{{name}: 0}}")
    assert "FAIL: 1 passed, 1 failed" in cli("run", ".").stdout


def test_an_unrelated_suite_loads_nothing_heavy():
    write("config.yaml", "name: other")
    write(
        "test_light.py",
        "import sys\ndef test(): assert not {'numpy', 'pydantic', 'fmpy', 'yaml'} & set(sys.modules)",
    )
    assert their_pytest().returncode == 0


@pytest.mark.parametrize(
    ("plant", "is_tuned"),
    [
        (lambda: [write("models/Heater.mo", HEATER)], True),
        (lambda: ["GasSeparation.Plants.FlashDrum"], True),
        pytest.param(lambda: [openmodelica("Mass_Damper")], None, marks=pytest.mark.long),
        pytest.param(lambda: [reference_fmu("fmi3--StateSpace")], None, marks=pytest.mark.long),
        (lambda: [reference_fmu("fmi2--Stair")], False),
    ],
    ids=["modelica", "shipped", "euler", "unstable", "no input"],
)
def test_init_writes_a_project_that_passes(plant, is_tuned):
    done = cli("init", *plant(), "--dir", "project")
    assert done.returncode == 0, done.stderr
    tested = their_pytest("project")
    assert "2 passed" in tested.stdout, tested.stdout
    (scenario,) = Path("project").glob("*.yaml")
    assert is_tuned in (None, "settling_time" in scenario.read_text())
    steps = yaml.safe_load(Path("project/.github/workflows/plantloop.yml").read_text())["jobs"]["test"][
        "steps"
    ]
    assert {"run": "pytest -n auto --plantloop-out results"} in steps


def test_init_overwrites_nothing():
    write("controller.py", "mine")
    done = cli("init", write("Heater.mo", HEATER))
    assert (done.returncode, Path("controller.py").read_text(), Path("heater.yaml").exists()) == (
        2,
        "mine",
        False,
    )
