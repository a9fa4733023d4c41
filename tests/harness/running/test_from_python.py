"""Scenarios as dictionaries, objects in the place of files, and results as a notebook shows them."""

import copy
import pickle
import shutil
import threading
from importlib import import_module
from pathlib import Path

import control
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, Trace
from plantloop.controllers import LinearMpc, MpcSettings, Pid
from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.linear import LinearModel
from support import ROOT, write

pytestmark = pytest.mark.usefixtures("here")
PID = {"type": "pid", "measure": "y", "setpoint": "r", "drive": "u", "k": 2, "ti": 10}
SCENARIO = {
    "plant": {"transfer": {"y": {"u": {"gain": 2, "time_constants": [10]}}}},
    "sample": 0.5,
    "duration": "1 min",
    "signals": {"r": {"steps": [[0, 0], [5, 1]]}},
    "controllers": [PID],
    "requirements": [{"name": "<b>quick</b>", "signal": "y", "settling_time": 12}],
}


def test_a_dictionary_a_path_and_a_loaded_file_run_alike():
    path = write("s.yaml", document.dumped({"format": 2} | SCENARIO))
    pythonic = SCENARIO | {"sample": np.float64(0.5), "signals": {"r": {"steps": np.array([(0, 0), (5, 1)])}}}
    results = [
        run(given)
        for given in (load(path), path, str(path), load(SCENARIO), pythonic | {"controllers": (PID,)})
    ]
    assert all(result.passed and result.trace == results[0].trace for result in results)


def test_a_dictionary_is_strict_and_its_mistakes_are_named():
    assert run(SCENARIO | {"requirements": []}).verdict == "fail"
    with pytest.raises(InputError, match=r'^scenario: controllers\[0\].kk: no key "kk"'):
        load(SCENARIO | {"controllers": [PID | {"kk": 1}]})
    with pytest.raises(InputError, match="a path or a dictionary, not a list"):
        run([SCENARIO])


def test_an_object_takes_the_controllers_place_and_is_judged_by_its_requirements():
    class Counting(Pid):
        steps = 0

        def step(self, time, measured):
            self.steps += 1
            return super().step(time, measured)

    mine = Counting(sample=0.5, k=2, ti=10)
    result = run(SCENARIO, controller=mine)
    assert (result.passed, result.trace, mine.steps) == (True, run(SCENARIO).trace, 0)
    assert pickle.loads(pickle.dumps(result)).overrides["controllers[0]"]["use"] == "<Counting>"
    assert (run(SCENARIO, controller=mine, in_process=True).passed, mine.steps) == (True, 121)
    assert run(SCENARIO, controller=control.tf([20, 2], [10, 0])).passed
    assert run(SCENARIO, controller=control.tf([2, 0.2], [10, 0])).verdict == "fail"
    assert run(SCENARIO, controller=lambda time, measured: [0.0]).verdict == "fail"


def test_an_object_for_another_sample_time_or_with_no_solution_does_not_pass():
    with pytest.raises(InputError, match="built for a sample time of 1"):
        run(SCENARIO, controller=Pid(sample=1, k=2, ti=10))
    settings = MpcSettings(sample=0.5, horizon=5, limits=(0, 0.1), output_limits=(5, 6))
    result = run(
        SCENARIO | {"requirements": [{"signal": "y", "max": 2}]},
        controller=LinearMpc(LinearModel([[-0.1]], [[0.2]], [[1]]), settings),
    )
    assert [doubt.name for doubt in result.failing_doubts] == ["unsolved"]


def test_a_plant_is_replaced_in_every_case_and_a_controller_only_in_its_own():
    better = {"signal": "y", "metric": "iae", "ratio": 0.5, "against": "old"}
    cases = {"old": {"controllers": [PID | {"k": 0.5}]}, "new": {"requirements": [better]}}
    plant = control.tf([1], [5, 1], inputs="u", outputs="y")
    result = run(
        SCENARIO | {"cases": cases}, "new", controller={"pid": Pid(sample=0.5, k=2, ti=5)}, plant=plant
    )
    assert result.requirements[-1].value == pytest.approx(
        0.125, rel=0.1
    )  # ti/k of the one over that of the other
    assert result.trace["u"][-1] == pytest.approx(1, rel=1e-3)


@pytest.mark.long
def test_objects_reach_the_virtual_rig():
    plant = control.nlsys(lambda t, x, u, p: (2 * u - x) / 10, None, inputs="u", outputs="y", states=1)
    result = run(SCENARIO, controller=Pid(sample=0.5, k=2, ti=10), plant=plant, rig="virtual", speed=50)
    assert_allclose(result.trace["y"], run(SCENARIO).trace["y"], atol=0.05)


def test_what_cannot_be_replaced_or_copied_is_refused():
    two = SCENARIO | {"controllers": [PID, PID | {"drive": "v"}]}
    with pytest.raises(InputError, match=r"it has the controllers pid1, pid2\. Say which"):
        run(two, controller=Pid(sample=0.5, k=1))
    locked = Pid(sample=0.5, k=2, ti=10)
    locked.lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be copied .*in_process=True"):
        run(SCENARIO, controller=locked)


@pytest.mark.parametrize("solver", ["daqp", "osqp", "cdal"])
def test_an_mpc_that_has_run_can_be_copied(solver):
    mpc = LinearMpc(LinearModel([[-0.1]], [[0.2]], [[1]]), MpcSettings(sample=0.5, horizon=5, solver=solver))
    mpc.step(0, [0, 1])
    assert pickle.loads(pickle.dumps(mpc)).step(0.5, [0.1, 1]) == pytest.approx(
        mpc.step(0.5, [0.1, 1]), rel=1e-3
    )


def test_pandas_gets_a_column_for_each_signal():
    trace = Trace(["time", "y"], [[0, 5], [1, 6], [2, 7]], {"y": "m"})
    assert pd.DataFrame(trace).to_dict("list") == {"time": [0, 1, 2], "y": [5, 6, 7]}
    frame = trace.to_pandas()
    assert (frame["y"].to_dict(), frame.index.name, frame.attrs["units"]["y"]) == (
        {0: 5, 1: 6, 2: 7},
        "time",
        "m",
    )
    assert copy.deepcopy(trace) == pickle.loads(pickle.dumps(trace)) == trace
    assert not trace != copy.copy(trace)  # noqa: SIM202
    with pytest.raises(TypeError, match="cannot be changed"):
        trace["y"] = frame


def test_a_result_shows_its_verdicts_as_text_and_plots_its_limits():
    result = run(SCENARIO | {"requirements": [{"name": "<b>low</b>", "signal": "y", "max": 0.5}]})
    assert all(
        text in result._repr_html_() for text in ("FAIL", "&lt;b&gt;low&lt;/b&gt;", "above its max of 0.5")
    )
    curves = {(curve.name, curve.yaxis): curve for curve in result.plot().data}
    assert_allclose(curves["signal", "y"].y[-1], result.trace["y"][-1])
    assert (set(curves["limit", "y"].y), ("set point", "y") in curves, ("signal", "y2") in curves) == (
        {0.5},
        True,
        True,
    )
    assert len(result.plot("u").data) == 1
    with pytest.raises(InputError, match='no recorded signal "z"'):
        result.plot("z")


@pytest.mark.long
def test_the_example_notebook_runs_in_a_real_kernel(monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").absolute()))
    notebook = nbformat.read(shutil.copy(ROOT / "docs/notebook.ipynb", "."), as_version=4)
    nbclient.execute(notebook, timeout=120)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    tables = [data["text/html"] for data in shown if "mathjax_ignore" in data.get("text/html", "")]
    assert ["FAIL" in table for table in tables] == [False, True, False, False]
    assert any("application/vnd.plotly.v1+json" in data for data in shown)


def test_a_module_is_tested_as_it_is_now_and_not_as_its_file_has_it(monkeypatch):
    write("my_own_law.py", "GAIN = 1\ndef law(time, measured): return [GAIN]")
    monkeypatch.syspath_prepend(Path.cwd())
    module = import_module("my_own_law")
    module.GAIN = 100
    assert set(run(SCENARIO, controller=module.law).trace["u"]) == {100}


def test_a_new_plant_keeps_what_makes_a_case_and_must_take_its_disturbances():
    def plant(gain=2):
        return control.tf([gain], [10, 1], inputs="u", outputs="y")

    cases = {"usual": {}, "wild": {"plant": {"parameters": {"gain": 90}}}}
    scenario = SCENARIO | {"plant": {"python": plant}, "cases": cases}
    assert [run(scenario, name, plant=plant, in_process=True).passed for name in cases] == [True, False]
    with pytest.raises(InputError, match='no parameter "gain"'):
        run(scenario, "wild", plant=plant(), in_process=True)
    unnamed = control.tf([2], [10, 1])
    assert run(SCENARIO, plant=unnamed, in_process=True).passed
    with pytest.raises(InputError, match=r"signals\.load: nothing reads this signal"):
        run(SCENARIO | {"signals": SCENARIO["signals"] | {"load": 1}}, plant=unnamed, in_process=True)


def test_a_failed_result_that_is_asked_for_its_truth_warns():
    with pytest.warns(UserWarning, match=r"Test result\.passed"):
        assert run(SCENARIO | {"requirements": []}, in_process=True)
