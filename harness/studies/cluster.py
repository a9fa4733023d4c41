"""Runs on the workers of a dask.distributed scheduler, which share no files with us."""

import math
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from plantloop.cache import cached
from plantloop.errors import InputError, PlantloopError
from plantloop.files import replacing
from plantloop.harness.formats import document
from plantloop.harness.formats.document import path_from
from plantloop.harness.running.opened_files import digest_of
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import opened
from plantloop.harness.studies import dependencies
from plantloop.harness.studies.batches import Batcher
from plantloop.harness.studies.folder_watch import FolderWatch
from plantloop.harness.studies.study import Study, Task, Trial

_CONNECT_SECONDS = 10
_BACKLOG, _LARGEST_BACKLOG = 1000, 20_000  # runs, if they are long and if they go in batches
_ERRORS_TO_CHECK = 10  # once so many have proved true here, the workers are believed


class _Parcel(WorkerPlugin):  # type: ignore[misc]
    """The scheduler gives it once to each worker, also to one that joins later."""

    def __init__(self, study: Study, cases: Sequence[Case]) -> None:
        folder = cases[0].folder
        self._typed, self._home = study.path.parent, Path(os.path.normpath(study.path.absolute()))
        self._files = {path: path.read_bytes() for path in dependencies.files_of(study, folder)}
        for path in opened(study.path, study.overrides).files:
            data = document.read(path)[0]
            if (moved := _relative(data, path_from(path.parent, str(data.get("folder") or "")))) != data:
                self._files[Path(os.path.normpath(path.absolute()))] = document.dumped(moved).encode()
        self._study = replace(study, overrides=_relative(study.overrides, folder))
        self._directory = Path.cwd()
        built = {path for case in cases for path in dependencies.built_fmus(case)}
        self._built = {"/".join(path.parts[-3:]): path.read_bytes() for path in built}

    @property
    def paths(self) -> set[str]:
        return set(map(str, self._files))

    def setup(self, worker: Any) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="plantloop-", dir=worker.local_directory)).resolve()
        self.unpack(self._files)
        for name, contents in self._built.items():
            cached(name, partial(_write, contents))
        self._here(self._directory).mkdir(parents=True, exist_ok=True)
        setup = replace(self._study.setup, directory=self._here(self._directory))
        self._study = replace(self._study, path=self._here(self._home), setup=setup)
        self._suite, self._idle = self._study.suite(), list[Batcher]()

    def unpack(self, files: Mapping[Path, bytes]) -> None:
        for path, contents in files.items():
            with replacing(self._here(path)) as draft:  # since a run may be reading it
                draft.write_bytes(contents)
                if contents.startswith((b"#!", b"\x7fELF")):  # a controller that is a program
                    draft.chmod(0o700)

    def teardown(self, worker: Any) -> None:
        self._suite.interrupt()
        while self._idle:
            self._idle.pop().close()
        shutil.rmtree(self._root, ignore_errors=True)

    def _here(self, path: Path) -> Path:
        return self._root.joinpath(*path.parts[1:])

    def attempts(self, tasks: Sequence[Task]) -> tuple[list[Trial], int]:
        """And how many tasks it would like at once."""
        try:
            batcher = self._idle.pop()
        except IndexError:
            batcher = Batcher(self._study, self._suite)
        try:
            return [self._at_home(trial) for trial in batcher.attempts(tasks)], batcher.size
        finally:
            if self._suite.is_interrupted:
                batcher.close()
            else:
                self._idle.append(batcher)

    def _at_home(self, trial: Trial) -> Trial:
        """With its paths as they are where the study was started."""
        typed = "" if self._typed == Path() else f"{self._typed}{os.sep}"
        return replace(
            trial,
            error=trial.error and trial.error.replace(f"{self._study.path.parent}{os.sep}", typed),
            opened={path.removeprefix(str(self._root)): digest for path, digest in trial.opened.items()},
        )


class _MoreFiles(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, parcel: str, paths: Sequence[str]) -> None:
        self._parcel, self._files = parcel, {Path(path): Path(path).read_bytes() for path in paths}

    def setup(self, worker: Any) -> None:
        worker.plugins[self._parcel].unpack(self._files)


def _write(contents: bytes, path: Path) -> None:
    path.write_bytes(contents)


def _relative(node: Any, folder: Path) -> Any:
    """With absolute paths made relative, so that they lead into the parcel."""
    if isinstance(node, dict):
        return {key: _relative(item, folder) for key, item in node.items()}
    if isinstance(node, list):
        return [_relative(item, folder) for item in node]
    is_absolute = isinstance(node, str) and node.startswith("/") and dependencies.named_file(node, folder)
    return os.path.relpath(node, folder) if is_absolute else node


def _attempts(parcel: str, tasks: Sequence[Task]) -> tuple[list[Trial], int]:
    answer: tuple[list[Trial], int] = get_worker().plugins[parcel].attempts(tasks)
    return answer


@dataclass
class _Batch:
    """Tasks that the scheduler takes for one."""

    tasks: list[Task]
    future: Any = None
    trials: list[Trial] | None = None


class Cluster:
    """Only a run shows which files a user's code opens. So with a `watch` the first run of a case is made here, and
    so is one for which a worker lacked a file. The workers then get what it opened.
    """

    def __init__(self, study: Study, cases: Sequence[Case], address: str, watch: FolderWatch | None) -> None:
        self._plugins = [f"plantloop-{secrets.token_hex(8)}"]
        self._folder = cases[0].folder
        self._address = address
        self._study, self._suite, self._tried = study, study.suite(), set[str | None]()
        self._watch = watch
        self._pending: dict[int, tuple[_Batch, int]] = {}  # each with its place in its batch
        self._unsent: dict[int, Task] = {}
        self._numbers, self._true_errors = count(), 0
        self._size, self._ended, self._threads = 1, 0, (0, -math.inf)
        parcel = _Parcel(study, cases)
        self._sent, self._digest_here = parcel.paths, cache(digest_of)
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{address}: no scheduler answers there: {error}") from None
        try:
            self._client.register_plugin(parcel, name=self._plugins[0])
        except Exception as error:
            self.close()
            advice = "The scheduler and each worker need the same Plantloop installed"
            raise InputError(f"{address}: the study could not be sent: {error}. {advice}.") from None

    @property
    def workers(self) -> int:
        return len(self._client.nthreads())

    @property
    def backlog(self) -> int:
        """It grows as runs end, so that few are sent singly before their length is known."""
        threads = self._thread_count()
        return min(
            8 + 2 * threads + self._ended, max(_BACKLOG, min(3 * threads * self._size, _LARGEST_BACKLOG))
        )

    def _thread_count(self) -> int:
        if monotonic() > self._threads[1] + 1:
            try:
                self._threads = sum(self._client.nthreads().values()), monotonic()
            except Exception as error:
                raise self._lost(error) from None
        return max(self._threads[0], 1)

    def start(self, task: Task) -> Callable[[], Trial]:
        if self._watch and task.case not in self._tried:
            self._tried.add(task.case)
            trial = self._run_here(task)
            return lambda: trial
        self._unsent[number := next(self._numbers)] = task
        if len(self._unsent) >= min(self._size, self.backlog // (2 * self._thread_count())):
            self._send(1)
        return partial(self._awaited, number)

    def _send(self, parts: int) -> None:
        numbers, size = list(self._unsent), math.ceil(len(self._unsent) / parts)
        for own in (numbers[first : first + size] for first in range(0, len(numbers), size)):
            self._submit(batch := _Batch([self._unsent.pop(number) for number in own]))
            self._pending |= {number: (batch, place) for place, number in enumerate(own)}

    def _submit(self, batch: _Batch) -> None:
        moved = [task._replace(values=_relative(task.values, self._folder)) for task in batch.tasks]
        try:
            batch.future = self._client.submit(
                partial(_attempts, self._plugins[0], moved), key=secrets.token_hex(16)
            )
        except Exception as error:
            raise self._lost(error) from None
        batch.trials = None

    def _trials_of(self, batch: _Batch) -> list[Trial]:
        if batch.trials is None:
            try:
                batch.trials, self._size = batch.future.result()
            except KilledWorker:
                batch.trials = self._after_deaths(batch.tasks)
            except (Exception, CancelledError) as error:
                raise self._lost(error) from None
            batch.future = None
        return batch.trials

    def _after_deaths(self, tasks: list[Task]) -> list[Trial]:
        if len(tasks) == 1:
            return [Trial(tasks[0].case, tasks[0].values, error="each worker that began this run has died")]
        for single in (singles := [_Batch([task]) for task in tasks]):
            self._submit(single)
        return [self._trials_of(single)[0] for single in singles]

    def _awaited(self, number: int) -> Trial:
        if number in self._unsent:
            self._send(self._thread_count())
        batch, place = self._pending[number]
        task, trial = batch.tasks[place], self._trials_of(batch)[place]
        del self._pending[number]
        self._ended += 1
        if any(digest != self._digest_here(path) for path, digest in trial.opened.items()):
            return self._run_here(task)
        # Not every missing file is seen, such as a module that is imported by a computed name.
        if trial.error is not None and self._watch and self._true_errors < _ERRORS_TO_CHECK:
            trial = self._run_here(task)
            self._true_errors += trial.error is not None
        return replace(trial, values=task.values)

    def _run_here(self, task: Task) -> Trial:
        if self._watch:
            self._watch.forget()
        trial = self._study.attempt(task, self._suite, self._watch)
        if self._suite.is_interrupted:
            raise KeyboardInterrupt
        files = [path for path, digest in trial.opened.items() if digest and not path.endswith(os.sep)]
        if new := [path for path in files if path not in self._sent]:
            self._sent |= set(new)
            self._plugins.append(f"{self._plugins[0]}-{len(self._plugins)}")
            try:
                self._client.register_plugin(_MoreFiles(self._plugins[0], new), name=self._plugins[-1])
            except Exception as error:
                raise self._lost(error) from None
            for batch in {id(batch): batch for batch, _ in self._pending.values()}.values():
                self._submit(batch)  # which may have lacked the same files
        return trial

    def _lost(self, error: BaseException) -> PlantloopError:
        return PlantloopError(f"{self._address}: the cluster failed: {error}. The same command resumes.")

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            for name in reversed(self._plugins):
                self._client.unregister_worker_plugin(name)
        self._client.close()
