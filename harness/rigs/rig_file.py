"""Rig files: the wiring, the limits, and where the agent is."""

import math
import os
import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from plantloop.contracts import Variable
from plantloop.errors import unknown
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import (
    Format,
    Level,
    Limits,
    Names,
    Number,
    Positive,
    Seconds,
    Spec,
    Text,
    WaitSeconds,
    refusal,
    validate,
)
from plantloop.harness.formats.time_unit import counting_in
from plantloop.hil import board, keys
from plantloop.hil.drivers.plates import ADDRESSES
from plantloop.hil.link import Address
from plantloop.hil.rig import UNLIMITED, Channel, Mount, Rig, Scale, Trip

SHIPPED_RIG = Path(board.__file__).with_name("rpsa-rig.yaml")
Kind = Literal["relay", "dac", "adc", "din"]
_ROUNDING = 1e-9


class LinkSpec(Spec):
    host: Text = "127.0.0.1"
    listen: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 5757
    agent_key: Text = "keys/agent"
    client_key: Text = "keys/host"
    allowed: Names = ["keys/host"]


class BoardSpec(Spec):
    type: Text
    address: int = 0
    options: dict[str, Any] = {}


class WireSpec(Spec):
    """`calibration` has [volts at the device, value] points. `invert` is for a relay or a digital input."""

    board: Text
    unit: str = ""
    description: str = ""
    calibration: list[list[Number]] | None = None
    invert: bool = False

    def _kind(self, digital: Kind, analog: Kind, analog_keys: Collection[str]) -> Kind:
        given = [kind for kind in (digital, analog) if getattr(self, kind) is not None]
        if len(given) != 1:
            raise refusal(f"it needs one of the keys {digital} and {analog}")
        unwanted = {"invert"} if given == [analog] else {"calibration", *analog_keys}
        if wrong := sorted(unwanted & self.model_fields_set):
            raise refusal(f"{wrong[0]} does not go with {given[0]}", wrong[0])
        return given[0]

    def _scale(self, kind: Kind, factor: float) -> Scale:
        """`factor` is the device's volts over the board's."""
        if kind in ("relay", "din"):
            return Scale(values=(1.0, 0.0) if self.invert else (0.0, 1.0))
        points = sorted(self.calibration or [[0.0, 0.0], [1.0, 1.0]])
        if len(points) < 2 or any(len(point) != 2 for point in points):
            raise refusal("expected two or more points [volts, value]", "calibration")
        slopes = [(b[1] - a[1]) * (b[0] - a[0]) for a, b in pairwise(points)]
        if not (min(slopes) > 0 or max(slopes) < 0):
            raise refusal(
                "no two points may have the same volts, and the values must only rise or only fall",
                "calibration",
            )
        return Scale(tuple(volts / factor for volts, _ in points), tuple(value for _, value in points))

    def channel(self, name: str) -> Channel:
        raise NotImplementedError

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self.channel("it")
        return self


class InputSpec(WireSpec):
    relay: int | None = None
    dac: int | None = None
    gain: Positive = 1.0
    limits: Limits | None = None
    safe: Level = 0.0
    start: Level | None = None

    def channel(self, name: str) -> Channel:
        kind = self._kind("relay", "dac", ("gain", "limits"))
        if kind == "dac" and (self.limits is None or math.isinf(self.limits[1] - self.limits[0])):
            raise refusal("an analog output needs  limits: [lowest, highest]")
        limits, start = self.limits or (0.0, 1.0), float(self.safe if self.start is None else self.start)
        for key, value in (("safe", float(self.safe)), ("start", start)):
            if not limits[0] <= value <= limits[1]:
                raise refusal(
                    f"{key} is {value:g}, outside the limits of {limits[0]:g} to {limits[1]:g}", key
                )
        variable = Variable(name, self.unit, self.description, start)
        return Channel(
            variable,
            self.board,
            kind,
            getattr(self, kind),
            self._scale(kind, self.gain),
            limits,
            float(self.safe),
        )


class OutputSpec(WireSpec):
    adc: int | None = None
    din: int | None = None
    divider: Positive = 1.0
    valid: Limits | None = None
    lag: WaitSeconds = 0.0

    def channel(self, name: str) -> Channel:
        kind = self._kind("din", "adc", ("divider", "valid"))
        if kind == "adc" and self.valid is None:
            raise refusal("a sensor needs  valid: [lowest, highest], by which a broken one is told")
        variable, scale = Variable(name, self.unit, self.description), self._scale(kind, self.divider)
        return Channel(
            variable, self.board, kind, getattr(self, kind), scale, self.valid or UNLIMITED, lag=self.lag
        )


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
        mounts = {name: self._mount(name) for name in spec.boards}
        drivers = {}
        for name, mount in mounts.items():
            with where.at("boards", name, "type").blaming():
                drivers[name] = board.driver_named(mount.driver)
        wired: dict[str, Channel] = {}
        for side, wires in (("inputs", spec.inputs), ("outputs", spec.outputs)):
            for name, wire in wires.items():
                channel, place = wire.channel(name), where.at(side, name)
                if name in wired or name == "time" or name.startswith(("rig.", "cycle.")):
                    raise place.error(f'the name "{name}" is taken')
                if twin := next((other for other in wired.values() if other.place == channel.place), None):
                    raise place.error(f"{twin.name} is on {channel.place} already")
                if channel.board not in drivers:
                    raise place.at("board").error(unknown("board", channel.board, drivers))
                _check_wire(channel, drivers[channel.board], place)
                wired[name] = channel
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
        )
        if objection := rig.objection({channel.name: channel.safe for channel in rig.inputs}):
            raise where.at("forbidden").error(f"in its safe state, {objection}")
        return rig

    def _mount(self, name: str) -> Mount:
        spec, where = self.spec.boards[name], self._where.at("boards", name)
        if spec.type in board.DRIVERS and (spec.address not in ADDRESSES or spec.options):
            raise where.error(f"a {spec.type} has an address from 0 to 7, and no options")
        if (twin := next(key for key, other in self.spec.boards.items() if other == spec)) != name:
            raise where.error(f"{twin} is the {spec.type} at address {spec.address} already")
        source, _, attribute = spec.type.rpartition(":")
        driver = f"{path_from(self._folder, source)}:{attribute}" if source.endswith(".py") else spec.type
        return Mount(driver, spec.address, spec.options)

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


def _check_wire(channel: Channel, driver: type[board.Board], where: Where) -> None:
    numbers: Collection[int] = getattr(driver, f"{channel.kind}s")
    if channel.number not in numbers:
        has = f"Choose from: {', '.join(map(str, numbers))}." if numbers else "It has none."
        raise where.at(channel.kind).error(
            f"the board {channel.board} has no {channel.kind} {channel.number}. {has}"
        )
    if channel.kind not in ("dac", "adc"):
        return
    low, high = driver.dac_volts if channel.kind == "dac" else driver.adc_volts
    key, remedy = (
        ("limits", "an amplifier, and give its gain") if channel.kind == "dac" else ("valid", "a divider")
    )
    for limit in channel.limits:
        volts = channel.scale.volts_for(limit)
        if math.isfinite(limit) and not low - _ROUNDING <= volts <= high + _ROUNDING:
            needs = f"{channel.shown(limit)} is {volts:.4g} V at the board, which spans {low:g} to {high:g} V"
            raise where.at(key).error(f"{needs}. Narrow the range, or fit {remedy}.")
