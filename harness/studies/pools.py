"""The one way to run many cases: on a pool, in a fixed order, and through a journal."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from threading import Condition, Thread
from typing import Protocol

from plantloop.harness.studies.batches import Batcher
from plantloop.harness.studies.folder_watch import FolderWatch
from plantloop.harness.studies.journal import Journal
from plantloop.harness.studies.study import Study, Task, Trial


class Pool(Protocol):
    @property
    def backlog(self) -> int:
        """How many tasks to hand in ahead of the one that is awaited."""

    def start(self, task: Task) -> Callable[[], Trial]:
        """Begin the run. The function that is returned waits for it."""

    def close(self) -> None: ...


class LocalPool:
    """Each thread only watches a process of its own, and gives it as many of the waiting tasks as suit their length."""

    def __init__(self, study: Study, jobs: int, watch: FolderWatch | None = None) -> None:
        self._watch, self._suite, self._is_closed = watch, study.suite(jobs), False
        self._waiting: deque[tuple[Task, Future[Trial]]] = deque()
        self._news, self._size = Condition(), 1
        self._threads = [Thread(target=self._work, args=[Batcher(study, self._suite)]) for _ in range(jobs)]
        for thread in self._threads:
            thread.start()

    @property
    def backlog(self) -> int:
        """With one thread and long runs it is 0, since after a failure on a rig no more must begin."""
        return 0 if len(self._threads) == self._size == 1 else len(self._threads) * max(8, 3 * self._size)

    def start(self, task: Task) -> Callable[[], Trial]:
        with self._news:
            self._waiting.append((task, future := Future[Trial]()))
            self._news.notify()
        return future.result

    def _work(self, batcher: Batcher) -> None:
        with closing(batcher):
            while taken := self._take():
                futures = deque(future for _, future in taken)
                try:
                    for trial in batcher.attempts([task for task, _ in taken]):
                        self._size, news = batcher.size, self._watch.news() if self._watch else {}
                        futures[0].set_result(replace(trial, opened=news | trial.opened) if news else trial)
                        futures.popleft()
                except BaseException as error:
                    for future in futures:
                        future.set_exception(error)

    def _take(self) -> list[tuple[Task, Future[Trial]]]:
        """None once the pool is closed. It leaves the other threads their shares."""
        with self._news:
            self._news.wait_for(lambda: self._waiting or self._is_closed)
            count = min(self._size, math.ceil(len(self._waiting) / len(self._threads)))
            return [] if self._is_closed else [self._waiting.popleft() for _ in range(count)]

    def close(self) -> None:
        self._suite.interrupt()
        with self._news:
            self._is_closed = True
            self._news.notify_all()
        for thread in self._threads:
            thread.join()


class Runner:
    """Runs are numbered in the order in which they are asked for, so a study that asks alike can resume."""

    def __init__(
        self, pool: Pool, journal: Journal | None = None, watcher: Callable[[Trial], None] | None = None
    ) -> None:
        self._pool, self._journal, self._watcher = pool, journal, watcher
        self._count = 0

    def run(self, tasks: Iterable[Task]) -> Iterator[Trial]:
        waiting: deque[tuple[int, Trial | Callable[[], Trial]]] = deque()
        for task in tasks:
            self._count += 1
            known = self._journal.recall(self._count, task) if self._journal else None
            waiting.append((self._count, known or self._pool.start(task)))
            while len(waiting) > self._pool.backlog:
                yield self._ended(*waiting.popleft())
        while waiting:
            yield self._ended(*waiting.popleft())

    def _ended(self, number: int, pending: Trial | Callable[[], Trial]) -> Trial:
        trial = pending() if callable(pending) else pending
        if self._journal and callable(pending):
            self._journal.add(number, trial)
        if self._watcher:
            self._watcher(trial)
        return trial
