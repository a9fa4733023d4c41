"""Runs on the workers of a dask.distributed scheduler, which share no files with us."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path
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
from plantloop.harness.studies.folder_watch import FolderWatch
from plantloop.harness.studies.study import Study, Task, Trial

_CONNECT_SECONDS = 10
_BACKLOG = 1000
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
        self._suite = self._study.suite()

    def unpack(self, files: Mapping[Path, bytes]) -> None:
        for path, contents in files.items():
            with replacing(self._here(path)) as draft:  # since a run may be reading it
                draft.write_bytes(contents)
                if contents.startswith((b"#!", b"\x7fELF")):  # a controller that is a program
                    draft.chmod(0o700)

    def teardown(self, worker: Any) -> None:
        self._suite.interrupt()
        shutil.rmtree(self._root, ignore_errors=True)

    def _here(self, path: Path) -> Path:
        return self._root.joinpath(*path.parts[1:])

    def attempt(self, task: Task) -> Trial:
        """With its paths as they are where the study was started."""
        trial = self._study.attempt(task, self._suite)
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


def _attempt(parcel: str, task: Task) -> Trial:
    trial: Trial = get_worker().plugins[parcel].attempt(task)
    return trial


class Cluster:
    """Only a run shows which files a user's code opens. So with a `watch` the first run of a case is made here, and
    so is one for which a worker lacked a file. The workers then get what it opened.
    """

    backlog = _BACKLOG

    def __init__(self, study: Study, cases: Sequence[Case], address: str, watch: FolderWatch | None) -> None:
        self._plugins = [f"plantloop-{secrets.token_hex(8)}"]
        self._folder = cases[0].folder
        self._address = address
        self._study, self._suite, self._tried = study, study.suite(), set[str | None]()
        self._watch = watch
        self._pending: dict[int, tuple[Task, Any]] = {}
        self._numbers, self._true_errors = count(), 0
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

    def start(self, task: Task) -> Callable[[], Trial]:
        if self._watch and task.case not in self._tried:
            self._tried.add(task.case)
            trial = self._run_here(task)
            return lambda: trial
        self._submit(number := next(self._numbers), task)
        return partial(self._awaited, number)

    def _submit(self, number: int, task: Task) -> None:
        moved = task._replace(values=_relative(task.values, self._folder))
        try:
            future = self._client.submit(
                partial(_attempt, self._plugins[0], moved), key=secrets.token_hex(16)
            )
        except Exception as error:
            raise self._lost(error) from None
        self._pending[number] = task, future

    def _awaited(self, number: int) -> Trial:
        task, future = self._pending.pop(number)
        try:
            trial: Trial = future.result()
        except KilledWorker:
            return Trial(task.case, task.values, error="each worker that began this run has died")
        except (Exception, CancelledError) as error:
            raise self._lost(error) from None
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
            for number, (waiting, _) in self._pending.items():  # which may have lacked the same files
                self._submit(number, waiting)
        return trial

    def _lost(self, error: BaseException) -> PlantloopError:
        return PlantloopError(f"{self._address}: the cluster failed: {error}. The same command resumes.")

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            for name in reversed(self._plugins):
                self._client.unregister_worker_plugin(name)
        self._client.close()
