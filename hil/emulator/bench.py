"""Emulated boards wired to a plant, as a rig file says."""

import json
import math
import selectors
import socket
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

from plantloop.contracts import Plant
from plantloop.errors import PlantError, PlantloopError
from plantloop.hil.emulator.boards import PLATES
from plantloop.hil.rig import Channel, Rig
from plantloop.hil.timing import ask_for_real_time

_MOST_SLICES = 8  # of a step, for the sensors' lags
_TIMELESS = (0x00, 0x14, 0xFD)  # commands that neither move the plant nor look at it


class Bench:
    """`start(inputs)` gives the plant in its first state, with the inputs that it has then.

    The plant keeps that state until the first run. The methods without an underscore can be called over the wire.
    """

    def __init__(
        self, rig: Rig, start: Callable[[Mapping[str, float]], tuple[Plant, Mapping[str, float]]]
    ) -> None:
        self._rig, self._start = rig, start
        self._plates = {
            name: PLATES[mount.driver](mount.address, partial(self._volts_at, name))
            for name, mount in rig.boards.items()
            if mount.driver in PLATES
        }
        self._others: dict[str, dict[str, float]] = {
            name: {} for name in rig.boards if name not in self._plates
        }
        self._sensors = {(channel.board, channel.terminal): channel for channel in rig.outputs}
        self._restarted: set[str] = set()
        self._lost: set[str] = set()
        self._garbled: dict[str, float] = {}
        self._forced: dict[str, float] = {}
        self._switches: deque[float] = deque(maxlen=100_000)
        self._idle = 0
        self._plant: Plant | None = None
        self._time, self._has_run, self._failure = 0.0, False, ""

    def reset(self, inputs: Mapping[str, float]) -> None:
        self._plant, self._held = self._start(inputs)
        self._names = [variable.name for variable in self._plant.outputs]
        self._true = dict(zip(self._names, self._plant.read(), strict=True))
        self._sensed, self._has_run, self._failure = dict(self._true), False, ""

    def begin(self) -> None:
        """The rig's time counts from 0 again."""
        self._time, self._has_run = 0.0, True

    def rest(self, seconds: float) -> None:
        if self._has_run:
            self._advance(seconds)

    def put(self, time: float | None, board: str, values: Mapping[str, float]) -> None:
        self._reach(time)
        self._answers(board)
        given, relays = self._others[board], (c.terminal for c in self._rig.inputs if c.kind == "relay")
        if time is not None and any(values[at] != given.get(at, 0.0) for at in relays if at in values):
            self._switches.append(time)
        given.update(values)
        self._restarted.discard(board)

    def get(self, time: float | None, board: str, terminals: Sequence[str]) -> list[float]:
        self._reach(time)
        self._answers(board)
        sensors = [self._sensors[board, terminal] for terminal in terminals]
        return [
            float(s.is_on(self._seen(s))) if s.kind == "din" else s.at_board(self._seen(s)) for s in sensors
        ]

    def check(self, time: float | None, board: str) -> None:
        self._answers(board)
        if board in self._restarted:
            raise PlantError("its outputs have changed by themselves")

    def _answers(self, board: str) -> None:
        if board in self._lost:
            raise PlantError("it does not answer")

    def frame(self, time: float | None, header: list[int]) -> tuple[list[int], bool, int]:
        """The reply, whether it is acknowledged, and what the data line gives when nobody drives it."""
        address, command, first, second = header
        name = next((name for name, plate in self._plates.items() if plate.bus_address == address), None)
        if command not in _TIMELESS:
            self._reach(time)
        if name is None or name in self._lost:
            return [], False, self._idle
        plate = self._plates[name]
        mask, reply = plate.mask, plate.answer(command, first, second)
        if plate.mask != mask and time is not None:
            self._switches.append(time)
        if plate.generation == 2 and reply:
            left = self._garbled.get(name, 0)
            self._garbled[name] = left - 1
            reply.append(~(sum(reply) + (left > 0)) & 0xFF)
        return reply, plate.generation == 2, self._idle

    def inputs(self) -> dict[str, float]:
        """What the boards are giving the plant."""
        return {channel.name: channel.scale.value_at(self._given(channel)) for channel in self._rig.inputs}

    def _given(self, channel: Channel) -> float:
        if channel.board in self._others:
            return self._others[channel.board].get(channel.terminal, 0.0)
        return self._plates[channel.board].volts(channel.kind, int(channel.number))

    def switches(self) -> list[float]:
        """The rig's times at which relays have moved."""
        return list(self._switches)

    def unplug(self, board: str, idle: int = 0) -> None:
        self._lost.add(board)
        self._idle = idle

    def mend(self) -> None:
        """Undo all that has been unplugged, garbled or forced."""
        for faults in (self._lost, self._garbled, self._forced):
            faults.clear()

    def garble(self, board: str, replies: float = math.inf) -> None:
        self._garbled[board] = replies

    def power(self, board: str, supply: float) -> None:
        """Turn it off and on again."""
        if board in self._plates:
            self._plates[board].power_on()
            self._plates[board].supply = supply
        elif self._others[board]:
            self._others[board].clear()
            self._restarted.add(board)

    def force(self, sensor: str, value: float) -> None:
        self._forced[sensor] = value

    def _seen(self, sensor: Channel) -> float:
        return self._forced.get(sensor.name, self._sensed[sensor.name])

    def _volts_at(self, board: str, kind: str, number: int) -> float:
        if (sensor := self._sensors.get((board, f"{kind} {number}"))) is None or self._plant is None:
            return 0.0
        return sensor.scale.volts_for(self._seen(sensor))

    def _reach(self, time: float | None) -> None:
        """A plant that has failed stops every run, but not the way to the safe state."""
        if time is None:
            return
        if time - self._time >= 1e-9:
            self._advance(time - self._time)
            self._time = time
        if self._failure:
            raise PlantError(f"the plant behind the emulated boards failed: {self._failure}")

    def _advance(self, length: float) -> None:
        """Each sensor's lag is exact for a signal that moves in a straight line over a slice."""
        if length < 1e-9 or self._plant is None or self._failure:
            return
        plant, values = self._plant, {**self._held, **self.inputs()}
        inputs = [values[variable.name] for variable in plant.inputs]
        quickest = min((sensor.lag for sensor in self._rig.outputs if sensor.lag), default=math.inf)
        slices = min(max(math.ceil(length / quickest), 1), _MOST_SLICES)
        try:
            for _ in range(slices):
                plant.advance(inputs, length / slices)
                before, self._true = self._true, dict(zip(self._names, plant.read(), strict=True))
                for sensor in self._rig.outputs:
                    was, now, lag = before[sensor.name], self._true[sensor.name], sensor.lag
                    if not math.isfinite(now):
                        raise PlantError(f"{sensor.name} is {now}")
                    trail, kept = (
                        (now - was) * lag * slices / length,
                        math.exp(-length / slices / lag) if lag else 0.0,
                    )
                    self._sensed[sensor.name] = now - trail + kept * (self._sensed[sensor.name] - was + trail)
        except PlantError as error:
            self._failure = str(error)


def serve(bench: Bench, listener: socket.socket, owner: BinaryIO, *, in_real_time: bool) -> None:
    """Until the `owner` pipe has closed and nobody is connected, so that the agent can still leave the rig safe."""
    selector = selectors.SelectSelector()
    for source in (listener, owner):
        selector.register(source, selectors.EVENT_READ)
    while len(selector.get_map()) > 1:
        for key, _ in selector.select():
            if key.fileobj is listener:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(client, selectors.EVENT_READ, (client, client.makefile("rb")))
            elif key.fileobj is owner:
                selector.unregister(owner)
            elif not _answer(bench, in_real_time, *key.data):
                selector.unregister(key.fileobj)
                for part in key.data:
                    part.close()


def _answer(bench: Bench, in_real_time: bool, client: socket.socket, lines: BinaryIO) -> bool:
    """Whether the client is still there."""
    with suppress(OSError, ValueError, TypeError, LookupError):
        request, *arguments = json.loads(lines.readline())
        method = {name: found for name, found in vars(Bench).items() if not name.startswith("_")}[request]
        try:
            answer: dict[str, Any] = {"result": method(bench, *arguments)}
            if (
                request == "reset" and in_real_time
            ):  # real boards answer at once. Not before: that may take long
                ask_for_real_time()
        except PlantloopError as error:
            answer = {"error": str(error)}
        client.sendall(json.dumps(answer).encode() + b"\n")
        return True
    return False
