import csv
import operator
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import skfuzzy
from numpy.testing import assert_allclose
from skfuzzy import control as theirs

from plantloop import InputError
from plantloop.controllers import FuzzyPid, Pid, read_fis
from plantloop.controllers.fuzzy.mamdani import FuzzySet, Mamdani
from plantloop.controllers.fuzzy.pid import report_system
from support import FIS, ROOT, run_heater, write

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
THEIR_SHAPES = {
    "trimf": lambda x, *p: skfuzzy.trimf(x, p),
    "trapmf": lambda x, *p: skfuzzy.trapmf(x, p),
    "gaussmf": lambda x, width, centre: skfuzzy.gaussmf(x, centre, width),
    "gauss2mf": lambda x, s, a, t, b: skfuzzy.gauss2mf(x, a, s, b, t),
    "gbellmf": skfuzzy.gbellmf,
    "smf": skfuzzy.smf,
    "zmf": skfuzzy.zmf,
    "pimf": skfuzzy.pimf,
    "sigmf": lambda x, slope, centre: skfuzzy.sigmf(x, centre, slope),
    "psigmf": lambda x, s, a, t, b: skfuzzy.psigmf(x, a, s, b, t),
    "dsigmf": lambda x, s, a, t, b: skfuzzy.dsigmf(x, a, s, b, t),
}


def their_answers(system, points, defuzzify="centroid"):
    def built(kind, variable):
        found = kind(np.linspace(*variable.range, 1201), variable.name)
        found.defuzzify_method = defuzzify
        for fuzzy in variable.sets:
            found[fuzzy.name] = THEIR_SHAPES[fuzzy.shape](found.universe, *fuzzy.parameters)
        return [None, *(found[fuzzy.name] for fuzzy in variable.sets)]

    inputs = [built(theirs.Antecedent, variable) for variable in system.inputs]
    outputs = [built(theirs.Consequent, variable) for variable in system.outputs]
    rules = [
        theirs.Rule(
            reduce(
                operator.or_ if rule.is_or else operator.and_,
                [sets[n] if n > 0 else ~sets[-n] for sets, n in zip(inputs, rule.when, strict=True) if n],
            ),
            [sets[n] % rule.weight for sets, n in zip(outputs, rule.then, strict=True)],
        )
        for rule in system.rules
    ]
    simulation = theirs.ControlSystemSimulation(theirs.ControlSystem(rules))
    simulation.inputs(
        {variable.name: column for variable, column in zip(system.inputs, points.T, strict=True)}
    )
    simulation.compute()
    return np.transpose([simulation.output[variable.name] for variable in system.outputs])


@pytest.mark.parametrize(
    ("shape", "parameters"),
    [
        *(("trimf", p) for p in ([-1, 0, 2], [0, 0, 1], [-1, 1, 1])),
        ("trapmf", [-2, -1, 0, 2]),
        ("gaussmf", [0.7, 1]),
        ("gauss2mf", [0.5, -1, 0.3, 1]),
        ("gbellmf", [1, 2, 0.5]),
        *((shape, [-1, 2]) for shape in ("smf", "zmf", "sigmf")),
        ("pimf", [-2, -1, 0, 2]),
        ("psigmf", [3, -1, -4, 1]),
        ("dsigmf", [4, -1, 4, 1]),
    ],
)
def test_each_shape_is_scikit_fuzzys(shape, parameters):
    x = np.linspace(-3, 3, 121)
    assert_allclose(FuzzySet("a", shape, parameters)(x), THEIR_SHAPES[shape](x, *parameters), atol=1e-12)


def test_the_default_rules_are_the_reports():
    system = report_system()
    variables = [*system.inputs, *system.outputs]
    rows = [
        [v.sets[n - 1].name for v, n in zip(variables, (*rule.when, *rule.then), strict=True)]
        for rule in system.rules
    ]
    assert [[v.name for v in variables], *rows] == list(
        csv.reader((ROOT / "tests/reference/membrane_fuzzy_rules.csv").read_text().splitlines())
    )


def test_the_default_system_answers_as_scikit_fuzzy_does():
    """That integrates the centroid exactly. Like MATLAB we sum 101 points, which may differ by half of one's width."""
    points = np.random.default_rng(0).uniform(-3, 3, (25, 2))
    expected, spans = their_answers(report_system(), points), np.array([0.6, 0.12, 6])
    for count, error in ((20001, 1e-4), (101, 0.005)):
        system = report_system(count)
        assert_allclose([system(point) for point in points] / spans, expected / spans, atol=error)


@pytest.mark.parametrize("method", ["centroid", "bisector", "som", "lom"])
def test_a_users_file_answers_as_scikit_fuzzy_does(here, method):
    system = read_fis(write("gains.fis", FIS.replace("centroid", method)))
    points = np.random.default_rng(0).uniform([-1, 0], [1, 10], (20, 2))
    fine = Mamdani(system.inputs, system.outputs, system.rules, {"defuzzification": method}, 4001)
    expected = their_answers(system, points, method)
    assert_allclose([fine(point) for point in points], expected, atol=0.01)
    assert_allclose([system(point) for point in points], expected, atol=0.05)


def test_products_and_sums_by_hand(here):
    text = (
        FIS.replace("'min'", "'prod'")
        .replace("AggMethod='max'", "AggMethod='sum'")
        .replace("'max'", "'probor'")
    )
    x, small = np.linspace(0, 4, 101), np.exp(-0.5)
    whole = small * np.maximum(1 - x / 2.5, 0) + (0.75 + 0.5 * (1 - small) * 0.5) / (1 + (x - 4) ** 4)
    assert read_fis(write("gains.fis", text))([0.3, 5]) == pytest.approx([x @ whole / whole.sum()])


def test_with_no_adaptation_it_is_the_pid():
    settings = {"sample": 0.5, "k": 2, "ti": 7, "td": 1, "limits": (-1, 1)}
    fuzzy, plain = FuzzyPid(error_range=1, rate_range=1, adaptation=0, **settings), Pid(**settings)
    for y in np.random.default_rng(0).normal(size=30):
        assert fuzzy.step(0, [y, 0.2]) == pytest.approx(plain.step(0, [y, 0.2]))


def test_outputs_change_the_gains_that_they_name(here):
    system = read_fis(write("gains.fis", FIS))
    (output,) = system([0.5, 5])  # an error of half its range, and no rate
    settings = {"system": system, "error_range": 4, "rate_range": 1, "sample": 1, "k": 2, "ti": 10}
    for scales, ki in ((None, 0.2 * (1 + 0.5 * (output - 2) / 2)), ([9, 0.1, 9], 0.2 + 0.1 * output)):
        pid = FuzzyPid(output_scales=scales, **settings)
        assert [pid.step(time, [0, 2])[0] for time in (0, 1)] == pytest.approx([4, 4 + 2 * ki])
        assert pid.gains == pytest.approx([2, ki, 0])


@pytest.mark.parametrize("more", ["", ", fis: gains.fis"])
def test_it_controls_a_users_fmu(here, more):
    write("gains.fis", FIS)
    keys = "measure: temperature, setpoint: 40, drive: power, k: 20, ti: 40, limits: [0, 400]"
    keys += ", error_range: 20, rate_range: 1"
    trace = run_heater(f"controllers: [{{type: fuzzy-pid, {keys}{more}}}]", duration=500).trace
    assert trace["temperature"][-1] == pytest.approx(40, abs=0.01)
    assert 0.25 <= trace["fuzzy-pid.ki"].min() < 0.9 * trace["fuzzy-pid.ki"].max() < 0.75


def test_a_file_reads_the_same_as_editors_save_it(here):
    expected = read_fis(write("gains.fis", FIS))([0.2, 3])
    edited = "% my gains\n" + FIS.replace("=", " = ").replace("[0.3 0]", "[0.3, 0]").replace("(1)", "(1.000)")
    Path("gains.fis").write_bytes(edited.replace("\n", "\r\n").encode("utf-16"))
    assert read_fis("gains.fis")([0.2, 3]) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mamdani", "sugeno", "gains.fis:3: only Mamdani"),
        ("NumRules=3", "NumRules=4", "gains.fis:7: NumRules is 4, but the file has 3"),
        ("'centroid'", "'wtaver'", 'gains.fis:12: no method "wtaver"'),
        ("gaussmf", "gausmf", 'gains.fis:18: no shape "gausmf". Did you mean'),
        ("[0.3 0]", "[0,3 0]", "gains.fis:18: expected finite numbers with decimal points"),
        ("[0.3 0]", "[0 0]", "width of 0"),
        ("[0 0 2.5]", "[0 2.5]", "a trimf has 3 parameters"),
        ("[0 0 2.5]", "[3 0 2.5]", "must not fall"),
        ("Range=[0 4]", "Range=[4 0]", "expected .lowest highest"),
        ("Range=[0 4]", "", r"gains.fis:27: \[Output1\] has no Range"),
        ("2 1, 2", "2 2, 2", "gains.fis:36: rate has no set 2. Its sets are 1 .fast."),
        ("2 1, 2", "2, 2", "a number for each of error, rate"),
        ("(0.5)", "(2)", "a weight from 0 to 1"),
        ("[Input2]", "[Input3]", r"no section \[Input2\]"),
        ("[System]", "", "begins with .System"),
    ],
)
def test_a_mistake_in_a_file_is_placed(here, old, new, message):
    with pytest.raises(InputError, match=message):
        read_fis(write("gains.fis", FIS.replace(old, new)))


@pytest.mark.parametrize(
    ("gone", "count", "message"),
    [
        (
            r"(?<=\[Rules\]).*",
            "NumRules",
            r'7: there are no rules.* under \[Rules\], such as "1 1, 1 \(1\) : 1"',
        ),
        (r"\[Rules\].*", "NumRules", "7: there are no rules"),
        (r"\[Input1\].*(?=\[Output1)", "NumInputs", r"5: there are no inputs.* \[Input1\]"),
        (r"\[Output1\].*(?=\[Rules)", "NumOutputs", "6: there are no outputs"),
        (r"MF1='fast'[^\n]*", "NumMFs(?==1)", r"24: there are no sets in \[Input2\]"),
    ],
)
def test_a_file_with_a_part_missing_says_what_to_add_whatever_it_counts(here, gone, count, message):
    text = re.sub(gone, "", FIS, flags=re.DOTALL)
    for edited in (text, re.sub(rf"({count})=\d", r"\1=0", text)):
        with pytest.raises(InputError, match=f"^gains.fis:{message}"):
            read_fis(write("gains.fis", edited))


def test_rules_that_conclude_nothing_are_refused(here):
    with pytest.raises(InputError, match="no rule names a set of an output"):
        read_fis(write("gains.fis", re.sub(r", \d \(", ", 0 (", FIS)))


def test_no_gain_changes_its_sign():
    pid = FuzzyPid(error_range=1, rate_range=1, sample=1, k=0.1, ti=10, td=1, output_scales=[1, 1, 1])
    pid.step(0, [0, 1])
    assert min(pid.gains) == 0
