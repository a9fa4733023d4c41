"""A short scenario as a whole process, against `fmpy simulate` on the same FMU for the same 100 samples."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from loop import MODEL
from timing import PLANTLOOP, Row, race, seconds_of

from plantloop.fmus import export

SCENARIO = """
plant: {fmu: Lag.fmu}
sample: 1
duration: 100
controllers: [{type: pid, measure: y, setpoint: 1, drive: u, k: 1, ti: 5}]
requirements: [{signal: y, max: 2}]
"""
FMPY = "simulate Lag.fmu --stop-time 100 --output-interval 1 --output-file out.csv"


def rows(*, is_brief: bool) -> Iterator[Row]:
    Path("Lag.mo").write_text(MODEL)
    Path("lag.yaml").write_text(SCENARIO)
    export("Lag.mo", "Lag.fmu")
    commands = {
        "ours": [*PLANTLOOP, "run", "lag.yaml"],
        "theirs": [sys.executable, "-m", "fmpy", *FMPY.split()],
    }
    seconds = race(
        {key: partial(seconds_of, command) for key, command in commands.items()}, 3 if is_brief else 41
    )
    yield Row(
        "A short scenario, whole process", seconds["ours"], "`fmpy simulate`", seconds["theirs"], 0.8, 1
    )
