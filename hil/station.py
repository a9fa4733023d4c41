"""All the boards of a rig, in the hands of the one process that may use them."""

import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from plantloop.hil.board import PLATES, Board, BoardError, SilenceError
from plantloop.hil.equipment import Equipment
from plantloop.hil.rig import Channel, Rig

_OPENING_SECONDS = 5.0
_Relays = dict[int | str, bool]


class _Alarm(BaseException):
    """It passes a driver's own `except Exception`."""


class Station:
    """Boards are opened by `make_safe`, so one that is missing does not keep the others from their safe state.

    `on_waiting` is told how long a board may take over that. `applied` has each input as its board has got it.
    """

    def __init__(
        self,
        rig: Rig,
        on_waiting: Callable[[float], None] = lambda seconds: None,
        equipment: Equipment | None = None,
    ) -> None:
        self._rig, self._on_waiting, self._equipment = rig, on_waiting, equipment or Equipment()
        self._boards: dict[str, Board] = {}
        self._unclosed: dict[str, Board] = {}
        self._relays: dict[str, _Relays] = {}
        self._values: Mapping[str, float] = {}
        self._suspects: set[str] = set()
        self._analog = _by_board([channel for channel in rig.inputs if channel.kind == "dac"])
        self._sensors = _by_board(rig.outputs)
        self.applied: dict[str, float] = {}

    def make_safe(self) -> str | None:
        """Write the safe state to every board, whatever they are thought to hold. Say what failed, if anything.

        A board that fails is closed, since its connection may be dead, and is opened again.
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
                self._on_waiting(0.0)
                hung.update([name] if isinstance(error, SilenceError) or name not in self._boards else [])

        breaks = self._breaks(safe)
        for name in names if len(relays) > 1 and breaks != relays else ():
            if name in breaks:
                attempt(name, self._write_relays, name, breaks[name])
        for name in names:
            if name in relays:
                attempt(name, self._write_relays, name, relays[name])
            for relay, is_on in relays.get(name, {}).items() if name in failed else ():
                if isinstance(relay, str):  # which was perhaps not reached, after one that is refused
                    attempt(name, self._write_switch, name, relay, is_on)
            for channel in self._analog.get(name, ()):  # one by one, so that a bad one stops no other
                attempt(name, self._write_analog, name, [channel], safe)
            attempt(name, self._check, name)
        self._values = safe
        self._note_relays(safe)
        for name in failed & self._boards.keys():
            if (
                self._rig.boards[name].driver not in PLATES
            ):  # which hold no connection, and can write unanswered
                self._close(name)
        return "; ".join(dict.fromkeys(failures)) or None, hung

    def write(self, values: Mapping[str, float]) -> None:
        """Only what changes, and relays first. Across boards, all valves that shut do so before any opens."""
        relays = self._relays_for(values)
        is_spread = sum(states != self._relays[name] for name, states in relays.items()) > 1
        for stage in (self._breaks(values), relays) if is_spread else (relays,):
            for name, states in stage.items():
                if states != self._relays[name]:
                    self._write_relays(name, states)
        before, self._values = self._values, values
        self._note_relays(values)
        for name, channels in self._analog.items():
            if changed := [channel for channel in channels if values[channel.name] != before[channel.name]]:
                self._write_analog(name, changed, values)

    def _note_relays(self, values: Mapping[str, float]) -> None:
        self.applied |= {c.name: float(values[c.name] >= 0.5) for c in self._rig.inputs if c.kind == "relay"}

    def _breaks(self, values: Mapping[str, float]) -> dict[str, _Relays]:
        """The relays with only those inputs on that are so both now and next."""
        return self._relays_for(
            {name: min(value, self._values.get(name, 0.0)) for name, value in values.items()}
        )

    def _open(self, name: str) -> None:
        """A driver with no `close` may still hold its port. If a new one cannot have that, the old one goes on."""
        if name not in self._boards:
            self._on_waiting(_OPENING_SECONDS)
            old = self._unclosed.pop(name, None)
            try:
                with self._on(name, _OPENING_SECONDS):
                    self._boards[name] = self._equipment.open(name, self._rig.boards[name])
            except BoardError:
                if old is None:
                    raise
                self._boards[name] = old

    def read(self) -> list[float | BoardError]:
        """The outputs, with an error for an invalid one. The boards are checked afterwards, since a lost one may
        read as anything."""
        values: dict[str, float | BoardError] = {}
        for name, channels in self._sensors.items():
            board = self._boards[name]
            if named := [channel for channel in channels if channel.is_named]:
                with self._on(name):
                    found = list(board.read_channels([str(channel.number) for channel in named]))
                    if len(found) != len(named):
                        raise BoardError(f"its driver gave {len(found)} values for {len(named)} channels")
                    values |= {c.name: _reading(c, raw) for c, raw in zip(named, found, strict=True)}
            for channel in channels:
                if isinstance(channel.number, int):
                    with self._on(name):
                        read = board.read_adc if channel.kind == "adc" else board.read_din
                        values[channel.name] = channel.scale.value_at(float(read(channel.number)))
        self.check()
        return [values[channel.name] for channel in self._rig.outputs]

    def close(self) -> None:
        for name in list(self._boards):
            self._close(name)

    def _close(self, name: str) -> None:
        if type(board := self._boards.pop(name)).close is Board.close:
            self._unclosed[name] = board
        with suppress(BoardError), self._on(name):
            board.close()

    def check(self) -> None:
        for name in self._rig.boards:
            self._check(name)

    def _check(self, name: str) -> None:
        with self._on(name):
            self._boards[name].check()

    def _relays_for(self, values: Mapping[str, float]) -> dict[str, _Relays]:
        relays: dict[str, _Relays] = {}
        for channel in self._rig.inputs:
            if channel.kind == "relay":
                relays.setdefault(channel.board, {})[channel.number] = channel.is_on(values[channel.name])
        return relays

    def _write_relays(self, name: str, states: _Relays) -> None:
        with self._on(name):
            if numbered := {relay: is_on for relay, is_on in states.items() if isinstance(relay, int)}:
                self._boards[name].write_relays(numbered)
            if named := {relay: float(is_on) for relay, is_on in states.items() if isinstance(relay, str)}:
                self._boards[name].write_channels(named)
        self._relays[name] = states

    def _write_switch(self, name: str, channel: str, is_on: bool) -> None:
        with self._on(name):
            self._boards[name].write_channels({channel: float(is_on)})

    def _write_analog(self, name: str, channels: Sequence[Channel], values: Mapping[str, float]) -> None:
        board, raw = self._boards[name], {c.number: c.at_board(values[c.name]) for c in channels}
        for number, volts in raw.items():
            if isinstance(number, int):
                with self._on(name):
                    board.write_dac(number, min(max(volts, board.dac_volts[0]), board.dac_volts[1]))
        if named := {key: value for key, value in raw.items() if isinstance(key, str)}:
            with self._on(name):
                if isinstance(held := board.write_channels(named), Mapping):
                    raw.update((key, float(held[key])) for key in named if key in held)
        for channel in channels:
            is_exact = raw[channel.number] == channel.scale.volts_for(value := values[channel.name])
            self.applied[channel.name] = value if is_exact else channel.scale.value_at(raw[channel.number])

    @contextmanager
    def _on(self, name: str, seconds: float | None = None) -> Iterator[None]:
        """A driver may raise anything, or wait for ever. The Pi-Plates library has its own time limits."""
        mount = self._rig.boards[name]
        seconds = 0.0 if mount.driver in PLATES else seconds or self._rig.timeout / 4
        called = f"the board {name} ({mount.driver} at {mount.place})"
        try:
            with _alarm(seconds):
                yield
        except _Alarm:
            self._suspects.add(name)
            raise SilenceError(f"{called}: its driver has not returned in {seconds:g} s") from None
        except Exception as error:
            self._suspects.add(name)
            cause = error if isinstance(error, BoardError) else f"{type(error).__name__}: {error}"
            raise (SilenceError if isinstance(error, SilenceError) else BoardError)(
                f"{called}: {cause}"
            ) from None


def _by_board(channels: Sequence[Channel]) -> dict[str, list[Channel]]:
    boards: dict[str, list[Channel]] = {}
    for channel in channels:
        boards.setdefault(channel.board, []).append(channel)
    return boards


def _reading(channel: Channel, raw: float | BoardError) -> float | BoardError:
    if isinstance(raw, BoardError):
        return raw
    if channel.kind == "din" and raw not in (0, 1):
        return BoardError(
            f"it is {raw}, and not on or off. In the rig file, a number needs  valid: [lowest, highest]"
        )
    return channel.scale.value_at(float(raw))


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
