"""Helpers that many tests share."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from textwrap import dedent

import numpy as np

from plantloop.controllers.mpc.problem import Condensed, Situation
from plantloop.controllers.mpc.qp import Daqp, Status
from plantloop.fmus import FmuPlant, export
from plantloop.harness import load, run, simulate
from plantloop.modelica import LIBRARY

ROOT = Path(__file__).parent.parent

MODELS = ROOT / "tests/cases/modelica"

HEATER = """
model Heater "A first-order lag: 20 K of rise for each 100 W, in 50 s"
  parameter Real mass(unit="kg") = 2 "Mass of water";
  input Real power(unit="W", start=0) "Heating power";
  input Real ambient(unit="degC", start=20);
  output Real temperature(unit="degC", start=20, fixed=true) "Water temperature";
  Real loss(unit="W") = 5*(temperature - ambient);
equation
  125*mass*der(temperature) = power - loss;
  assert(temperature < 100, "the water boils");
end Heater;
"""
FIS = """
[System]
Name='gains'
Type='mamdani'
Version=2.0
NumInputs=2
NumOutputs=1
NumRules=3
AndMethod='min'
OrMethod='max'
ImpMethod='min'
AggMethod='max'
DefuzzMethod='centroid'

[Input1]
Name='error'
Range=[-1 1]
NumMFs=2
MF1='small':'gaussmf',[0.3 0]
MF2='high':'trapmf',[0 0.6 1 1]

[Input2]
Name='rate'
Range=[0 10]
NumMFs=1
MF1='fast':'smf',[2 8]

[Output1]
Name='d_Ki'
Range=[0 4]
NumMFs=2
MF1='low':'trimf',[0 0 2.5]
MF2='high':'gbellmf',[1 2 4]

[Rules]
1 0, 1 (1) : 1
2 1, 2 (1) : 2
-1 -1, 2 (0.5) : 1
"""


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def build(source, **options):
    """The cached FMU of this Modelica text."""
    with tempfile.TemporaryDirectory() as folder:
        return export(write(Path(folder, "M.mo"), source), **options)


def shipped_fmu(name, **options):
    return export(model=f"GasSeparation.Plants.{name}", libraries=[LIBRARY], **options)


def flash_drum(**options):
    return shipped_fmu("FlashDrum", **options)


def response(fmu, outputs=None, *, sample=0.1, duration=1.0, signals=None, **options):
    """The open-loop trace of an FMU."""
    with FmuPlant(fmu, outputs=outputs, **options) as plant:
        return simulate(plant, sample=sample, duration=duration, signals=signals)


def reference(name):
    return np.genfromtxt(ROOT / "tests" / "reference" / name, delimiter=",", names=True)


def heater_scenario(text, name="heater.yaml"):
    """Writes the heater, and a scenario on it that has these further keys from line 4 on."""
    write(Path(name).with_name("Heater.mo"), HEATER)
    return write(name, "plant: {modelica: Heater.mo}\nsample: 1\nduration: 200\n" + dedent(text).lstrip("\n"))


def run_heater(text, **overrides):
    return run(load(heater_scenario(text), overrides))


def cli(*arguments, **options):
    command = [sys.executable, "-m", "plantloop.harness", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in done.stderr + done.stdout, done.stderr
    return done


def explicit_against_online(mpc, model, count):
    """The largest error at this many feasible random points, those in no region, and infeasible ones in a region."""
    partition, random, (p, m) = mpc.partition, np.random.default_rng(1), (len(model.c), len(mpc.driven))
    formulation, solver = Condensed(mpc.tuning), Daqp()
    formulation.set_model(mpc.prediction(model).model)
    middle = partition.domain.mean(axis=0)
    errors, gaps, spurious = [], 0, 0
    while len(errors) + gaps < count:
        # Most of a box is saturated, so half the points lie nearer its middle.
        nearness = random.choice([1, 10 ** random.uniform(-3, 0)])
        values = middle + nearness * (random.uniform(*partition.domain) - middle)
        outputs, targets, command, changes = np.split(values, [p, 2 * p, 2 * p + m])
        status, plan = solver.solve(
            formulation.qp(Situation(changes, outputs, command, targets[None], -changes))
        )
        region = partition.locate(point := partition.scaled(values))
        if status is not Status.SOLVED:
            spurious += region is not None
        elif region is None:
            gaps += 1
        else:
            errors.append(np.abs(partition.regions[region].law @ point - plan[:m]).max())
    return max(errors), gaps, spurious


def copy_case(name, more=""):
    """Copies a scenario of tests/cases here, with the files that it needs, and adds these lines to it."""
    for path in (ROOT / "tests" / "cases").iterdir():
        if path.is_file() and path.suffix != ".yaml":
            shutil.copy(path, path.name)
    return write(f"{name}.yaml", (ROOT / "tests" / "cases" / f"{name}.yaml").read_text() + more)
