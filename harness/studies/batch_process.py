"""The far side of a batch: a process that keeps a study's scenario and FMUs, and makes run after run.

It waits for a byte on one pipe, takes the `Order` from a file, appends each trial to another as it ends, and answers
with a byte. So what it has done outlives its crash.
"""

import os
import pickle
import resource
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from plantloop import keeping
from plantloop.errors import PlantloopError
from plantloop.fmus.messages import flush_output
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.running import job_server, worker_pool
from plantloop.harness.running.suite import Suite
from plantloop.harness.scenario.simulated_plant import simulated
from plantloop.harness.studies.study import Study, Task
from plantloop.processes import settle_imports

ORDER, TRIALS, GO, DONE = "order", "trials", "go", "done"
_MOST_GROWTH = 64 * 1024  # kB of memory, after which a new process takes over


class Order(NamedTuple):
    """The runs are made in this process if they `share` it, and else each in a fork of it.

    `example` is a task that has been run, so its plant needs no export.
    """

    tasks: list[Task]
    share: bool
    example: Task


class Ended(NamedTuple):
    """What follows the trials. After one that `is_refused` as unfit to share a process, the rest are not run."""

    is_refused: bool
    has_run_foreign_code: bool
    is_worn: bool


def serve(study: Study, folder: Path) -> None:
    go, done = os.open(folder / GO, os.O_RDONLY), os.open(folder / DONE, os.O_WRONLY)
    keeping.process.kept, suites, memory = {}, {True: study.suite(in_process=True)}, 0
    while os.read(go, 1):
        order: Order = job_server.get(folder / ORDER)
        if order.share not in suites:
            suites[False] = _forking(study, order.example)
        keeping.process.is_shared, keeping.process.has_run_foreign_code = order.share, False
        with (folder / TRIALS).open("ab", buffering=0) as trials:
            is_refused = False
            try:
                for task in order.tasks:
                    trials.write(pickle.dumps(study.attempt(task, suites[order.share])))
            except keeping.NeedsOwnProcess:
                is_refused = True
            if not memory:
                settle_imports()
                memory = _memory()
            # CasADi comes with an export, and starts threads, after which no fork is safe.
            is_worn = _memory() > memory + _MOST_GROWTH or "casadi" in sys.modules
            trials.write(pickle.dumps(Ended(is_refused, keeping.process.has_run_foreign_code, is_worn)))
        flush_output()
        os.write(done, b".")


def _memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (1024 if sys.platform == "darwin" else 1)


def _forking(study: Study, example: Task) -> Suite:
    """Its runs start from a worker that has read the plant's description, and has run nobody's code."""
    keeping.process.is_shared = False
    with suppress(PlantloopError), ExitStack() as cleanup:
        case = study.case(example.case, example.values)
        if not case.has_python_plant:
            with counting_in(case.clock.unit):
                simulated(case, cleanup)
    worker = worker_pool.Worker("fork")
    worker.kind = "fresh"  # as we are
    worker_pool.keep(worker)
    return study.suite()
