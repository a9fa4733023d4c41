"""All the boards of a rig, in the hands of the one process that may use them."""

import fcntl
import os
import signal
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from plantloop.errors import PlantError
from plantloop.hil.board import DRIVERS, Board, BoardError, driver_named
from plantloop.hil.rig import Channel, Rig

_OPENING_SECONDS = 5.0


class _Alarm(BaseException):
    """It passes a driver's own `except Exception`."""


class _HungError(BoardError):
    """The board is left alone for the rest of this attempt."""


def claim_bus(lock: Path | None = None) -> None:
    """Until this process ends. The vendor's library has no lock, and two users would read each other's bytes."""
    shared = Path("/run/lock")
    lock = (
        lock or (shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())) / "plantloop-bus.lock"
    )
    try:
        handle = os.open(lock, os.O_RDONLY | (0 if lock.exists() else os.O_CREAT), 0o644)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PlantError(f"another process owns the boards, and holds {lock}. Is an agent running?") from None
    except OSError as error:
        raise PlantError(f"{lock}: cannot use it to lock the boards: {error.strerror}") from None


class Station:
    """Boards are opened by `make_safe`, so one that is missing does not keep the others from their safe state.

    `on_opening` is told how long that may take.
    """

    def __init__(self, rig: Rig, on_opening: Callable[[float], None] = lambda seconds: None) -> None:
        self._rig, self._on_opening = rig, on_opening
        self._boards: dict[str, Board] = {}
        self._relays: dict[str, dict[int, bool]] = {}
        self._volts: dict[str, float] = {}
        self._values: Mapping[str, float] = {}
        self._suspects: set[str] = set()

    def make_safe(self) -> str | None:
        """Write the safe state to every board, whatever they are thought to hold. Say what failed, if anything.

        A board of the user's that fails is closed, since its connection may be dead, and is opened again.
        """
        were_open, (failure, hung) = set(self._boards), self._write_safe()
        return self._write_safe()[0] if were_open - self._boards.keys() and not hung else failure

    def _write_safe(self) -> tuple[str | None, set[str]]:
        """What failed, and the boards that hung or would not open."""
        safe = {channel.name: channel.safe for channel in self._rig.inputs}
        relays, failures = self._relays_for(safe), list[str]()
        names = sorted(self._rig.boards, key=lambda name: (name in self._suspects, name not in relays))
        hung, failed = set[str](), set[str]()

        def attempt(name: str, action: Callable[..., None], *arguments: object) -> None:
            try:
                if name not in hung:
                    self._open(name)
                    action(*arguments)
            except BoardError as error:
                failures.append(str(error))
                failed.add(name)
                hung.update([name] if isinstance(error, _HungError) or name not in self._boards else [])

        breaks = self._breaks(safe)
        for name in names if len(relays) > 1 and breaks != relays else ():
            if name in breaks:
                attempt(name, self._write_relays, name, breaks[name])
        for name in names:
            if name in relays:
                attempt(name, self._write_relays, name, relays[name])
            for channel in self._rig.inputs:
                if (channel.board, channel.kind) == (name, "dac"):
                    attempt(name, self._write_dac, channel, channel.safe)
            attempt(name, self._check, name)
        self._values = safe
        for name in failed & self._boards.keys():
            if (
                self._rig.boards[name].driver not in DRIVERS
            ):  # which hold no connection, and can write unanswered
                with suppress(BoardError), self._on(name):
                    self._boards.pop(name).close()
        return "; ".join(dict.fromkeys(failures)) or None, hung

    def write(self, values: Mapping[str, float]) -> None:
        """Only what changes, and relays first. Across boards, all valves that shut do so before any opens."""
        relays = self._relays_for(values)
        is_spread = sum(states != self._relays[name] for name, states in relays.items()) > 1
        for stage in (self._breaks(values), relays) if is_spread else (relays,):
            for name, states in stage.items():
                if states != self._relays[name]:
                    self._write_relays(name, states)
        self._values = values
        for channel in self._rig.inputs:
            if (
                channel.kind == "dac"
                and channel.scale.volts_for(values[channel.name]) != self._volts[channel.name]
            ):
                self._write_dac(channel, values[channel.name])

    def _breaks(self, values: Mapping[str, float]) -> dict[str, dict[int, bool]]:
        """The relays with only those inputs on that are so both now and next."""
        return self._relays_for(
            {name: min(value, self._values.get(name, 0.0)) for name, value in values.items()}
        )

    def _open(self, name: str) -> None:
        if name not in self._boards:
            mount = self._rig.boards[name]
            self._on_opening(_OPENING_SECONDS)
            with self._on(name, _OPENING_SECONDS):
                self._boards[name] = driver_named(mount.driver)(mount.address, **mount.options)

    def read(self) -> list[float]:
        """The outputs. The boards are checked afterwards, since a lost one may read as anything."""
        values = []
        for channel in self._rig.outputs:
            with self._on(channel.board):
                board = self._boards[channel.board]
                raw = (
                    board.read_adc(channel.number)
                    if channel.kind == "adc"
                    else board.read_din(channel.number)
                )
                values.append(channel.scale.value_at(float(raw)))
        self.check()
        return values

    def check(self) -> None:
        for name in self._rig.boards:
            self._check(name)

    def _check(self, name: str) -> None:
        with self._on(name):
            self._boards[name].check()

    def _relays_for(self, values: Mapping[str, float]) -> dict[str, dict[int, bool]]:
        relays: dict[str, dict[int, bool]] = {}
        for channel in self._rig.inputs:
            if channel.kind == "relay":
                relays.setdefault(channel.board, {})[channel.number] = channel.is_on(values[channel.name])
        return relays

    def _write_relays(self, name: str, states: dict[int, bool]) -> None:
        with self._on(name):
            self._boards[name].write_relays(states)
        self._relays[name] = states

    def _write_dac(self, channel: Channel, value: float) -> None:
        volts = channel.scale.volts_for(value)
        with self._on(channel.board):
            board = self._boards[channel.board]
            board.write_dac(channel.number, min(max(volts, board.dac_volts[0]), board.dac_volts[1]))
        self._volts[channel.name] = volts

    @contextmanager
    def _on(self, name: str, seconds: float | None = None) -> Iterator[None]:
        """A user's driver may raise anything, or wait for ever. The Pi-Plates library has its own time limits."""
        mount = self._rig.boards[name]
        seconds = 0.0 if mount.driver in DRIVERS else seconds or self._rig.timeout / 4
        called = f"the board {name} ({mount.driver} at address {mount.address})"
        try:
            with _alarm(seconds):
                yield
        except _Alarm:
            self._suspects.add(name)
            raise _HungError(f"{called}: its driver has not returned in {seconds:g} s") from None
        except Exception as error:
            self._suspects.add(name)
            cause = error if isinstance(error, BoardError) else f"{type(error).__name__}: {error}"
            raise BoardError(f"{called}: {cause}") from None


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(number: int, frame: object) -> None:
        raise _Alarm

    if not seconds:
        yield
        return
    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
