"""Conditions over time. The right verdicts and margins come from plain loops over the samples."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from plantloop import InputError, Trace
from plantloop.harness import load, run
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.requirements.base import Evidence
from support import cli, copy_case, write

pytestmark = pytest.mark.usefixtures("here")
REQUIREMENT = TypeAdapter(AnyRequirement)
ROWS = st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=6, max_size=20)
SAMPLES, COUNTS = st.sampled_from([0.1, 1.0, 7.0]), st.integers(0, 4)
LAG = "plant: {transfer: {y: {u: {gain: 2, time_constants: 10}}}}\nsample: 1\nduration: 40\n"
many = settings(max_examples=200)


def judged(keys, rows, sample=1.0):
    """The verdict and the margin. A requirement that cannot be judged has no margin."""
    trace = Trace(["time", "a", "b"], np.column_stack([np.arange(len(rows)) * sample, np.array(rows, float)]))
    outcome = REQUIREMENT.validate_python(keys).judge(Evidence(trace, {}))
    return outcome.passed, outcome.margin


@many
@given(ROWS, SAMPLES, COUNTS)
def test_always(rows, sample, first):
    right = all(a < 3 or b >= 0 for a, b in rows[first:]), min(max(3 - a, b) for a, b in rows[first:])
    assert judged({"always": "a < 3 or b >= 0", "from": first * sample}, rows, sample) == right


@many
@given(ROWS, SAMPLES, COUNTS, st.sampled_from([0, 0.5]))
def test_never(rows, sample, count, less):
    dwell = max(count - less, 0)
    spells = [rows[i : i + max(count, 1)] for i in range(len(rows)) if i + dwell <= len(rows) - 1]
    passed = not any(all(a > -2 and b <= 2 for a, b in spell) for spell in spells)
    margin = -max(min(min(a + 2, 2 - b) for a, b in spell) for spell in spells)
    assert judged({"never": "a > -2 and b <= 2", "for": dwell * sample}, rows, sample) == (passed, margin)


@many
@given(ROWS, SAMPLES, COUNTS, COUNTS)
def test_while(rows, sample, count, first):
    due = [
        rows[i][1]
        for i in range(max(count, first), len(rows))
        if all(a > -2 for a, _ in rows[i - count : i + 1])
    ]
    right = (all(b < 3 for b in due), 3 - max(due)) if due else (False, None)
    is_pending = rows[-1][0] > -2 and min(a for a, _ in rows[-1 - count :]) <= -2 and rows[-1][1] >= 3
    right = (False, None) if is_pending and right[0] else right
    keys = {"while": "a > -2", "then": "b < 3", "within": count * sample, "from": first * sample}
    assert judged(keys, rows, sample) == right


@many
@given(ROWS, SAMPLES, st.integers(1, 8), COUNTS)
def test_eventually(rows, sample, count, first):
    sums = [a + b for a, b in rows[first : first + count + 1]]
    right = (max(sums) > 2, max(sums) - 2) if max(sums) > 2 or first + count < len(rows) else (False, None)
    keys = {"eventually": "a + b > 2", "within": count * sample, "from": first * sample}
    assert judged(keys, rows, sample) == right


@many
@given(ROWS, SAMPLES, st.integers(1, 6), st.integers(1, 6))
def test_rate(rows, sample, fall, rise):
    moves = [rows[i + 1][0] - rows[i][0] for i in range(len(rows) - 1)]
    margin = min(min(rise - move, move + fall) for move in moves) / sample
    keys = {"signal": "a", "rate": [-fall / sample, rise / sample]}
    assert judged(keys, rows, sample) == (margin >= 0, pytest.approx(margin, abs=1e-9))


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"always": "a == 1 or b < 5"}, (True, 1)),
        ({"always": "a == 1"}, (False, -1)),
        ({"never": "a and b > 6"}, (False, -1)),
        ({"always": "b"}, (False, None)),
        ({"always": "b / a < 99"}, (False, None)),
        ({"never": "b / a > 99"}, (False, None)),
        ({"while": "a != 0", "then": "b / a < 9"}, (True, 2)),
        ({"never": "a == 1", "for": 9}, (False, None)),
    ],
)
def test_switches_have_no_distance_and_what_has_no_value_never_passes(keys, right):
    assert judged(keys, [(0, 4), (1, 7), (1, 2), (0, 0)]) == right


@pytest.mark.parametrize(
    "keys",
    [
        {"signal": "position", "max": 1.2},
        {"signal": "position", "setpoint": 0, "band": 1.2},
        {"signal": "position", "setpoint": 1, "overshoot": 20},
        {"signal": "twice", "max": 2.4},
        {"always": "position < 1.2"},
        {"never": "twice > 2.4"},
        {"while": "force > 0", "then": "position < 1.2"},
    ],
)
def test_a_peak_between_the_samples_is_seen(keys):
    changes = {"requirements": [keys], "signals.twice": {"expression": "2 * position"}}
    result = run(load(copy_case("peak-between-samples"), changes))
    assert (result.trace["position"].max() < 1.2, len(result.trace.time)) == (True, 6)
    assert (result.passed, result.requirements[0].time) == (False, pytest.approx(0.5))


@pytest.mark.parametrize(("dwell", "passed"), [(0.3, False), (0.5, True)])
def test_a_dwell_is_timed_between_the_samples(dwell, passed):
    """The spring is above 1.2 from 0.28 to 0.72 s."""
    changes = {"requirements": [{"never": "position > 1.2", "for": dwell}]}
    assert run(load(copy_case("peak-between-samples"), changes)).passed == passed


@pytest.mark.long
def test_a_rig_says_that_it_sees_only_the_samples():
    result = run(load(copy_case("peak-between-samples")), rig="virtual", speed=100)
    assert any("judged only at the samples" in warning for warning in result.warnings)


def test_an_id_is_never_rounded():
    with pytest.raises(InputError, match="in quotes"):
        load(write("a.yaml", LAG + "requirements: [{always: y < 3, id: 1.10}]"))


def test_a_sweep_gives_the_margin_of_a_condition():
    write(
        "a.yaml",
        LAG
        + "signals: {u: 1}\nrequirements: [{always: y < 3, name: low}]\nsweep: {grid: {signals.u: [1, 2]}}",
    )
    assert cli("sweep", "a.yaml", "--out", "o").returncode == 1
    table = np.genfromtxt(next(Path("o").glob("*.csv")), delimiter=",", names=True)
    margins = table[next(name for name in table.dtype.names if "margin" in name)]
    assert margins == pytest.approx(3 - np.array([2, 4]) * (1 - np.exp(-4)))


TAGGED = """signals: {u: 1}
cases:
  safe: {requirements: [{signal: y, max: 3, id: SRS-1, tags: [safety]}]}
  fast: {requirements: [{eventually: y > 1.9, within: 5, id: <SRS-2>, tags: [speed, nightly]}]}
"""


@pytest.mark.parametrize(
    ("options", "status", "ran"),
    [("--tag safety", 0, "safe"), ("--id <SRS-2>", 1, "fast"), ("--id SRS-1 --tag speed", 1, "fast safe")],
)
def test_ids_and_tags_select_the_cases_that_judge_them(options, status, ran):
    write("a.yaml", LAG + TAGGED)
    assert cli("run", "a.yaml", *options.split(), "--out", "o").returncode == status
    names = sorted(case.get("name") for case in ET.parse("o/junit.xml").iter("testcase"))
    assert names == ran.split()


def test_a_tag_that_nothing_has_is_no_pass():
    write("a.yaml", LAG + TAGGED)
    done = cli("run", "a.yaml", "--tag", "safety", "--tag", "sped")
    assert (done.returncode, "speed" in done.stderr) == (2, True)


def test_ids_and_tags_are_in_junit_and_the_report():
    write("a.yaml", LAG + TAGGED)
    cli("run", "a.yaml", "--out", "o")
    properties = {(p.get("name"), p.get("value")) for p in ET.parse("o/junit.xml").iter("property")}
    assert properties >= {("requirement", "SRS-1"), ("failed_requirement", "<SRS-2>"), ("tag", "nightly")}
    page = Path("o/report.html").read_text()
    assert "&lt;SRS-2&gt;" in page
    assert "<SRS-2>" not in page
