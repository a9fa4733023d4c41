"""Cases, includes and overrides. The expected values follow from the rules in docs/scenarios.md."""

import json
import re
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.fragments import fragments_of
from plantloop.harness.scenario.including import PATH_KEYS
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.scenario.schema import scenario_schema
from support import HEATER, cli, copy_case, write

pytestmark = pytest.mark.usefixtures("here")
FILE = """format: 2
plant: {modelica: Plants.mo, model: Heater, parameters: {a: 1, b: 2}, step: 0.5}
sample: 1
duration: 10
signals: {x: 1, y: {steps: [[1, 2]]}}
faults: [{signal: x, bias: 1}]
baseline: {x: 1}
requirements:
  - {name: low, signal: x, max: 1}
  - {signal: y, max: 2}
"""
PLANT = {"modelica": "Plants.mo", "model": "Heater", "parameters": {"a": 1, "b": 2}, "step": 0.5}
LOW, UNNAMED = {"name": "low", "signal": "x", "max": 1}, {"signal": "y", "max": 2}


def merged(changes, how):
    write("common.yaml", FILE)
    text = (
        f"{FILE}cases:\n  a: {{{changes}}}"
        if how == "case"
        else f"{{format: 2, include: common.yaml, {changes}}}"
    )
    return case_of(load(write("test.yaml", text)), None).data


@pytest.mark.parametrize("how", ["case", "include"])
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("signals: {y: {ramp: [[0, 1]]}, z: 3}", {"x": 1, "y": {"ramp": [[0, 1]]}, "z": 3}),
        ("signals: {y: null}", {"x": 1}),
        ("signals: null", None),
        ("baseline: {y: 2}", {"x": 1, "y": 2}),
        ("faults: []", []),
        ("plant: {parameters: {b: null, c: 3}}", PLANT | {"parameters": {"a": 1, "c": 3}}),
        ("plant: {modelica: ./Plants.mo, tolerance: 1}", PLANT | {"modelica": "./Plants.mo", "tolerance": 1}),
        ("plant: {modelica: Other.mo}", {"modelica": "Other.mo"}),
        ("plant: {fmu: a.fmu, interface: auto}", {"fmu": "a.fmu", "interface": "auto"}),
        ("plant: {model: Spring}", {"modelica": "Plants.mo", "model": "Spring"}),
        ("plant: {model: GasSeparation.Plants.FlashDrum}", {"model": "GasSeparation.Plants.FlashDrum"}),
        ("requirements: []", [LOW, UNNAMED]),
        ("requirements: [{signal: y, max: 9}]", [LOW, UNNAMED, UNNAMED | {"max": 9}]),
        ("requirements: [{name: low, signal: y, max: 2}]", [UNNAMED | {"name": "low"}, UNNAMED]),
        ("requirements: [&a {name: low, signal: x, max: 1}, *a]", [LOW, UNNAMED, LOW]),
        ("requirements: [low: null]", [UNNAMED]),
        ("requirements: {low: null}", [UNNAMED]),
    ],
)
def test_a_case_and_an_including_file_change_what_lies_beneath(how, changes, expected):
    assert merged(changes, how).get(changes.partition(":")[0]) == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ("signals: {yy: null}", 'no signal "yy". Did you mean "y"?'),
        ("requirements: [lwo: null]", 'no requirement named "lwo". Did you mean "low"?'),
        ("requirements: ", "it has no value, which would remove what lies beneath it"),
        ("plant: {stpe: null}", 'no key "stpe"'),
        ("allow: [uncheked]", 'no doubt "uncheked". Did you mean "unchecked"?'),
        (
            "requirements: [{signal: x, metric: travel, against: a, ratio: 1}]}\n  b: {",
            "names this case itself",
        ),
        ("format: 1", "a case is in the format of its file"),
    ],
)
def test_a_slip_in_a_case_is_refused_with_its_line(changes, message):
    with pytest.raises(InputError, match=f"^test.yaml:12: .*{re.escape(message)}"):
        merged(changes, "case")


NAMED = st.lists(
    st.fixed_dictionaries({"name": st.sampled_from("abc"), "max": st.integers(0, 99)}), max_size=4
)


@given(st.lists(NAMED, min_size=1, max_size=4))
def test_a_requirement_is_lost_only_to_a_later_one_of_its_name(tmp_path_factory, layers):
    folder = tmp_path_factory.mktemp("layers")
    for i, layer in enumerate(layers):
        write(folder / f"{i}.yaml", json.dumps({"requirements": [r | {"signal": "y"} for r in layer]}))
    top = {"format": 2, "plant": {"fmu": "a.fmu"}, "sample": 1, "duration": 1}
    path = write(
        folder / "top.yaml", json.dumps(top | {"include": [f"{i}.yaml" for i in range(len(layers))]})
    )
    kept = case_of(load(path), None).spec.requirements
    for name in "abc":
        limits = []
        for layer in layers:
            new = [r["max"] for r in layer if r["name"] == name]
            limits = new + limits[len(new) :]
        assert [r.max for r in kept if r.name == name] == limits


def test_a_case_keeps_the_files_requirement_only_in_format_2():
    assert run(load(copy_case("case-drops-requirement"))).passed
    result = run(load(copy_case("case-drops-requirement", "format: 2")))
    assert [(r.name, r.passed) for r in result.requirements] == [("never too hot", False), ("warm", True)]
    assert result.requirements[0].value == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("use", ["laws/law.py", "laws.law"])
def test_the_paths_of_an_included_file_start_from_its_own_folder(use):
    write("lib/models/Heater.mo", HEATER)
    write("lib/data/cold.csv", "time,ambient\n0,10\n200,10\n")
    write("lib/laws/law.py", "def law(time, measured, csv): return [len(csv)]")
    write("lib/deep/weather.yaml", "signals: {ambient: {sum: [{csv: ../data/cold.csv}, 1]}}")
    write(
        "lib/common.yaml",
        """
        include: [deep/weather.yaml]
        plant: {modelica: models/Heater.mo}
        controllers: [{type: python, use: "USE:law", drive: power, arguments: {csv: abcde}}]
        """.replace("USE", use),
    )
    own = "plant: {modelica: ../lib/models/Heater.mo, parameters: {mass: 4}}\nsample: 1\nduration: 200"
    trace = run(load(write("tests/a.yaml", f"format: 2\ninclude: [../lib/common.yaml]\n{own}"))).trace
    assert trace["temperature"][-1] == pytest.approx(12 + 8 * np.exp(-2), abs=1e-4)


def test_every_key_that_takes_a_path_is_known_to_includes():
    paths = set()

    def note(node):
        for key, found in node.items():
            if isinstance(found, dict) and re.search(
                r"path of|Folders of|file\.py", str(found.get("description"))
            ):
                paths.add(key)
        return node

    json.loads(scenario_schema(), object_hook=note)
    assert paths == set(PATH_KEYS)


@pytest.mark.parametrize(
    ("common", "message"),
    [
        (
            "sample: 1\nrequirements:\n  - {signal: x, mx: 1}",
            'lib/common.yaml:3: requirements[0].mx: no key "mx"',
        ),
        ("seed: 1\nsignls: {}", 'lib/common.yaml:2: signls: no key "signls"'),
        ("sample: [", "lib/common.yaml:1: this is not valid YAML"),
        ("format: 9", "lib/common.yaml:1: format: this file is in format 9"),
        ("include: [none.yaml]", "lib/common.yaml:1: include[0]: lib/none.yaml: cannot read it"),
        ("include: [../a.yaml]", "lib/common.yaml:1: include[0]: the files include one another in a circle"),
        ("- 1", "lib/common.yaml:1: a scenario has keys such as"),
        ("requirements: [{signal: x, max: 1}]", "a.yaml:6: requirements[1].max: expected a number"),
    ],
)
def test_an_error_names_the_line_of_the_file_that_it_is_in(common, message):
    write("lib/common.yaml", common)
    own = "plant: {fmu: a.fmu}\nsample: 1\nduration: 2\nrequirements: [{signal: x, max: high}]"
    with pytest.raises(InputError, match=f"^{re.escape(message)}"):
        load(write("a.yaml", f"format: 2\ninclude: lib/common.yaml\n{own}"))


@pytest.mark.parametrize(
    "slip", ["requirements: {signal: x, max: 0}", "signals: [x]", "plant: {parameters: [a]}"]
)
def test_a_key_of_the_wrong_shape_is_refused_though_a_later_one_would_cover_it(slip):
    write("common.yaml", slip)
    with pytest.raises(InputError, match=r"^common\.yaml:1: .*expected"):
        load(write("a.yaml", f"{FILE}include: common.yaml"))


def test_a_file_that_is_included_twice_undoes_nothing():
    write("base.yaml", FILE)
    write("strict.yaml", "include: base.yaml\nrequirements: [{name: low, signal: x, max: 0}]")
    write("longer.yaml", "include: base.yaml\nduration: 99")
    path = write("a.yaml", "format: 2\ninclude: [strict.yaml, longer.yaml]\ncases: {a: {include: base.yaml}}")
    data = case_of(load(path), None).data
    assert (data["requirements"], data["duration"]) == ([LOW | {"max": 0}, UNNAMED], 99)


def test_a_plant_is_the_same_by_any_path_to_it():
    assert merged(f"plant: {{modelica: {Path('Plants.mo').absolute()}}}", "case")["plant"]["step"] == 0.5


BASICS = "plant: {fmu: a.fmu}\nsample: 1\nduration: 9\nrequirements: [{signal: y, max: 1}]\n"
LAW = "controllers: [{type: pid, measure: y, setpoint: r, drive: u, kk: 1}]\n"


@pytest.mark.parametrize(
    ("name", "included", "including", "is_fragment"),
    [
        ("a", BASICS, LAW, True),
        ("a", BASICS + "signals: {r: 1}", LAW, True),
        ("a", BASICS + LAW, "signals: {r: 1}", True),
        ("a", BASICS + LAW + "signals: {r: 1}", "seed: 1", False),
        ("_a", BASICS + LAW + "signals: {r: 1}", "seed: 1", True),
        ("a", BASICS + "signals: {u: 1}", "seed: 1", False),
        ("a", BASICS + "cases: {one: , two: }", "cases: {three: }", False),
    ],
)
def test_an_included_file_stays_a_test_if_it_can_run_alone(name, included, including, is_fragment):
    paths = [
        write(f"{name}.yaml", included),
        write("b.yaml", f"format: 2\ninclude: {name}.yaml\n{including}"),
    ]
    assert bool(fragments_of(paths)) == is_fragment


def test_a_file_in_format_1_cannot_include():
    with pytest.raises(InputError, match=r"a\.yaml:1: include: .*Add  format: 2"):
        load(write("a.yaml", "include: [b.yaml]"))


def test_a_case_can_include_and_an_included_file_can_bring_cases():
    write("lib/pid.yaml", "controllers: [{type: python, use: 'pid.py:law', drive: x}]")
    write("lib/cases.yaml", "cases: {open: {signals: {x: 5}}, closed: {include: pid.yaml}}")
    scenario = load(write("a.yaml", f"{FILE}include: lib/cases.yaml"))
    assert case_of(scenario, "open").data["signals"].keys() == {"x", "y"}
    assert case_of(scenario, "closed").spec.controllers[0].use == "lib/pid.py:law"


def test_an_override_for_one_case_wins_there_and_changes_no_other():
    path = write("a.yaml", FILE + "cases: {v1: , v1.5: }")
    scenario = load(
        path, {"cases.v1.5.signals.x": 7, "signals.x": 3, "signals.y": None, "requirements[0]": None}
    )
    assert case_of(scenario, "v1").data["requirements"] == [UNNAMED]
    assert [case_of(scenario, name).data["signals"] for name in scenario.cases] == [{"x": 3}, {"x": 7}]
    with pytest.raises(InputError, match=r'no case "v11"\. Did you mean "v1"'):
        load(path, {"cases.v11.duration": 1})


def test_every_result_file_records_every_override():
    paths = [copy_case("case-drops-requirement"), copy_case("beyond-range")]
    done = cli("run", *paths, "--set", "cases.hot.signals.power=150", "--set", "description=<b>", "-o", "out")
    assert done.returncode == 0
    result = json.loads(Path("out/case-drops-requirement.hot/result.json").read_text())
    assert result["overrides"] == {"cases.hot.signals.power": 150, "description": "<b>"}
    for name in ("report.html", "summary.md", "junit.xml"):
        text = Path("out", name).read_text()
        assert "--set cases.hot.signals.power=150" in text
        assert '"<b>"' not in text.partition("<script")[0]


def test_the_schema_takes_format_2():
    text = (
        FILE
        + "include: [a.yaml]\nallow: [unsolved]\ncases: {a: {signals: {x: null}, requirements: [low: null]}}"
    )
    jsonschema.validate(document.parse(text, "")[0], json.loads(scenario_schema()))


@pytest.mark.parametrize(
    ("text", "is_one"),
    [
        ("plnat: {fmu: a.fmu}\nsampel: 1\nduration: 2", True),
        ("model: {fmu: a.fmu}\nstep: 1\nduration: 2\ncontrollers: [{type: pid, drive: u}]", True),
        ("system: {modelica: A.mo}\nsample: 1\nduration: 2", True),
        ("plant_: {model: A.B}\nsample_time: 1\nduration: 2\nrequirements: []", True),
        ("format: 2\ninclude: [common.yaml]", True),
        ("format: 2\nincludes: [common.yaml]\nsignals: {a: 1}", True),
        ("include: [common.yaml]\nsignals: {a: 1}", True),
        ("include: [common.yaml]", True),
        ("format: 2\nextends: base.yaml\nduration: 20", True),
        ("system: {fmu: x.fmu}\ndt: 1\ncontrollers: [{type: pid, measure: a, drive: b}]", True),
        ("format: html\ninclude: [docs/*.md]", False),
        ("include: [db.yml]\nservices: {web: {labels: {drive: ssd}}}", False),
        ("controller_manager: {}\ncontrollers: [a]\nsignal: b", False),
        ("include: [ci/jobs.yml]\nstages: [test]", False),
        ("package: {name: a}\nrequirements: {run: [python]}", False),
        ("samples: 10\nduration: 2\nplans: [a]", False),
        ("format: 1\nsample: 1\nsignals: {y: {unit: m, points: [[0, 1]]}}", False),
    ],
)
def test_a_file_with_a_wrong_main_key_is_still_taken_for_a_scenario(text, is_one):
    write("common.yaml", "plant: {fmu: a.fmu}")
    assert catalog.is_scenario(write("a.yaml", text)) == is_one
