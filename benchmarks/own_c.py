"""A sample of a recorded loop with a user's PI controller in C, against the same with the built-in PID."""

from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
from loop import HIGH, LOW, MODEL, SAMPLE, SCENARIO, STEPS, TI, K
from timing import Row, race

from plantloop.fmus import export
from plantloop.harness import load, run

SOURCE = f"""
static double integral;
void step(double time, const double *measured, double *commands) {{
  const double wanted = {K} * (measured[1] - measured[0]) + integral;
  commands[0] = wanted < {LOW} ? {LOW} : wanted > {HIGH} ? {HIGH} : wanted;
  integral += {SAMPLE} / {TI} * (commands[0] - integral);
}}
"""
IN_C = {"type": "c", "sources": "pi.c", "measure": "y", "setpoint": "r", "drive": "u"}


def rows(*, is_brief: bool) -> Iterator[Row]:
    for name, text in {"Lag.mo": MODEL, "lag.yaml": SCENARIO, "pi.c": SOURCE}.items():
        Path(name).write_text(text)
    export("Lag.mo", "Lag.fmu")
    in_c, built_in = load("lag.yaml", {"controllers[0]": IN_C}), load("lag.yaml")
    np.testing.assert_allclose(run(in_c).trace["y"], run(built_in).trace["y"], atol=1e-9)

    def timed(scenario) -> float:
        began = perf_counter()
        run(scenario)
        return (perf_counter() - began) / STEPS

    seconds = race({"ours": lambda: timed(in_c), "theirs": lambda: timed(built_in)}, 1 if is_brief else 15)
    yield Row("That step with your own PI in C", seconds["ours"], "The built-in PID", seconds["theirs"], 1)
