"""One more run of 300 samples in a sweep on one worker, against a loop by hand that resets one FMPy instance.

Ours is the difference of two whole commands, and so includes judging, the study's log and its table.
"""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import fmpy
import numpy as np
from sweep import MODEL
from timing import PLANTLOOP, Row, race, seconds_of

from plantloop.fmus import export

SAMPLES, SAMPLE, K, TI = 300, 0.1, 1.0, 5.0
SCENARIO = f"""
format: 2
plant: {{fmu: lag.fmu}}
sample: {SAMPLE}
duration: {SAMPLES * SAMPLE}
requirements: [{{signal: y, max: 2}}]
sweep: {{monte_carlo: {{plant.parameters.tau: [2, 9]}}}}
cases:
  pid: {{controllers: [{{type: pid, measure: y, setpoint: 1, drive: u, k: {K}, ti: {TI}}}]}}
  python: {{controllers: [{{type: python, use: "pi.py:Pi", measure: y, setpoint: 1, drive: u}}]}}
  c: {{controllers: [{{type: c, sources: pi.c, measure: y, setpoint: 1, drive: u}}]}}
"""
IN_PYTHON = f"""
class Pi:
    def reset(self):
        self.integral = 0.0

    def step(self, time, measured):
        error = measured[1] - measured[0]
        command = {K} * error + self.integral
        self.integral += {K * SAMPLE / TI} * error
        return [command]
"""
IN_C = f"""
static double integral;
void step(double time, const double *measured, double *commands) {{
  commands[0] = {K} * (measured[1] - measured[0]) + integral;
  integral += {K * SAMPLE / TI} * (measured[1] - measured[0]);
}}
"""


def by_hand(taus: list[float]) -> tuple[float, list[float]]:
    """The seconds for a run, and the peak of each."""
    description = fmpy.read_model_description("lag.fmu")
    references = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(fmpy.extract("lag.fmu", Path("fmu").absolute()), description, "CoSimulation")
    u_reference, y_reference, peaks, began = references["u"], references["y"], [], perf_counter()
    for tau in taus:
        fmu.reset()
        fmu.setupExperiment()
        fmu.setReal(references["tau"], [tau])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        rows, integral = [], 0.0
        for k in range(SAMPLES + 1):
            y = fmu.getReal(y_reference)[0]
            u = K * (1 - y) + integral
            integral += K * SAMPLE / TI * (1 - y)
            rows.append((k * SAMPLE, y, u))
            fmu.setReal(u_reference, [u])
            fmu.doStep(k * SAMPLE, SAMPLE)
        peaks.append(np.array(rows)[:, 1].max())
    seconds = (perf_counter() - began) / len(taus)
    fmu.freeInstance()
    return seconds, peaks


def one_more(case: str, runs: int) -> float:
    command = [*PLANTLOOP, "sweep", "lag.yaml", "--case", case, "-j", "1", "--out", case]
    few, many = (seconds_of([*command, f"--set=sweep.runs={count}"]) for count in (200, 200 + runs))
    return (many - few) / runs


def rows(*, is_brief: bool) -> Iterator[Row]:
    for name, text in {"Lag.mo": MODEL, "lag.yaml": SCENARIO, "pi.py": IN_PYTHON, "pi.c": IN_C}.items():
        Path(name).write_text(text)
    export("Lag.mo", "lag.fmu")
    runs, works = 500 if is_brief else 2000, {"pid": "One more run of 300 samples in a sweep"}
    works |= {"python": "The same, with your own PI in Python", "c": "The same, with your own PI in C"}
    contenders = {case: partial(one_more, case, runs) for case in works}
    seconds = race(contenders | {"peer": lambda: by_hand([5.0] * runs)[0]}, 1 if is_brief else 5)
    for case, work in works.items():
        table = list(csv.DictReader(Path(case, "runs.csv").read_text().splitlines()))[-20:]
        peaks = by_hand([float(row["plant.parameters.tau"]) for row in table])[1]
        np.testing.assert_allclose([2 - float(row["y at most 2.margin"]) for row in table], peaks, atol=1e-9)
        yield Row(
            work, seconds[case], "A hand-written FMPy loop that resets one instance", seconds["peer"], 1, 3
        )
