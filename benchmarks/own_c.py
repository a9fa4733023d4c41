"""A sample of a recorded loop with a PI controller in C, against the built-in PID and against a plain loop in C."""

import ctypes
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import fmpy
import numpy as np
from loop import HIGH, LOW, MODEL, SAMPLE, SCENARIO, TI, K
from timing import Row, race

from plantloop import toolchain
from plantloop.fmus import export
from plantloop.harness import load, run
from plantloop.harness.running import in_process
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.scenario.setup import Setup

STEPS = 1_000_000
SOURCE = f"""
static double integral;
void step(double time, const double *measured, double *commands) {{
  const double wanted = {K} * (measured[1] - measured[0]) + integral;
  commands[0] = wanted < {LOW} ? {LOW} : wanted > {HIGH} ? {HIGH} : wanted;
  integral += {SAMPLE} / {TI} * (commands[0] - integral);
}}
"""
PLAIN = f"""
#include <stddef.h>
typedef int Move(void *, const unsigned *, size_t, double *);
typedef int Step(void *, double, double, int);
void run(void *fmu, Move *get, Move *set, Step *advance, unsigned y, unsigned u, long steps, double *row) {{
  integral = 0;
  for (long k = 0; k <= steps; k++, row += 4) {{
    row[0] = k * {SAMPLE}, row[2] = row[0] < 1000 ? 1 : 0.5;
    get(fmu, &y, 1, row + 1);
    step(row[0], row + 1, row + 3);
    set(fmu, &u, 1, row + 3);
    advance(fmu, row[0], {SAMPLE}, 1);
  }}
}}
"""
IN_C = {"type": "c", "sources": "pi.c", "measure": "y", "setpoint": "r", "drive": "u"}


def plain(steps: int) -> np.ndarray:
    description = fmpy.read_model_description("Lag.fmu", validate=False)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(str(Path("fmu").absolute()), description, "CoSimulation")
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    rows, calls = np.empty((steps + 1, 4)), (fmu.dll.fmi2GetReal, fmu.dll.fmi2SetReal, fmu.dll.fmi2DoStep)
    sizes = references["y"], references["u"], ctypes.c_long(steps), ctypes.c_void_p(rows.ctypes.data)
    ctypes.CDLL(str(toolchain.library_of({"loop.c": SOURCE + PLAIN}))).run(
        ctypes.c_void_p(fmu.component), *calls, *sizes
    )
    fmu.freeInstance()
    return rows[:, 1]


def scenario(changes: dict, steps: int) -> np.ndarray:
    return run(load("lag.yaml", changes | {"duration": steps * SAMPLE})).trace["y"]


class _Done(BaseException):
    pass


class _UntilTheLastSample(in_process.Milestones):
    def ran(self) -> None:
        raise _Done


def compiled(steps: int) -> None:
    """Without the runs in Python that the C is then checked against."""
    case = case_of(load("lag.yaml", {"duration": steps * SAMPLE}), None)
    try:
        in_process.record(replace(case, setup=Setup(is_compiled=True)), None, _UntilTheLastSample())
    except _Done:
        return
    raise AssertionError("the compiled run did not reach its end")


def rows(*, is_brief: bool) -> Iterator[Row]:
    for name, text in {"Lag.mo": MODEL, "lag.yaml": SCENARIO, "pi.c": SOURCE}.items():
        Path(name).write_text(text)
    with zipfile.ZipFile(export("Lag.mo", "Lag.fmu")) as archive:
        archive.extractall("fmu")
    sides = {"c": partial(scenario, {"controllers[0]": IN_C}), "pid": partial(scenario, {}), "plain": plain}
    for side in ("c", "plain"):
        np.testing.assert_allclose(sides[side](150_000), sides["pid"](150_000), atol=1e-9)
    sides["compiled"], steps = compiled, STEPS // 5 if is_brief else STEPS
    compiled(100)

    def timed(side: str) -> float:
        began = perf_counter()
        sides[side](100)
        between = perf_counter()
        sides[side](steps)
        return (perf_counter() - 2 * between + began) / (steps - 100)

    seconds = race({side: partial(timed, side) for side in sides}, 1 if is_brief else 7)
    yield Row("That step with your own PI in C", seconds["c"], "The built-in PID", seconds["pid"], 1)
    yield Row("The same", seconds["c"], "A plain loop in C", seconds["plain"], 0.5, 0.9)
    yield Row(
        "That step under `--compiled`", seconds["compiled"], "A plain loop in C", seconds["plain"], 0.5, 0.9
    )
