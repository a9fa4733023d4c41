"""The studies that tune each plant's controllers alike, and the other shipped searches."""

import re

import pytest

from plantloop.harness import load, run
from plantloop.harness.formats import document
from plantloop.harness.scenario import catalog
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.studies.study import written_at
from support import cli

TUNED = [name for name in catalog.shipped() if name.endswith("/tuned")]


def test_each_plant_of_the_five_papers_has_such_a_study():
    assert [name.split("/")[0] for name in TUNED] == ["flash", "hydrogen", "membrane", "rpsa", "vsa"]


@pytest.mark.parametrize("name", TUNED)
def test_its_controllers_are_tuned_for_one_objective_under_the_same_conditions(name):
    scenario = load(name)
    first, *others = cases = [case_of(scenario, case) for case in scenario.cases]
    for case in others:
        for key in ("plant", "signals", "faults", "sample", "duration"):
            assert case.data[key] == first.data[key]
        assert case.spec.optimize.goal == first.spec.optimize.goal
        assert case.spec.optimize.constraints == first.spec.optimize.constraints
    for case in cases:
        for path, variable in case.spec.optimize.variables.items():
            assert variable.limits[0] <= written_at(case, path) <= variable.limits[1]


@pytest.mark.long
def test_a_study_finds_what_its_scenario_holds(here):
    assert cli("optimize", "vsa/tuned", "--case", "pfc", "--out", "out").returncode == 0
    shipped, found = run(load("vsa/tuned"), "pfc"), run(load("out/best.yaml"))
    assert found.metrics["purity.iae"] == pytest.approx(shipped.metrics["purity.iae"], rel=0.02)


@pytest.mark.long
def test_the_mpc_keeps_an_older_bed_at_its_purity(here):
    def least_capacity(case):
        assert cli("optimize", "rpsa/ageing", "--case", case, "--out", case).returncode == 0
        return float(re.search(r"ageing: ([\d.]+)", (here / case / "best.yaml").read_text())[1])

    assert least_capacity("mpc") < least_capacity("open-loop") - 0.1


@pytest.mark.long
def test_the_reconciled_model_loses_purity_by_pressurising_longer_as_the_rig_did(here):
    assert cli("optimize", "rpsa/reconciled", "--case", "purity-80", "--out", "out").returncode == 0
    assert document.read(here / "out/best.yaml")[0]["signals"]["t_pressurize"] >= 0.6
