"""From scenarios to results: which runs are needed, where they happen, and their verdicts."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from functools import cache, partial
from os import PathLike
from threading import Event
from typing import TYPE_CHECKING, Any

from plantloop.errors import InputError, PlantError
from plantloop.harness.engine.recorded_runs import trace_file
from plantloop.harness.judging.recording import Recording, Start
from plantloop.harness.judging.result import Result
from plantloop.harness.requirements.base import Rerun
from plantloop.harness.running.in_process import record
from plantloop.harness.running.isolation import record_isolated
from plantloop.harness.running.verdict import judge
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import Scenario, case_of, load
from plantloop.harness.scenario.replacing import with_objects
from plantloop.harness.scenario.setup import Setup

if TYPE_CHECKING:
    from plantloop.harness.rigs.holding import Hold

# Told a run's name and the share of it that is done: None as it begins, and 1 when it has ended.
Watcher = Callable[[str, float | None], None]


def run(
    scenario: Scenario | str | PathLike[str] | Mapping[str, Any],
    case: str | None = None,
    *,
    controller: Any = None,
    plant: Any = None,
    in_process: bool = False,
    rig: str | PathLike[str] | None = None,
    speed: float | None = None,
    replay: str | PathLike[str] | None = None,
    overlay: str | PathLike[str] | None = None,
    compiled: bool = False,
    strict: bool = False,
    log: Mapping[str, Any] | None = None,
) -> Result:
    """Run one case. Bad input raises `InputError`; a plant or controller that fails gives the verdict "error".

    The scenario is one that is loaded, or anything that `load` takes. `controller` is an object to run in the place of
    the case's own, or a dictionary of them by the names of those that they replace. It gets that one's measurements
    and then its set points. `plant` is an object in the place of the scenario's plant. Both may be of any kind that
    a scenario can name in Python. The run gets copies of them, so it does not change them, unless it is `in_process`.

    It runs in a process of its own, unless `in_process` keeps it in this one for a debugger. The other options
    are those of `plantloop run`. `log` has its flags for reading a replay or an overlay, as in
    {"time_unit": "ms", "column": ["level=CH1"]}.
    """
    setup = Setup.of(rig, speed, replay, overlay, compiled=compiled, strict=strict, log=log)
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    if controller is not None or plant is not None:
        scenario = with_objects(scenario, case, controller, plant)
    return Suite(in_process=in_process, setup=setup).result(scenario, case)


class Suite:
    """Runs cases, `jobs` at a time. With `accept`, a run that is otherwise good becomes its own baseline.

    Only runs that `are_tests` must have something to check. Those of a study may be wanted for their figures.
    A real rig is held while the runs last, unless they are part of a longer `hold`.
    """

    def __init__(
        self,
        *,
        jobs: int = 1,
        in_process: bool = False,
        accept: bool = False,
        are_tests: bool = True,
        watcher: Watcher | None = None,
        setup: Setup | None = None,
        hold: "Hold | None" = None,
    ) -> None:
        self._jobs, self._accept, self._setup = jobs, accept, setup or Setup()
        if self._setup.is_real and jobs > 1:
            raise InputError("a rig runs one case at a time, so it does not go with -j")
        if accept and (self._setup.is_compiled or not self._setup.is_simulated):
            raise InputError(
                "a baseline is of the simulation, so none can be accepted from a rig, a replay or compiled code"
            )
        self._in_process = in_process or not hasattr(os, "fork")
        self._are_tests = are_tests
        self._watcher = watcher or (lambda name, share: None)
        self._stop = Event()
        self._hold, self._owns_hold = hold or hold_for(self._setup), hold is None

    @property
    def is_interrupted(self) -> bool:
        return self._stop.is_set()

    def interrupt(self) -> None:
        """End the runs under way, and begin no more."""
        self._stop.set()

    def result(self, scenario: Scenario, case: str | None) -> Result:
        """One result, with bad input and Ctrl-C raised as exceptions."""
        (result,) = self.results([(scenario, case_of(scenario, case).name)])
        if self._stop.is_set():
            raise KeyboardInterrupt
        if result.is_bad_input:
            raise InputError(result.error)
        return result

    def recording(self, scenario: Scenario, case: str | None) -> Recording:
        """One run, not judged."""
        with self._holding():
            return self._record(scenario, Rerun(case))

    def _holding(self) -> AbstractContextManager[object]:
        return closing(self._hold) if self._hold and self._owns_hold else nullcontext()

    def results(self, tasks: Sequence[tuple[Scenario, str | None]]) -> Iterator[Result]:
        """A result for each task, in order. After Ctrl-C, those that have not ended are errors."""
        with self._holding(), ThreadPoolExecutor(self._jobs) as pool:
            pending: dict[tuple[Scenario, Rerun], Callable[[], Recording]] = {}

            def planned(scenario: Scenario, rerun: Rerun) -> Callable[[], Recording]:
                if (scenario, rerun) not in pending:
                    work = partial(self._record, scenario, rerun)
                    pending[scenario, rerun] = (
                        cache(work) if self._in_process else partial(self._await, pool.submit(work))
                    )
                return pending[scenario, rerun]

            try:
                plans = []
                for scenario, name in tasks:
                    case = self._case(scenario, name)
                    own = planned(scenario, Rerun(name))
                    plans.append(
                        (scenario, case, own, {r: planned(scenario, _as_run(r, case)) for r in _reruns(case)})
                    )
                for scenario, case, own, others in plans:
                    yield judge(
                        scenario,
                        case,
                        own(),
                        {rerun: other() for rerun, other in others.items()},
                        accept=self._accept,
                        is_test=self._are_tests,
                    )
            except BaseException:
                self._stop.set()
                raise

    def _case(self, scenario: Scenario, name: str | None) -> Case:
        case, setup = case_of(scenario, name), self._setup
        replay, overlay = (
            path and trace_file(path, scenario.path, case.name) for path in (setup.replay, setup.overlay)
        )
        return replace(case, setup=replace(setup, replay=replay, overlay=overlay))

    def _await(self, future: Future[Recording]) -> Recording:
        while True:
            try:
                return future.result()
            except KeyboardInterrupt:
                self._stop.set()

    def _record(self, scenario: Scenario, rerun: Rerun) -> Recording:
        if self._stop.is_set():
            return Recording(error="it was not run, since the suite was interrupted", cause="interrupt")
        try:
            case = self._case(scenario, rerun.case)
            case = case.with_half_step() if rerun.half_step else case
            if rerun.in_python:
                case = replace(case, setup=replace(case.setup, is_compiled=False))
        except InputError as error:
            return Recording(error=str(error), cause="input")
        progress = partial(
            self._watcher,
            f"{scenario.name} {case.name or ''}"
            + " at half step" * rerun.half_step
            + " in Python" * rerun.in_python
            + (f" probing {rerun.probe.loop}" if rerun.probe else ""),
        )
        progress(None)

        def one(case: Case) -> Recording:
            return record(case, progress) if self._in_process else record_isolated(case, progress, self._stop)

        try:
            if self._hold:
                waiting = partial(progress, 0.0) if self._setup.waits else None
                case = replace(case, setup=replace(case.setup, hold=self._hold.token(self._stop, waiting)))
            if rerun.probe:
                from plantloop.harness.running.probing import measured

                recording = measured(case, rerun.probe, one)
            else:
                recording = one(case)
        except InputError as error:
            recording = Recording(error=str(error), cause="input")
        except PlantError as error:
            recording = Recording(error=str(error))
        progress(1.0)
        if self._hold:
            start = Start(f"{scenario.name} {case.name or ''}".strip(), recording.first_readings)
            recording = replace(recording, suite_start=self._hold.first_start(start))
        if recording.cause == "interrupt":
            self._stop.set()
        return recording.parted()


def hold_for(setup: Setup, flag: str = "--wait") -> "Hold | None":
    if setup.rig is None or not setup.is_real:
        return None
    from plantloop.harness.rigs.holding import Hold  # with ZeroMQ, which no other run needs

    return Hold(setup.rig, flag)


def _as_run(rerun: Rerun, case: Case) -> Rerun:
    """Another case is only a yardstick, so it need not be one that can be compiled."""
    return rerun._replace(in_python=True) if case.setup.has_twin and rerun.case != case.name else rerun


def _reruns(case: Case) -> list[Rerun]:
    """The other runs that its requirements and totals compare it with."""
    needed = [requirement.rerun(case.name) for requirement in case.spec.requirements]
    needed += [Rerun(total.against) for total in case.spec.totals if total.against]
    if case.setup.has_twin and case.spec.controllers:
        needed.append(Rerun(case.name, in_python=True))
    return [
        rerun
        for rerun in dict.fromkeys(needed)
        if rerun and rerun != Rerun(case.name) and case.setup.allows(rerun)
    ]
