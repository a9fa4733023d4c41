"""A sweep on two workers against one, its memory over 10,000 runs, and the cost of a task on a cluster."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from timing import PLANTLOOP, Row, peak_megabytes, race, seconds_of

MODEL = """model Lag parameter Real tau = 5; input Real u; output Real y(start=0, fixed=true);
equation tau*der(y) = u - y; end Lag;"""
SCENARIO = """
plant: {fmu: lag.fmu}
sample: 1
duration: 100
controllers: [{type: pid, measure: y, setpoint: 1, drive: u, k: 1, ti: 5}]
requirements: [{signal: y, max: 2}]
sweep: {monte_carlo: {plant.parameters.tau: [2, 9]}}
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def sweep(runs: int, *options: str) -> list[str]:
    return [*PLANTLOOP, "sweep", "lag.yaml", "--set", f"sweep.runs={runs}", *options]


def per_run(runs: int, *options: str) -> float:
    """Of the whole command, with its start and its report."""
    return seconds_of(sweep(runs, *options)) / runs


def on_a_cluster(runs: int, most: int | None) -> list[float]:
    """What one more run costs its worker, and the processors of the scheduler and of the command.

    A batch has at `most` so many runs.
    """
    import psutil  # which dask brings

    with ExitStack() as cleanup:

        def start(module: str, *arguments: str) -> psutil.Process:
            limit = (
                f"from plantloop.harness.studies import batches; batches.MOST_IN_A_BATCH = {most}; "
                * bool(most)
            )
            command = [sys.executable, "-c", f"{limit}from distributed.cli.{module} import main; main()"]
            command += [*LOOPBACK, *arguments]
            process = cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            cleanup.callback(process.terminate)
            return psutil.Process(process.pid)

        scheduler, file = (
            start("dask_scheduler", "--port", "0", "--scheduler-file", "at.json"),
            Path("at.json"),
        )
        while not (file.exists() and file.read_text().endswith("}")):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        start("dask_worker", address, "--nthreads", "1", "--no-nanny")

        def costs(count: int) -> list[float]:
            before, own = sum(scheduler.cpu_times()[:2]), sum(os.times()[2:4])
            wall = count * per_run(count, "--scheduler", address)
            return [wall, sum(scheduler.cpu_times()[:2]) - before, sum(os.times()[2:4]) - own]

        costs(10)
        return [(b - a) / runs for a, b in zip(costs(10), costs(10 + runs), strict=True)]


def rows(*, is_brief: bool) -> Iterator[Row]:
    Path("Lag.mo").write_text(MODEL)
    Path("lag.yaml").write_text(SCENARIO)
    seconds_of([*PLANTLOOP, "export", "Lag.mo", "-o", "lag.fmu"])
    runs = 20 if is_brief else 200
    seconds = race({jobs: partial(per_run, runs, "-j", jobs, "--set", "duration=40000") for jobs in "21"}, 1)
    yield Row(f"A run in a sweep of {runs}, on two workers", seconds["2"], "On one", seconds["1"], 1.7)
    few, many = (peak_megabytes(sweep(count, "-j", "2"), pause=0.2) for count in (5 * runs, 50 * runs))
    yield Row(f"Peak memory of a sweep of {50 * runs:,} runs", many, f"Of {5 * runs:,}", few, 0.9, unit="MB")
    (_, alone, _), (_, scheduler, client) = on_a_cluster(runs + 100, 1), on_a_cluster(50 * runs, None)
    yield Row("A short run's cost to a dask scheduler", scheduler, "Without batches", alone, 10)
    yield Row(
        "Its cost to the command, which is then the limit",
        client,
        "The scheduler's, without batches",
        alone,
        10,
    )
