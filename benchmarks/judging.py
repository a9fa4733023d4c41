"""Temporal requirements on a long trace, and the cost of measuring a loop's margins."""

from collections.abc import Iterator
from functools import partial
from itertools import count
from time import perf_counter

import numpy as np
from pydantic import TypeAdapter
from timing import Row, race

from plantloop import Trace
from plantloop.harness import load, run
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.requirements.base import Evidence

TEMPORAL = (
    {"always": "abs(a - b) < 3 or b == 0"},
    {"never": "a > 0 and b < 0.1", "for": 5000},
    {"while": "a > 0.5", "then": "b < 2", "within": 5},
    {"eventually": "a + b > 1"},
    {"signal": "a", "rate": 5},
)
LIMITS = {"gain_margin": 2, "phase_margin": 30, "delay_margin": 0.1, "max_sensitivity": 3}


def timed(work) -> float:
    began = perf_counter()
    assert work()
    return perf_counter() - began


def rows(*, is_brief: bool) -> Iterator[Row]:
    rounds, times = 1 if is_brief else 7, np.arange(1e6)
    a, b = np.sin(times / 100), np.cos(times / 70)
    evidence = Evidence(Trace(["time", "a", "b"], np.column_stack([times, a, b])), {})
    kinds = [TypeAdapter(AnyRequirement).validate_python(keys) for keys in TEMPORAL]
    works = {kind.summary: lambda kind=kind: kind.judge(evidence).passed for kind in kinds}
    works["loop"] = lambda: min(
        max(3 - abs(x - y), y == 0) for x, y in zip(a.tolist(), b.tolist(), strict=True)
    )
    seconds = race({name: partial(timed, work) for name, work in works.items()}, rounds)
    theirs = seconds.pop("loop")
    yield Row(
        "A million samples, by the slowest temporal requirement",
        max(seconds.values()),
        "A Python loop for `always`",
        theirs,
    )

    plain = {
        "plant": {"transfer": {"y": {"u": {"num": [1], "den": [1, 3, 3, 1]}}}},
        "sample": 0.002,
        "duration": 60,
        "controllers": [{"type": "pid", "measure": "y", "setpoint": 1, "drive": "u", "k": 1.5, "ti": 3}],
        "requirements": [{"signal": "y", "max": 2}],
    }
    probed = plain | {"requirements": [{"loop": "u", key: limit} for key, limit in LIMITS.items()]}
    scenarios = {"plain": plain, "probed": probed}
    gains = count(1.5, 0.001)  # a new one for each run, so that nothing is remembered from the last

    def passes(scenario) -> bool:
        return run(load(scenario, {"controllers[0].k": next(gains)})).passed

    seconds = race({name: partial(timed, partial(passes, s)) for name, s in scenarios.items()}, rounds)
    yield Row(
        "Measuring four margins",
        seconds["probed"] - seconds["plain"],
        "Ten plain runs",
        10 * seconds["plain"],
        1,
    )
