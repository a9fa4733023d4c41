"""The far side of isolation: a process that has Plantloop imported, and forks a fresh copy for each run.

It reads the path of a job's folder from its input, and answers on a pipe with how the copy ended. All else passes
through files in that folder, so that it outlives a crash. When its input closes, it ends the copy and itself.
"""

import ctypes
import faulthandler
import io
import os
import pickle
import select
import shutil
import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.dependencies import advice_for
from plantloop.files import replacing
from plantloop.fmus.archive import import_fmpy
from plantloop.fmus.messages import c_library, flush_output
from plantloop.fmus.surroundings import OwnFolder
from plantloop.harness.engine.user_errors import described
from plantloop.harness.judging.recording import Recording
from plantloop.harness.running.in_process import Milestones, record, seed_libraries
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import unpacked
from plantloop.linear import Floats
from plantloop.processes import settle_imports

JOB, BUILT, STARTED, ROWS, ENDED, OUTPUT = "job", "built", "started", "rows", "ended", "output"
_IMPORTED = "imported"
_WORTH_KEEPING = ("plantloop", "numpy", "scipy", "daqp", "osqp", "platformdirs", "control")
_UNBUFFERED = 2  # _IONBF in C


@dataclass(frozen=True)
class Job:
    """A packed case, and the surroundings of the process that asked for it. To unpack it may need those.

    Or it is other `work`, which is given the job's folder.
    """

    case: bytes
    directory: Path
    import_path: list[str]
    environment: dict[str, str]
    work: Callable[[Path], None] | None


def job_for(case: bytes, directory: Path | None, work: Callable[[Path], None] | None = None) -> Job:
    return Job(case, directory or Path.cwd(), sys.path, dict(os.environ), work)


def put(path: Path, value: object) -> None:
    with replacing(path) as draft:
        draft.write_bytes(pickle.dumps(value))


def get(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


class _OnDisk(Milestones):
    def __init__(self, folder: Path, case: Case) -> None:
        self._folder, self._case = folder, case

    def built(self) -> None:
        (self._folder / BUILT).touch()

    def ran(self) -> None:
        (self._folder / BUILT).unlink()

    def rows_for(self, empty: Recording, count: int) -> Floats:
        """A row has been written once it holds its own time, so a row whose time is 0 starts as NaN."""
        rows = np.memmap(self._folder / ROWS, dtype=float, mode="w+", shape=(count, len(empty.trace)))
        rows[self._case.clock.times == 0, 0] = np.nan
        put(self._folder / STARTED, empty)
        OwnFolder.lingers = not self._case.has_own_code
        return rows


def _print_into(path: Path) -> None:
    """At once, so that the last words before a crash are there."""
    with path.open("w+b") as output, Path(os.devnull).open("rb") as nothing:
        for ours, standard in ((nothing, 0), (output, 1), (output, 2)):
            os.dup2(ours.fileno(), standard)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    with suppress(ValueError):  # a C library that has another name for it
        stdout = ctypes.c_void_p.in_dll(c_library(), "stdout")
        c_library().setvbuf(stdout, None, _UNBUFFERED, ctypes.c_size_t(0))


def _recorded(case: Case, folder: Path) -> Recording:
    try:
        return record(case, None, _OnDisk(folder, case))
    except ModuleNotFoundError as error:
        if not (advice := advice_for(error)):
            raise
        so_far: Recording = get(folder / STARTED) if (folder / STARTED).exists() else Recording()
        return replace(so_far, error=advice, cause="input")


def _run(folder: Path) -> None:
    _print_into(folder / OUTPUT)
    faulthandler.disable()
    job: Job = get(folder / JOB)
    os.chdir(job.directory)
    sys.path[:] = job.import_path
    if job.environment != (own := dict(os.environ)):
        for name in own.keys() - job.environment.keys():
            del os.environ[name]
        os.environ.update(job.environment.items() - own.items())
    tempfile.tempdir = os.environ["TMPDIR"] = str(folder)  # so that nothing is left behind, however it ends
    if job.work:
        job.work(folder)
        return
    try:
        case = unpacked(job.case)
    except Exception as error:  # it holds a user's objects
        cause = f"an object cannot be copied to the run's own process: {described(error)}. Run it with in_process=True."
        put(folder / ENDED, Recording(error=cause, cause="input"))
        return
    seed_libraries(case)
    recording = _recorded(case, folder)
    flush_output()
    if "casadi" not in sys.modules:  # an export is rare, and its libraries start threads
        put(folder / _IMPORTED, [name for name in sys.modules if name.partition(".")[0] in _WORTH_KEEPING])
    put(folder / ENDED, replace(recording, trace=recording.trace.head(0)))


def _await(child: int, pulse: int) -> int | None:
    """The child's exit code, or None if our input has spoken or closed first. `pulse` closes when the child ends."""
    while True:
        ready = select.select([0, pulse], [], [], 0.2)[0]
        if 0 in ready:
            os.killpg(child, signal.SIGKILL)  # with any processes that it has started
            os.waitpid(child, 0)
            return None
        ended, status = os.waitpid(child, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)


def serve(answers: int, *, has_rig: bool) -> None:
    """What one run has imported of ours and of the numerical libraries, the next finds imported."""
    if not has_rig:
        with suppress(ModuleNotFoundError):  # a run that needs them says so
            import_fmpy()
            for module in ("lxml.etree", "plantloop.harness.plants.fmu", "plantloop.harness.laws.pid"):
                import_module(module)  # while the first job is still being read
    settle_imports()
    wanted: list[str] = []
    while line := os.read(0, 65536):
        for module in wanted:
            with suppress(ImportError):
                sys.modules.get(module) or import_module(module)
        folder = Path(os.fsdecode(line))
        pulse, alive = os.pipe()
        flush_output()  # or what the imports have printed would pass for the run's
        if (child := os.fork()) == 0:
            try:
                os.close(answers)
                _run(folder)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(0)
        with suppress(OSError):  # it may have ended already
            os.setpgid(child, child)
        os.close(alive)
        code = _await(child, pulse)
        os.close(pulse)
        if code is None:
            if not os.read(0, 1):  # no word to stop, so whoever would have removed the folder is gone
                shutil.rmtree(folder, ignore_errors=True)
            return
        wanted = get(folder / _IMPORTED) if not has_rig and (folder / _IMPORTED).exists() else []
        os.write(answers, b"%d\n" % code)
