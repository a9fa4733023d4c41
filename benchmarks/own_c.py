"""A sample of a recorded loop with a user's PI controller in C, against the same with the built-in PID."""

from collections.abc import Iterator
from functools import partial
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
    changes = {"ours": {"controllers[0]": IN_C}, "theirs": {}}
    long = {side: load("lag.yaml", own) for side, own in changes.items()}
    short = {side: load("lag.yaml", own | {"duration": SAMPLE}) for side, own in changes.items()}
    np.testing.assert_allclose(run(long["ours"]).trace["y"], run(long["theirs"]).trace["y"], atol=1e-9)

    def timed(side: str) -> float:
        began = perf_counter()
        run(short[side])
        between = perf_counter()
        run(long[side])
        return (perf_counter() - 2 * between + began) / (STEPS - 1)

    seconds = race({side: partial(timed, side) for side in changes}, 1 if is_brief else 21)
    yield Row("That step with your own PI in C", seconds["ours"], "The built-in PID", seconds["theirs"], 1)
