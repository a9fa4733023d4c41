"""The audit. With a proportional controller on a lag, the least mutant that is caught can be worked out by hand."""

import csv
import re
from pathlib import Path

import pytest

from support import cli, write

pytestmark = pytest.mark.usefixtures("here")
# y ends at 2k/(1 + 2k), which is 0.8.
LOOP = """
format: 2
plant:
  transfer:
    y: {u: {gain: 2, time_constants: 10}}
    z: {v: {gain: 2, time_constants: 10}}
sample: 0.5
duration: 60
signals: {r: {steps: [[0, 0], [5, 1]]}}
controllers:
  - {type: pid, name: main, measure: y, setpoint: r, drive: u, k: 2}
"""
TIGHT = "requirements:\n  - {name: ends, signal: y, min: 0.745, max: 0.865, from: 50}\n"
CALM = "  - {name: calm, signal: u, travel: 5}\n"
LOOSE = "requirements:\n  - {name: loose, signal: y, max: 1e30}\n"
IDLE = "  - {type: pid, name: other, measure: z, setpoint: 0, drive: v, k: 2}\n"


def audited(text, *options):
    done = cli("audit", write("a.yaml", text), *options)
    path = Path("audit/audit.csv")
    rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
    return done, {f"{row['controller']}.{row['mutant']}": row for row in rows}


def test_the_least_caught_sizes_are_those_of_the_steady_state():
    done, rows = audited(LOOP + TIGHT + CALM.replace("5", "40") + "  - {name: nothing, signal: z, max: 1}")
    assert list(rows["main.frozen"]) == ["case", "controller", "mutant", "size", "caught", "caught_by"]
    # The limits are passed with 27 % less gain, 60 % more, and offsets of 0.069 one way and 0.081 the other.
    sizes = {kind: float(rows[f"main.{kind}"]["size"]) for kind in ("weaker", "stronger", "biased")}
    assert sizes == {"weaker": 0.3, "stronger": 0.75, "biased": 0.1}
    assert (rows["main.frozen"]["caught_by"], rows["main.chattering"]["caught_by"]) == ("ends", "calm")
    assert (done.returncode, "never caught anything: nothing" in done.stdout) == (0, True)


@pytest.mark.long
def test_what_it_proposes_catches_the_survivors():
    done, rows = audited(LOOP + LOOSE)
    assert (done.returncode, rows["main.frozen"]["caught"]) == (1, "false")
    assert "main frozen" in Path("audit/report.html").read_text()
    assert "SURVIVED" in Path("audit/summary.md").read_text()
    proposed = re.findall(r"add the requirement +(\{.*\})", done.stdout)
    assert audited(LOOP + LOOSE + "".join(f"  - {keys}\n" for keys in proposed))[0].returncode == 0


@pytest.mark.long
def test_it_says_when_a_mutant_only_left_a_requirement_unjudged():
    rows = audited(LOOP + "requirements: [{name: empty, while: y > 0.5, then: y < 1e30}]")[1]
    assert rows["main.frozen"]["caught_by"] == "empty (could not be judged)"


@pytest.mark.long
def test_a_baseline_catches_nothing():
    cli("accept", write("a.yaml", text := LOOP + LOOSE + "baseline: {y: 0.001}"))
    assert audited(text)[1]["main.frozen"]["caught"] == "false"


@pytest.mark.parametrize(("allow", "status"), [("[]", 1), ("[main]", 1), ("[other]", 0), ("[othr]", 2)])
def test_a_controller_whose_command_never_moves_is_not_exercised(allow, status):
    done, _ = audited(LOOP + IDLE + TIGHT + CALM + f"audit: {{allow: {allow}}}")
    assert (done.returncode, "does not exercise it" in done.stdout) == (status, status < 2)


def test_a_case_that_fails_as_it_is_cannot_be_audited():
    done, rows = audited(LOOP + TIGHT.replace("0.745", "0.81"))
    assert (done.returncode, rows, "does not pass as it is" in done.stderr) == (2, {}, True)


def test_a_scenario_with_no_controller_is_no_pass():
    assert audited(LOOP.partition("controllers")[0] + LOOSE)[0].returncode == 2


@pytest.mark.long
def test_a_margin_catches_a_mutant_of_any_type_with_any_number_of_workers():
    write("law.py", "def law(time, measured): return [2 * (measured[1] - measured[0])]")
    text = LOOP.partition("  - {type")[0] + "  - {type: python, use: law.py:law, measure: [y, r], drive: u}\n"
    text += "requirements: [{name: robust, loop: u, gain_margin: 4}]"
    one, two = (audited(text, "-j", jobs)[1] for jobs in (1, 2))
    # The sampled loop stands a gain of 10 times, so 2.5 times leaves a margin of 4.
    assert (one["law.stronger"]["size"], one["law.stronger"]["caught_by"]) in (
        ("1.5", "robust"),
        ("2.0", "robust"),
    )
    assert one == two


@pytest.mark.long
def test_without_its_feed_step_the_flash_drum_passes_without_its_pressure_loop(here):
    done = cli(
        "audit",
        "flash/level-steps",
        "--case",
        "pid",
        "--quick",
        "--set",
        "signals.feed_pressure=70",
        "--set",
        "baseline=null",
    )
    assert done.returncode == 1
    assert re.search(r"pid1: frozen +SURVIVED", done.stdout)
    assert "weaker" not in done.stdout
