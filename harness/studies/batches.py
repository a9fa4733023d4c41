"""Many short runs in one process, with the results that each would have in a fresh one.

Runs share a process only if nothing in them can leave a trace: a user's Python must pass `plain_python.py`, and
another's library `stateless.py`. Such code is loaded anew for each run, and the last run of its batch is also made
alone, to see that nothing has leaked all the same. Other runs are each forked from a process that has done the reading
for them. Whatever crashes, hangs or takes long is made alone, as a run outside a study is.
"""

import os
import pickle
import select
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from time import monotonic
from typing import IO

from plantloop.errors import InputError
from plantloop.harness.running import job_server, worker_pool
from plantloop.harness.running.isolation import pass_on_output
from plantloop.harness.running.suite import Suite
from plantloop.harness.studies.batch_process import DONE, GO, ORDER, TRIALS, Ended, Order, serve
from plantloop.harness.studies.study import Study, Task, Trial

MOST_IN_A_BATCH = 1000
_BATCH_SECONDS = 1.0
_SHORT, _PATIENCE = 0.5, 3.0  # seconds: a run that gains from a batch, and one that is given up there
_WORTH_A_CHECK = 8  # runs


class _BatchProcess:
    def __init__(self, study: Study) -> None:
        with ExitStack() as cleanup:
            temporary = tempfile.TemporaryDirectory(prefix="plantloop-", ignore_cleanup_errors=True)
            self._folder = Path(cleanup.enter_context(temporary))
            self._go, self._done = (self._pipe(name, cleanup) for name in (GO, DONE))
            job = job_server.job_for(b"", study.setup.directory, partial(serve, study))
            job_server.put(self._folder / job_server.JOB, job)
            self._worker = worker_pool.take("fresh")
            cleanup.callback(self._worker.interrupt)
            self._worker.start(self._folder)
            self.close, self._printed = cleanup.pop_all().close, 0
        self.ended: Ended | None = None

    def _pipe(self, name: str, cleanup: ExitStack) -> int:
        os.mkfifo(self._folder / name)
        cleanup.callback(os.close, descriptor := os.open(self._folder / name, os.O_RDWR))
        return descriptor

    def run(self, order: Order, suite: Suite) -> Iterator[Trial]:
        """The trials as they end. After them `ended` is None if the process has crashed, or was given up."""
        (self._folder / ORDER).write_bytes(pickle.dumps(order))
        self.ended, poll, last_news, is_over = None, select.poll(), monotonic(), False
        for descriptor in (self._done, self._worker.fileno()):
            poll.register(descriptor, select.POLLIN)
        with (self._folder / TRIALS).open("w+b") as file:
            os.write(self._go, b".")
            while not is_over:
                ready = dict(poll.poll(100))
                self._printed = pass_on_output(self._folder, self._printed)
                for answer in _whole_answers(file):
                    last_news = monotonic()
                    if isinstance(answer, Trial):
                        yield answer
                    else:
                        self.ended = answer
                is_stuck = order.share and monotonic() - last_news > _PATIENCE
                is_over = bool(ready) or is_stuck or suite.is_interrupted
        if self._done in ready:
            os.read(self._done, 1)
        else:
            self.ended = None


def _whole_answers(file: IO[bytes]) -> Iterator[Trial | Ended]:
    """The last may be only half written yet."""
    while True:
        start = file.tell()
        try:
            yield pickle.load(file)
        except (EOFError, pickle.UnpicklingError):
            file.seek(start)
            return


class Batcher:
    """For one thread."""

    def __init__(self, study: Study, suite: Suite) -> None:
        self._study, self._suite = study, suite
        self._process: _BatchProcess | None = None
        self._examples: dict[str | None, Task] = {}
        self._shares: dict[str | None, bool] = {}
        self._is_foreign = self._is_forking = False
        self._seconds = _SHORT  # that a run has lately taken

    @property
    def size(self) -> int:
        """How many tasks to give it at once."""
        if not self._examples or self._seconds >= _SHORT:
            return 1
        return int(min(max(_BATCH_SECONDS / self._seconds, _WORTH_A_CHECK), MOST_IN_A_BATCH))

    def attempts(self, tasks: Sequence[Task]) -> Iterator[Trial]:
        done = 0
        while rest := tasks[done:]:
            if self._may_batch(rest[0]):
                trials: Iterable[Trial] = self._together(list(next(groupby(rest, attrgetter("case")))[1]))
            else:
                began, trials = monotonic(), [self._alone(rest[0])]
                self._seconds = monotonic() - began
            for trial in trials:
                done += 1
                yield trial

    def _may_batch(self, task: Task) -> bool:
        return task.case in self._examples and self._seconds < _SHORT and not self._suite.is_interrupted

    def _alone(self, task: Task) -> Trial:
        trial = self._study.attempt(task, self._suite)
        if trial.error is None and task.case not in self._examples and hasattr(os, "fork"):
            with suppress(InputError):
                case = replace(self._study.case(task.case, task.values), setup=self._study.setup)
                if not (case.keeps_time or case.setup.has_rig):
                    self._examples[task.case], self._shares[task.case] = task, True
        return trial

    def _together(self, tasks: list[Task]) -> Iterator[Trial]:
        """Of as many of the first as one batch gets through."""
        name = tasks[0].case
        share = self._shares[name] and not (self._is_foreign and len(tasks) < _WORTH_A_CHECK)
        if not (share or self._is_forking):
            self.close()  # so that the forks start from a process in which nothing has run
            self._is_forking = True
        self._process = self._process or _BatchProcess(self._study)
        began, trials = monotonic(), []
        for trial in self._process.run(Order(tasks, share, self._examples[name]), self._suite):
            trials.append(trial)
            if not share:  # so it needs no check
                yield trial
        ended, self._seconds = self._process.ended, (monotonic() - began) / max(len(trials), 1)
        self._is_foreign |= bool(share and ended and ended.has_run_foreign_code)
        if ended is None or ended.is_worn:
            self.close()
        if share and trials:
            needs_check = ended is None or ended.has_run_foreign_code
            if needs_check and not _are_alike(trials[-1], self._alone(tasks[len(trials) - 1])):
                self._shares[name] = False
                return
            yield from trials
        if ended and ended.is_refused:
            self._shares[name] = False
        elif len(trials) < len(tasks):
            yield (trial := self._alone(tasks[len(trials)]))
            if trial.error is None:  # it may only have been slow, or else have crashed on what another left
                self._shares[name] = False

    def close(self) -> None:
        if self._process:
            self._process.close()
        self._process, self._is_forking = None, False


def _are_alike(one: Trial, other: Trial) -> bool:
    """To the last bit. As text, since a NaN equals nothing."""
    return repr(replace(one, opened={})) == repr(replace(other, opened={}))
