"""The one way to run many cases: on a pool, in a fixed order, and through a journal."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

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
    """Each thread only watches a process of its own, in which the run happens."""

    def __init__(self, study: Study, jobs: int, watch: FolderWatch | None = None) -> None:
        self._watch = watch
        self._study, self._suite = study, study.suite(jobs)
        self._threads, self.backlog = ThreadPoolExecutor(jobs), 0 if jobs == 1 else 8 * jobs

    def start(self, task: Task) -> Callable[[], Trial]:
        future: Future[Trial] = self._threads.submit(self._study.attempt, task, self._suite, self._watch)
        return future.result

    def close(self) -> None:
        self._suite.interrupt()
        self._threads.shutdown(cancel_futures=True)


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
