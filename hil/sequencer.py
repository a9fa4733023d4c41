"""The process that owns the boards. It runs a plan to its deadlines, and leaves the rig safe however that ends.

It hears only from the agent, which has checked every command. It starts on standby, with the boards untouched.
"""

import gc
import select
import signal
import socket
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from plantloop.cyclic import CyclicPlant
from plantloop.errors import PlantError, PlantloopError
from plantloop.hil.board import BoardError
from plantloop.hil.equipment import Equipment, claim, claim_boards, preload
from plantloop.hil.pipe import Pipe
from plantloop.hil.plan import Plan
from plantloop.hil.rig import Rig
from plantloop.hil.station import Station
from plantloop.hil.timed import WATCH, TimedPlant
from plantloop.hil.timing import FastClock, WallClock, ask_for_real_time
from plantloop.hil.watch import LatchingError


class Emulation(NamedTuple):
    """The loopback port of emulated boards, the lock that stands for their bus, and how fast they run.

    A plant that `lives_on` also moves between the runs.
    """

    port: int
    lock: Path
    speed: float = 1.0
    lives_on: bool = False


class _StopError(Exception):
    """The agent has asked for the safe state."""


class Sequencer:
    def __init__(self, rig: Rig, pipe: Pipe, clock: WallClock, equipment: Equipment) -> None:
        self._rig, self._pipe, self._clock, self._equipment = rig, pipe, clock, equipment
        self._station = Station(rig, lambda seconds: pipe.send("opening", seconds), equipment)
        self._heard = self._pulsed = monotonic()
        self._mail: list[tuple[Any, ...]] = []
        self._run: str | None = None
        self._answers: dict[int, Mapping[str, float]] = {}
        self._next = 0  # the first row whose answer can still be used

    def serve(self, is_real_time: bool) -> None:
        try:
            self._pipe.send("ready", failure := self._station.make_safe(), is_real_time)
            while True:
                cause, latches = None, False
                try:
                    self._follow(*self._idle(failure))
                except _StopError as stop:
                    cause = stop.args[0]
                except PlantloopError as error:
                    cause, latches = str(error), isinstance(error, LatchingError | BoardError)
                self._clock.stop()
                self._pipe.send("ended", self._run, cause, failure := self._station.make_safe(), latches)
                self._run = None
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            failure = self._station.make_safe()
            self._station.close()
            self._pipe.send("gone", failure)

    def _idle(self, failure: str | None) -> tuple[Plan, Mapping[str, float]]:
        """Keep the rig safe until there is a plan. A board that comes back is written again."""
        self._order: tuple[Plan, Mapping[str, float]] | None = None
        while self._order is None:
            try:
                if failure is None:
                    self._station.check()
            except PlantError as error:
                self._pipe.send("lost", failure := str(error))
            failure = failure and self._station.make_safe()
            began = monotonic()
            self._listen(WATCH)
            self._equipment.rest(monotonic() - began)
        if failure:
            raise BoardError(failure)
        return self._order

    def _listen(self, seconds: float) -> None:
        if monotonic() - self._pulsed >= WATCH:
            self._pipe.send("pulse")
            self._pulsed = monotonic()
        if not self._mail and select.select([self._pipe], [], [], seconds)[0]:
            self._mail, self._heard = self._pipe.receive(), monotonic()
        while self._mail:
            match self._mail.pop(0):
                case ("start", run, plan, inputs):
                    self._run, self._order, self._answers, self._next = run, (plan, inputs), {}, 0
                case ("answer", row, inputs) if row >= self._next:
                    self._answers[row] = inputs
                case ("stop", cause):
                    raise _StopError(cause)
                case ("closed",):
                    sys.exit()
        if self._run and monotonic() - self._heard > self._rig.patience:
            raise PlantError(f"the sequencer has not heard from the agent for {self._rig.patience:g} s")

    def _follow(self, plan: Plan, first: Mapping[str, float]) -> None:
        timed = TimedPlant(self._rig, plan, self._station, self._clock, self._listen)
        cyclic = CyclicPlant(timed, plan.recipe) if plan.recipe else None
        plant, delay = cyclic or timed, plan.recipe.delay if plan.recipe else 0
        names = [variable.name for variable in plant.inputs]
        inputs = [first[name] for name in names]
        plant.reset(0.0, inputs)
        if cyclic and plan.steady:
            for _ in range(self._rig.warm_up):
                cyclic.cycle(inputs)
            cyclic.begin(0, inputs)

        asked: dict[int, tuple[float, float]] = {}
        row, late, missed, answered = 0, 0, 0, monotonic()
        profile: list[list[float]] | None = None
        while True:
            applied = [
                self._station.applied.get(name, value) for name, value in zip(names, inputs, strict=True)
            ]
            values = [*plant.read(), late, timed.lateness, *[timed.lost] * plan.counts_lost]
            self._pipe.send("row", row, values, profile, applied)
            if plan.time_of(row) == plan.duration:
                return
            timed.lateness, asked[row] = 0.0, (monotonic(), timed.deadline)
            length = plan.time_of(row + 1) - plan.time_of(row)
            if row >= delay:
                by = timed.deadline if cyclic else timed.deadline + length
                if (answer := self._answer(timed, row - delay, by, *asked.pop(row - delay))) is not None:
                    inputs, missed, answered = [answer[name] for name in names], 0, monotonic()
                else:
                    late, missed = late + 1, missed + 1
                    if missed > self._rig.most_late and monotonic() - answered > self._rig.timeout:
                        raise PlantError(_why_unanswered(missed, 0.0 if cyclic else timed.look_takes, length))
            if cyclic:
                cyclic.cycle(inputs, profile := [] if row in plan.profiles else None)
            else:
                timed.advance(inputs, length)
            row += 1

    def _answer(
        self, timed: TimedPlant, row: int, by: float, asked_at: float, asked: float
    ) -> Mapping[str, float] | None:
        """On a fast clock the controller still gets all the wall-clock time that it would have on the rig."""
        clock = self._clock
        until = (
            clock.wall_time(by) - min(timed.lead, (by - asked) / 2)
            if clock.is_real
            else asked_at + by - asked
        )
        timed.wait(until, lambda: row in self._answers)
        self._next = row + 1
        return self._answers.pop(row, None)


def _why_unanswered(missed: int, look_takes: float, sample: float) -> str:
    if look_takes > sample / 2:
        return f"the boards are too slow for samples of {sample:.3g} s: reading them takes {look_takes:.3g} s"
    return f"the controller has not answered in time for {missed} samples in a row"


def main(arguments: Sequence[str]) -> None:
    """The arguments are its pipe, and the types of the boards that it will open."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    pipe = Pipe(socket.socket(fileno=int(arguments[0])))
    preload(arguments[1:])  # while on standby
    mail: list[tuple[Any, ...]] = []
    while not mail:
        select.select([pipe], [], [])
        mail = pipe.receive()
    if mail[0][0] != "open":
        return
    rig, emulation = mail[0][1:]
    clock = FastClock(emulation.speed) if emulation and emulation.speed != 1 else WallClock()
    try:
        if emulation:
            from plantloop.hil.emulator.bus import Emulated

            claim(emulation.lock)
            equipment: Equipment = Emulated(emulation.port, clock, emulation.speed * emulation.lives_on)
        else:
            claim_boards(rig)
            equipment = Equipment()
    except PlantError as error:
        pipe.send("ready", str(error), False)
        return
    gc.freeze()  # so that no collection takes long
    Sequencer(rig, pipe, clock, equipment).serve(clock.is_real and ask_for_real_time())
