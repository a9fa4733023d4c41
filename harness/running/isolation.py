"""Running a case in a process of its own, so that a crash or a hang ends only that run."""

import math
import os
import signal
import tempfile
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from time import monotonic

import numpy as np

from plantloop.errors import UNCONFIRMED
from plantloop.fmus.messages import last_printed, sentences
from plantloop.harness.engine.loop import Progress, timeout_message
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.judging.recording import Recording
from plantloop.harness.running import job_server, worker_pool
from plantloop.harness.running.in_process import INTERRUPTED, timed
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import packed
from plantloop.trace import Trace

STALL_SECONDS = 300  # with no new sample, after which a run with no timeout has hung
_LONGEST_CYCLE = 3600  # seconds that are allowed for on top of that, in real time
_GRACE_SECONDS = 0.5  # for a run to notice its own timeout
_MOST_OUTPUT = 2**20


def record_isolated(case: Case, progress: Progress, stop: Event) -> Recording:
    with tempfile.TemporaryDirectory(prefix="plantloop-", ignore_cleanup_errors=True) as temporary:
        folder = _JobFolder(Path(temporary), case)
        job_server.put(folder.path / job_server.JOB, job_server.job_for(packed(case), case.setup.directory))
        runner, code, reason = _worker_for(case), None, None
        try:
            runner.start(folder.path)
            while (code := runner.wait(0.1)) is None and not (reason := folder.reason_to_stop(stop)):
                if done := folder.rows_done():
                    progress(done / case.clock.count)
        finally:
            if code is None:
                runner.interrupt()
            else:
                worker_pool.keep(runner)
        pass_on_output(folder.path)
        with counting_in(case.clock.unit):
            return folder.recording(reason or sentences(_how_it_ended(code or 0), folder.last_printed()))


def pass_on_output(folder: Path, since: int = 0) -> int:
    """What the controllers and the FMU of a job printed, from a position on. It gives the position of the end."""
    with suppress(OSError), (folder / job_server.OUTPUT).open("rb") as output:
        start = output.seek(max(since, os.fstat(output.fileno()).st_size - _MOST_OUTPUT))
        if printed := output.read():
            print("...\n" * (start > since) + printed.decode(errors="replace"), end="", flush=True)
        return start + len(printed)
    return since


def _worker_for(case: Case) -> worker_pool.Worker:
    if case.setup.has_rig:
        return worker_pool.take("rig")
    return worker_pool.take("fresh") if case.has_python else worker_pool.take("fork", "fresh")


def _how_it_ended(code: int) -> str:
    if code < 0:
        return f"the run crashed ({signal.strsignal(-code)}), in the FMU or in a controller's native code"
    return f"the FMU or a controller ended the run's process, with exit status {code}"


class _JobFolder:
    """The folder of one job, as the side that asked for it sees it."""

    def __init__(self, path: Path, case: Case) -> None:
        self.path, self._case = path, case
        self._began: float | None = None
        self._started: Recording | None = None
        self._last_news = 0, 0.0

    def rows_done(self) -> int:
        if self._started is None and (self.path / job_server.STARTED).exists():
            self._started = job_server.get(self.path / job_server.STARTED)
        if self._started is None:
            return 0
        times, stride = self._case.clock.times, 8 * len(self._started.trace)
        with (self.path / job_server.ROWS).open("rb") as rows:
            return bisect_left(
                range(len(times)),
                True,
                key=lambda k: os.pread(rows.fileno(), 8, k * stride) != times[k].tobytes(),
            )

    def reason_to_stop(self, stop: Event) -> str | None:
        if stop.is_set():
            return INTERRUPTED
        if not (self.path / job_server.BUILT).exists():
            return None
        now, done, timeout = monotonic(), self.rows_done(), self._case.timeout
        if self._began is None or done != self._last_news[0]:
            self._began, self._last_news = self._began or now, (done, now)
        if timeout is not None:
            return timeout_message(timeout) if now - self._began > timeout + _GRACE_SECONDS else None
        setup, patience = self._case.setup, float(STALL_SECONDS)
        if self._case.keeps_time:  # a rig's warm-up takes as long as it takes
            sample = _LONGEST_CYCLE if self._case.is_cyclic else self._case.clock.sample
            patience += sample / (setup.speed or 1) if done else math.inf
        if now - self._last_news[1] > patience:
            return f"the run hung: no sample ended in {patience:g} s. If it is only slow, give it a timeout."
        return None

    def last_printed(self) -> str:
        with suppress(OSError), (self.path / job_server.OUTPUT).open("rb") as output:
            return last_printed(output.fileno())
        return ""

    def recording(self, otherwise: str) -> Recording:
        """What the run left. `otherwise` is its error if it did not get to its own end."""
        done = self.rows_done()
        recording: Recording = self._started or Recording()
        if (self.path / job_server.ENDED).exists():
            recording = job_server.get(self.path / job_server.ENDED)
        else:
            time = float(self._case.clock.times[max(done - 1, 0)]) if self._started else None
            recording = replace(
                recording,
                error=timed(otherwise, time) + f". {UNCONFIRMED}" * self._case.setup.is_real,
                cause="interrupt" if otherwise == INTERRUPTED else "run",
                wall_time=monotonic() - self._began if self._began else 0.0,
            )
        if not done:
            return recording
        rows = np.fromfile(self.path / job_server.ROWS, count=done * len(recording.trace))
        return replace(recording, trace=Trace(list(recording.trace), rows, recording.trace.units))
