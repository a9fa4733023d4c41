"""Exchanging measurements and commands with a PLC at each sample, and making sure that it is alive."""

import gc
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic, sleep
from typing import NamedTuple

from plantloop.errors import ControllerError
from plantloop.hil.board import Board, BoardError, SilenceError
from plantloop.hil.rig import Scale
from plantloop.hil.timing import ask_for_real_time

_POLL = 0.002  # seconds
_WHOLE_SCAN = 2  # changes of the heartbeat. The scan that made the first may have begun before our write


class Tap(NamedTuple):
    channel: str
    scale: Scale | None


class Plc:
    """A step reads the commands and then writes the measurements. So a command answers those of the sample before,
    however quick the PLC is. Only the first step waits for the PLC to have seen its measurements, if it `may_wait`.
    On a rig it may not, since that has a clock of its own.
    """

    def __init__(
        self,
        name: str,
        device: str,
        open_link: Callable[[], Board],
        given: Sequence[Tap],
        commands: Sequence[Tap],
        *,
        heartbeat: str,
        running: str | None,
        stale_after: float,
        patience: float,
        may_wait: bool,
    ) -> None:
        self._may_wait = may_wait
        self._name, self._device, self._open_link = name, device, open_link
        self._given, self._commands, self._running = given, commands, running
        self._read = [heartbeat, *(tap.channel for tap in commands)]
        self._stale_after, self._patience = stale_after, patience
        self._held, self._is_in_step, self.heartbeat_age = ExitStack(), False, 0.0

    def reset(self) -> None:
        self._held.close()
        self._is_in_step, self._beat, self._changed = False, math.nan, monotonic()
        with self._blaming():
            self._link = self._reach()
            self._held.callback(self._link.close)
            self._held.callback(self._try_to_stop)
            self._say_running(0.0)
            self._await_scan(self._patience)
        self._held.enter_context(_punctual())

    def _reach(self) -> Board:
        """A PLC may still be starting."""
        until = monotonic() + self._patience
        while True:
            try:
                return self._open_link()
            except SilenceError:
                if monotonic() > until:
                    raise
            sleep(100 * _POLL)

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        was_in_step, self._is_in_step = self._is_in_step, False
        values = {
            tap.channel: tap.scale.volts_for(value) if tap.scale else value
            for tap, value in zip(self._given, measured, strict=True)
        }
        if not all(map(math.isfinite, values.values())):
            raise ControllerError("a measurement is not a finite number, so the PLC was not given it")
        with self._blaming():
            if not was_in_step:
                self._write(values)
                self._say_running(1.0)
                self._await_scan(self._patience, _WHOLE_SCAN * self._may_wait)
                self._link.check()
            found = self._look()
            if self.heartbeat_age > self._stale_after:
                raise BoardError(self._why_stale(self.heartbeat_age))
            commands = [_command(tap, raw) for tap, raw in zip(self._commands, found[1:], strict=True)]
            self._write(values)
        self._is_in_step = True
        return commands

    def _write(self, values: dict[str, float]) -> None:
        if values:
            self._link.write_channels(values)

    def _say_running(self, state: float) -> None:
        self._write({self._running: state} if self._running else {})

    def _try_to_stop(self) -> None:
        with suppress(BoardError):
            self._say_running(0.0)

    def _look(self) -> Sequence[float | BoardError]:
        self._found = found = self._link.read_channels(self._read)
        now = monotonic()
        if not isinstance(beat := found[0], BoardError) and math.isfinite(beat) and beat != self._beat:
            self._beat, self._changed = beat, now
        self.heartbeat_age = now - self._changed
        return found

    def _await_scan(self, seconds: float, changes: int = _WHOLE_SCAN) -> None:
        """Each change has so many seconds."""
        self._look()
        for _ in range(changes):
            before, began = self._beat, monotonic()
            while self._beat == before or math.isnan(self._beat):
                if monotonic() - began > seconds:
                    raise BoardError(self._why_stale(seconds))
                sleep(_POLL)
                self._look()

    def _why_stale(self, seconds: float) -> str:
        if isinstance(self._found[0], BoardError):
            return f"it has given no heartbeat at {self._read[0]} for {seconds:.3g} s: {self._found[0]}"
        key = "patience" if seconds == self._patience else "stale_after"
        return (
            f"its heartbeat at {self._read[0]} has stood still for {seconds:.3g} s. It has stopped, or the link to it "
            f"is lost. If it is only slow, give a longer {key}"
        )

    @contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except BoardError as error:
            raise ControllerError(f"the PLC at {self._device}: {error}") from None

    def close(self) -> None:
        """The heartbeat must go on beyond the last sample, or a PLC that stopped just before it would pass."""
        with self._held:
            if self._is_in_step:
                self._is_in_step = False
                try:
                    with self._blaming():
                        self._await_scan(self._stale_after, 1)
                        if self._running:
                            self._say_running(0.0)
                            self._await_scan(self._stale_after)
                except ControllerError as error:
                    raise ControllerError(f"the controller {self._name} failed at the end: {error}") from None


def _command(tap: Tap, raw: float | BoardError) -> float:
    if isinstance(raw, BoardError):
        raise BoardError(f"there is no command at {tap.channel}: {raw}")
    return tap.scale.value_at(raw) if tap.scale else raw


@contextmanager
def _punctual() -> Iterator[None]:
    """At real-time priority where that is allowed, and with no long collection of garbage."""
    with ExitStack() as undo:
        with suppress(AttributeError):  # on a system that has no such priorities
            before = os.sched_getscheduler(0), os.sched_getparam(0)
            if ask_for_real_time():
                undo.callback(os.sched_setscheduler, 0, before[0] | os.SCHED_RESET_ON_FORK, before[1])
        if not gc.get_freeze_count():
            undo.callback(gc.unfreeze)
        gc.freeze()
        yield
