"""Rig files: the wiring, the limits, and where the agent is."""

import math
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from plantloop.errors import unknown
from plantloop.harness.formats import document
from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.spec import (
    Format,
    Limits,
    Names,
    Number,
    Seconds,
    Spec,
    Text,
    WaitSeconds,
    refusal,
    validate,
)
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.rigs.boards import BoardSpec, mount_of
from plantloop.harness.rigs.wires import InputSpec, OutputSpec, fitted
from plantloop.hil import board, keys
from plantloop.hil.drivers.cabled import Cabled
from plantloop.hil.link import Address
from plantloop.hil.rig import Channel, Mount, Rig, Trip

SHIPPED_RIG = Path(board.__file__).with_name("rpsa-rig.yaml")


class LinkSpec(Spec):
    host: Text = "127.0.0.1"
    listen: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 5757
    agent_key: Text = "keys/agent"
    client_key: Text = "keys/host"
    allowed: Names = ["keys/host"]


class TripSpec(Spec):
    name: Text | None = None
    signal: Text
    min: Number | None = None
    max: Number | None = None
    lasting: WaitSeconds = Field(0.0, alias="for")
    after: WaitSeconds = 0.0
    latch: bool = True

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if (self.min is None and self.max is None) or self.trip.limits[0] > self.trip.limits[1]:
            raise refusal("it needs min or max, with min below max")
        return self

    @property
    def trip(self) -> Trip:
        limits = (-math.inf if self.min is None else self.min, math.inf if self.max is None else self.max)
        return Trip(self.signal, limits, self.name or "", self.lasting, self.after, self.latch)


def _pattern(value: Any) -> Any:
    return dict.fromkeys(map(str, value), True) if isinstance(value, list) else value


class RigSpec(Spec):
    format: Format
    name: Text | None = None
    link: LinkSpec = LinkSpec()
    boards: dict[str, BoardSpec]
    inputs: dict[str, InputSpec]
    outputs: dict[str, OutputSpec]
    forbidden: list[Annotated[dict[str, bool], BeforeValidator(_pattern)]] = []
    trips: list[TripSpec] = []
    step_limits: Limits = Rig.step_limits
    warm_up: Annotated[int, Field(ge=0)] = Rig.warm_up
    timeout: Annotated[Seconds, Field(ge=0.5, le=600)] = Rig.timeout
    most_late: Annotated[int, Field(ge=0)] = Rig.most_late
    longest_wait: WaitSeconds = Rig.longest_wait


class RigFile:
    """Reading it loads no driver, so a host needs none."""

    def __init__(self, path: Path) -> None:
        data, self._where = document.read(path)
        self._folder, self._stem = path.absolute().parent, path.stem
        with counting_in("s"):
            self.spec = validate(RigSpec, data, self._where)

    def latch(self, *, is_emulated: bool = False) -> Path:
        """Where a stop is kept: beside this file, or in the user's own folder if nothing can be written there."""
        beside = self._folder / f"{self._stem}{'.emulated' * is_emulated}.latch"
        if os.access(self._folder, os.W_OK) or beside.exists():
            return beside
        return Path.home() / ".local/state/plantloop" / beside.relative_to(beside.anchor)

    def _key_path(self, written: str) -> Path:
        return path_from(self._folder, re.sub(r"\.key(_secret)?$", "", written))

    def address(self) -> Address:
        """What a client needs."""
        link, where = self.spec.link, self._where.at("link")
        with where.at("agent_key").blaming():
            agent = keys.public_key(self._key_path(link.agent_key))
        with where.at("client_key").blaming():
            return Address(link.host, link.port, agent, keys.key_pair(self._key_path(link.client_key)))

    def agent_keys(self) -> tuple[tuple[bytes, bytes], list[bytes]]:
        """Its own pair, and the public keys that it allows."""
        link, where = self.spec.link, self._where.at("link")
        with where.at("agent_key").blaming():
            own = keys.key_pair(self._key_path(link.agent_key))
        with where.at("allowed").blaming():
            return own, [keys.public_key(self._key_path(name)) for name in link.allowed]

    def rig(self, *, with_rules: bool = True) -> Rig:
        """Checked against what its boards can do. A mistake in its rules need not keep it from its safe state."""
        spec, where = self.spec, self._where
        mounts = self._mounts()
        drivers = {}
        for name, mount in mounts.items():
            with where.at("boards", name, "type").blaming():
                drivers[name] = board.driver_named(mount.driver)
        wired: dict[str, Channel] = {}
        taken: dict[object, Channel] = {}
        for side, wires in (("inputs", spec.inputs), ("outputs", spec.outputs)):
            for name, wire in wires.items():
                channel, place = wire.channel(name), where.at(side, name)
                if name in wired or name == "time" or name.startswith(("rig.", "cycle.")):
                    raise place.error(f'the name "{name}" is taken')
                if channel.board not in drivers:
                    raise place.at("board").error(unknown("board", channel.board, drivers))
                wired[name] = channel = fitted(channel, driver := drivers[channel.board], place)
                for cell in _cells(channel, driver, side):
                    twin = taken.setdefault((channel.board, cell), channel)
                    is_pin = spec.boards[channel.board].type == "gpio"
                    if twin is not channel and (is_pin or not _is_echo(channel, twin)):
                        raise place.error(f"{twin.name} is on {twin.place} already")
        if with_rules:
            self._check_rules(wired)
        rig = Rig(
            spec.name or self._stem,
            mounts,
            [wired[name] for name in spec.inputs],
            [wired[name] for name in spec.outputs],
            spec.forbidden if with_rules else (),
            [trip.trip for trip in spec.trips],
            spec.step_limits,
            spec.warm_up,
            spec.timeout,
            spec.most_late,
            spec.longest_wait,
        )
        if objection := rig.objection({channel.name: channel.safe for channel in rig.inputs}):
            raise where.at("forbidden").error(f"in its safe state, {objection}")
        return rig

    def _mounts(self) -> dict[str, Mount]:
        mounts: dict[str, Mount] = {}
        for name, spec in self.spec.boards.items():
            mount = mount_of(spec, self._folder, where := self._where.at("boards", name))
            for twin, other in mounts.items():
                if other == mount or (
                    mount.device and (other.device, other.address) == (mount.device, mount.address)
                ):
                    raise where.error(f"{twin} is the {spec.type} at {mount.place} already")
                lines = mount.options.get("line"), other.options.get("line")
                if mount.device and mount.device == other.device and lines[0] != lines[1]:
                    raise where.error(
                        f"{twin} is on that line too, so give both one baud, parity and stop_bits"
                    )
            mounts[name] = mount
        return mounts

    def _check_rules(self, wired: dict[str, Channel]) -> None:
        spec, where = self.spec, self._where
        valves = [name for name, channel in wired.items() if channel.kind == "relay"]
        for i, pattern in enumerate(spec.forbidden):
            for name in pattern or [""]:
                if name not in valves:
                    raise where.at("forbidden", i).error(unknown("relay input", name, valves))
        for i, trip in enumerate(spec.trips):
            if trip.signal not in spec.outputs:
                raise where.at("trips", i, "signal").error(unknown("output", trip.signal, spec.outputs))
            low, high = wired[trip.signal].limits
            if not all(low < limit < high for limit in (trip.min, trip.max) if limit is not None):
                raise where.at("trips", i).error(
                    f"it could never act, since {trip.signal} is valid only from {low:g} to {high:g}"
                )
        if not 0 <= spec.step_limits[0] <= spec.step_limits[1] < math.inf:
            raise where.at("step_limits").error("expected the shortest and the longest step, in seconds")


def _cells(channel: Channel, driver: type[board.Board], side: str) -> Collection[object]:
    """What it takes up on its board. A user's driver may have one name for an input and an output."""
    return driver.cells_of(channel.terminal) if issubclass(driver, Cabled) else [(side, channel.terminal)]


def _is_echo(output: Channel, other: Channel) -> bool:
    """Whether it reads an input back as what it is. In any other terms, a command would pass for a measurement."""
    terms = [(channel.terminal, channel.scale, channel.variable.unit) for channel in (output, other)]
    return terms[0] == terms[1] and (other.kind, output.kind) in (("dac", "adc"), ("relay", "din"))
