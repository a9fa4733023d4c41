import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.study_keys import SweepSpec
from plantloop.harness.studies.envelopes import Envelopes, extremes_of, stretches_of, unpacked
from plantloop.harness.studies.journal import Journal
from plantloop.harness.studies.study import Study, Task, Trial
from plantloop.harness.studies.sweeping import points
from plantloop.harness.studies.tally import explained, wilson
from studies import column, heated, logged, open_loop, rows_of, wait_for
from support import cli, heater_scenario, write

MASS = "plant.parameters.mass"


def test_a_grid_has_a_row_for_each_run_and_saves_the_worst(here):
    open_loop(
        f"sweep: {{grid: {{{MASS}: [4, 1, 2], signals.power: [50, 100]}}}}\nbaseline: {{temperature: 1}}"
    )
    done = cli("sweep", "heater.yaml", "--out", "deep/out")
    assert done.returncode == 1
    assert "FAIL: 4 passed, 2 failed" in done.stdout
    assert "interval" not in done.stdout
    rows = rows_of("deep/out")
    masses, powers = column(rows, MASS), column(rows, "signals.power")
    assert (list(masses), list(powers)) == ([4, 4, 1, 1, 2, 2], [50, 100] * 3)
    assert_allclose(column(rows, "cool.margin"), 38 - heated(masses, powers), atol=1e-3)
    assert [row["verdict"] == "pass" for row in rows] == list(heated(masses, powers) < 38)
    assert run(load("deep/out/worst.yaml")).requirements[0].margin == column(rows, "cool.margin").min()
    assert catalog.in_folder(here) == [Path("heater.yaml")]


def test_the_number_of_workers_changes_nothing(here):
    open_loop(f"""faults: [{{signal: power, noise: 1}}]
sweep: {{monte_carlo: {{{MASS}: [1, 6], seed: {{integer: [0, 999]}}, "faults[0].noise": [1, 9]}}, runs: 12}}""")
    for jobs in (1, 3):
        cli("sweep", "heater.yaml", "--out", jobs, "-j", jobs)
    assert len(rows_of("1")) == 12
    assert rows_of("1") == rows_of("3")


def test_a_search_finds_a_narrow_failure_that_as_many_draws_miss(here):
    write("law.py", "def law(time, measured, a, b): return [91 - 40 * ((a - 0.3)**2 + (b - 0.8)**2)]")
    keys = '{"controllers[0].arguments.a": [-1, 1], "controllers[0].arguments.b": [-1, 1]}'
    heater_scenario(f"""
        controllers: [{{type: python, use: "law.py:law", drive: power}}]
        requirements: [{{signal: power, max: 90.95}}]
        sweep: {{search: {keys}, runs: 100}}""")
    assert cli("sweep", "heater.yaml").returncode == 1
    found = document.read(Path("heater-sweep/worst.yaml"))[0]["controllers"][0]["arguments"]
    assert np.hypot(found["a"] - 0.3, found["b"] - 0.8) < (0.05 / 40) ** 0.5
    drawn = points(SweepSpec.model_validate({"monte_carlo": {"a": [-1, 1], "b": [-1, 1]}}), 0)
    assert min(np.hypot(point["a"] - 0.3, point["b"] - 0.8) for point in drawn) > (0.05 / 40) ** 0.5


def test_a_crash_or_a_killed_worker_costs_only_its_own_run(here):
    write(
        "law.py",
        """
        import os
        def law(time, measured, fate):
            if fate == "crash": os.abort()
            if fate == "kill":
                os.kill(os.getppid(), 9)
                os._exit(1)
            return [1]
        """,
    )
    heater_scenario("""
        controllers: [{type: python, use: "law.py:law", drive: power}]
        sweep: {grid: {"controllers[0].arguments.fate": [ok, kill, "=1+1", crash, ok]}}""")
    assert cli("sweep", "heater.yaml", "--out", "out", "-j", 2).returncode == 3
    rows = rows_of("out")
    assert [row["verdict"] for row in rows] == ["pass", "error", "pass", "error", "pass"]
    assert rows[2]["controllers[0].arguments.fate"] == "'=1+1"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_an_interrupted_sweep_resumes(here, how):
    write(
        "law.py",
        """
        import os, time as clock
        def law(time, measured, k):
            if time == 0:
                with open("ran", "a") as file: print(k, file=file)
                while k == 4 and not os.path.exists("go"): clock.sleep(0.01)
            return [k]
        """,
    )
    heater_scenario("""
        controllers: [{type: python, use: "law.py:law", drive: power}]
        requirements: [{name: low, signal: power, max: 10}]
        sweep: {grid: {"controllers[0].arguments.k": [1, 2, 3, 4, 5]}}""")
    arguments = ["sweep", "heater.yaml", "--out", "out", "-j", "1"]
    with subprocess.Popen([sys.executable, "-m", "plantloop.harness", *arguments]) as process:
        try:
            wait_for(lambda: logged("out") == 3)
        finally:
            process.send_signal(how)
    assert process.returncode != 0
    assert not Path("out/runs.csv").exists()
    Path("go").touch()
    assert "Resuming after 3 runs" in cli(*arguments).stdout
    assert list(column(rows_of("out"), "low.margin")) == [9, 8, 7, 6, 5]
    assert [Path("ran").read_text().split().count(k) for k in "123"] == [1] * 3


def test_a_journal_survives_a_torn_line_and_keeps_that_of_another_study(here):
    path, trial = Path("progress.jsonl"), Trial(None, {"a": 0.1}, "pass")
    journal = Journal(path, {"a": "one"})
    journal.add(1, trial)
    with pytest.raises(InputError, match="another study is writing"):
        Journal(path, {"a": "one"})
    journal.close()
    path.write_bytes((whole := path.read_bytes()) + b'{"run": 2, "tri')
    journal = Journal(path, {"a": "one"})
    assert (journal.recall(1, Task(None, {"a": 0.1})), journal.recall(2, Task(None, {}))) == (trial, None)
    journal.close()
    journal = Journal(path, {"a": "two"})
    assert (journal.known, journal.set_aside.read_bytes()) == (0, whole)
    journal.close()


def test_each_case_is_swept_and_the_worst_takes_along_what_it_is_compared_with(here):
    heater_scenario(f"""
        requirements: [{{signal: temperature, metric: peak, against: low, ratio: 1.5}}]
        sweep: {{grid: {{{MASS}: [1, 2]}}}}
        cases: {{low: {{signals: {{power: 50}}}}, high: {{signals: {{power: 100}}}}}}""")
    cli("sweep", "heater.yaml", "--out", "out")
    assert [(row["case"], row["verdict"]) for row in rows_of("out")] == [("low", "pass")] * 2 + [
        ("high", "fail")
    ] * 2
    assert run(load("out/worst.yaml"), "high").requirements[0].passed is False


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "heater.yaml:1: it needs a key such as  sweep:"),
        ("sweep: {grid: {plant.parameters.mas: [1, 2]}}", 'Did you mean "mass"'),
        ("sweep: {grid: {duraton: [1, 2]}}", 'Did you mean "duration"'),
        ("sweep: {monte_carlo: {seed: [2, 1]}}", "heater.yaml:6: sweep.monte_carlo.seed"),
        ("sweep: {grid: {seed: [1]}, requirement: col}", 'Did you mean "cool"'),
    ],
)
def test_a_bad_sweep_is_refused_with_its_place(here, text, cause):
    done = cli("sweep", open_loop(text))
    assert done.returncode == 2
    assert cause in done.stderr


def test_draws_follow_their_distributions_and_a_hypercube_fills_every_stratum():
    keys = {"a": [2, 5], "b": {"normal": [1, 3]}, "c": {"log_uniform": [0.1, 10]}}
    exact = {"a": stats.uniform(2, 3), "b": stats.norm(1, 3), "c": stats.loguniform(0.1, 10)}
    random, latin = (
        list(points(SweepSpec.model_validate({kind: keys, "runs": 500}), 0))
        for kind in ("monte_carlo", "latin_hypercube")
    )
    for key, law in exact.items():
        assert stats.kstest([point[key] for point in random], law.cdf).pvalue > 0.01
        assert sorted(int(500 * law.cdf(point[key])) for point in latin) == list(range(500))


@given(st.integers(1, 500), st.floats(0, 1))
def test_the_interval_of_a_pass_rate_is_scipys(runs, share):
    passed = round(share * runs)
    assert_allclose(
        wilson(passed, runs), stats.binomtest(passed, runs).proportion_ci(method="wilson"), atol=1e-12
    )


def test_what_matters_is_the_share_of_the_variance_even_where_the_slope_averages_out():
    a, b, c = np.random.default_rng(0).uniform(-1, 1, (3, 4000))
    y = a + 3 * b**2  # with variances 1/3 and 4/5
    assert_allclose([explained(list(x), y) for x in (a, b, c)], [5 / 17, 12 / 17, 0], atol=0.05)


def test_on_a_grid_what_matters_is_exact():
    a, b = np.mgrid[0:2, 0:3].reshape(2, -1).tolist()
    y = np.add(a, b)  # their variances are 1/4 and 2/3
    assert_allclose([explained(x, y, is_grid=True) for x in (a, b)], [3 / 11, 8 / 11])


def test_an_envelope_holds_the_extremes_of_all_runs(here):
    study, envelopes = Study(open_loop("")), Envelopes()
    edges = stretches_of(study.case(None, {}).clock)
    for mass in (2, 1, 4):
        envelopes.add(unpacked(extremes_of(edges, run(study.scenario(None, {MASS: mass})))))
    assert_allclose(envelopes.sides["temperature"], [heated(m, time=edges[:-1]) for m in (4, 1)], atol=1e-3)


@given(
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats(allow_nan=False)
        | st.text()
        | st.sampled_from(["1e3", "on", "TRUE", "1_0", "~", ".INF"]),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab1 .:"), inner, max_size=3),
    )
)
def test_a_saved_scenario_reads_back_as_it_was(value):
    assert document.parse(document.dumped({"key": value}), "")[0] == {"key": value}


def test_a_slip_costs_neither_an_input_nor_earlier_results(here):
    open_loop("sweep: {grid: {seed: [1, 2]}}")
    assert "all runs gave the same result" in cli("sweep", "heater.yaml", "--out", ".").stdout
    table = Path("runs.csv").read_text()
    for slip in (
        "sweep.requirement=col",
        "signals.ambient={csv: runs.csv}",
        "sweep.grid={signals.draught: [1, 2]}",
    ):
        assert cli("sweep", "heater.yaml", "--out", ".", "--set", slip).returncode == 2
        assert Path("runs.csv").read_text() == table


def test_a_swept_value_wins_over_any_override(here):
    study = Study(open_loop(""), {MASS: 2, "plant.parameters": {"mass": 3}})
    assert study.case(None, {MASS: 1}).spec.plant.parameters == {"mass": 1}
