"""The keys of the controllers `modbus` and `opcua`."""

import logging
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Keys, Where
from plantloop.harness.formats.field_buses import Calibration, Connection, ModbusKeys, OpcUaKeys
from plantloop.harness.formats.spec import Seconds, Spec, Text, as_list, refusal
from plantloop.harness.formats.time_unit import is_cyclic
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.own import OwnSpec
from plantloop.harness.laws.plc.exchange import Plc, Tap
from plantloop.hil.board import Board
from plantloop.hil.drivers.cabled import Cabled
from plantloop.hil.drivers.modbus import Modbus
from plantloop.hil.drivers.opcua import OpcUa
from plantloop.hil.rig import Scale

_log = logging.getLogger("plantloop")
_STALE_SAMPLES, _LEAST_STALE = 3, 0.1


class TapSpec(Spec):
    channel: Text
    calibration: Calibration | None = None
    """Points [number in the PLC, value of the signal], joined by straight lines."""

    @property
    def tap(self) -> Tap:
        return Tap(self.channel, Scale(*zip(*self.calibration, strict=True)) if self.calibration else None)


def _taps(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"channel": item} for item in as_list(value)]


Taps = Annotated[
    list[TapSpec], BeforeValidator(_taps, json_schema_input_type=str | TapSpec | list[str | TapSpec])
]


class _PlcSpec(OwnSpec, Connection):
    role: Literal["client", "server"] = "client"
    """Whether Plantloop calls the PLC, or listens for it."""
    measure_at: Taps = []
    """Where the PLC gets each of measure."""
    setpoint_at: Taps = []
    """Where the PLC gets each set point."""
    drive_at: Taps
    """Where the PLC puts each command."""
    heartbeat: Text
    """Where the PLC puts a counter that changes at each of its scans."""
    running: Text | None = None
    """Where Plantloop puts 1 during a run, and 0 before and after it, so that the PLC can reset itself."""
    stale_after: Seconds | None = None
    """How long the heartbeat may stand still. By default it is three samples, and at least 0.1 s."""
    patience: Seconds = 30.0
    """How long to wait for the PLC before a run."""

    is_real_time: ClassVar[bool] = True
    _DRIVER: ClassVar[type[Cabled]]

    def _channels(self) -> Iterator[tuple[Keys, str, bool]]:
        """Each with its place, and whether Plantloop sets it."""
        for key in ("measure_at", "setpoint_at", "drive_at"):
            yield from (
                ((key, i), tap.channel, key != "drive_at") for i, tap in enumerate(getattr(self, key))
            )
        yield ("heartbeat",), self.heartbeat, False
        if self.running:
            yield ("running",), self.running, True

    @model_validator(mode="after")
    def _has_a_channel_for_each_signal(self) -> Self:
        if is_cyclic():
            raise refusal("a PLC keeps its own time, so it cannot be sampled once a cycle", "type")
        for key in ("measure", "setpoint", "drive"):
            if len(signals := getattr(self, key)) != len(getattr(self, f"{key}_at")):
                raise refusal(f"{key}_at needs a channel for each of {key}, which has {len(signals)}", key)
        taken: dict[object, Keys] = {}
        for keys, channel, is_ours in self._channels():
            try:
                span = self._DRIVER.span_of(channel, is_ours == (self.role == "client"))
            except ValueError as error:
                raise refusal(str(error), *keys) from None
            if keys == ("heartbeat",) and span is bool:
                raise refusal("it must be a counter, since a bit can look the same at every sample", *keys)
            for cell in self._DRIVER.cells_of(channel):
                if (first := taken.setdefault(cell, keys)) != keys:
                    raise refusal(f"it overlaps with a channel of {first[0]}", *keys)
        return self

    def _opener(self, folder: Path, ours: list[str], theirs: list[str]) -> Callable[[], Board]:
        raise NotImplementedError

    def build(self, sample: float, context: Context, where: Where) -> Law:
        ours, theirs = (
            [channel for _, channel, is_ours in self._channels() if is_ours == side] for side in (True, False)
        )
        name = self.name or self.default_name
        if (self.stale_after or sample) < sample:
            raise where.at("stale_after").error(
                "the heartbeat is read once a sample, so this cannot be shorter than that"
            )
        if not self.running:
            _log.warning(
                "the controller %s has no  running, so the PLC starts as the last run has left it", name
            )
        plc = Plc(
            name,
            self.device,
            self._opener(context.folder, ours, theirs),
            [tap.tap for tap in (*self.measure_at, *self.setpoint_at)],
            [tap.tap for tap in self.drive_at],
            heartbeat=self.heartbeat,
            running=self.running,
            stale_after=self.stale_after or max(_STALE_SAMPLES * sample, _LEAST_STALE),
            patience=self.patience,
            may_wait=not any(variable.name == "rig.late" for variable in context.plant.outputs),
        )
        context.cleanup.callback(plc.close)
        law = self.law_of(plc)
        return Law(plc, law.reads, law.tracks, {"heartbeat_age": attrgetter("heartbeat_age")})


class ModbusSpec(_PlcSpec, ModbusKeys):
    """A PLC that runs in real time, over Modbus. A channel is written like  holding 10 float32."""

    type: Literal["modbus"]
    address: int = 1
    """The device's address, which Modbus also calls its unit."""

    _DRIVER: ClassVar[Any] = Modbus

    @model_validator(mode="after")
    def _has_a_possible_address(self) -> Self:
        if cause := self.why_not(self.address):
            raise refusal(cause, "address")
        return self

    def _opener(self, folder: Path, ours: list[str], theirs: list[str]) -> Callable[[], Board]:
        if self.role == "client":
            return partial(Modbus, self.address, **self.arguments(folder))
        from plantloop.harness.laws.plc.modbus_server import ModbusServer

        return partial(ModbusServer, self.address, ours, theirs, **self.arguments(folder))


class OpcUaSpec(_PlcSpec, OpcUaKeys):
    """A PLC that runs in real time, over OPC UA. A channel is the id of a node."""

    type: Literal["opcua"]

    _DRIVER: ClassVar[Any] = OpcUa

    @model_validator(mode="after")
    def _can_be_served(self) -> Self:
        if self.role == "server" and self.user:
            raise refusal(
                "as a server, Plantloop knows the PLC by its peer_certificate, and has no users", "user"
            )
        for keys, channel, _ in self._channels() if self.role == "server" else ():
            if not channel.startswith("ns=2;"):
                raise refusal(
                    "as a server, Plantloop has its nodes in namespace 2, so begin with  ns=2;", *keys
                )
        return self

    def _opener(self, folder: Path, ours: list[str], theirs: list[str]) -> Callable[[], Board]:
        if self.role == "client":
            return partial(OpcUa, 0, **self.arguments(folder))
        from plantloop.harness.laws.plc.opcua_server import OpcUaServer

        return partial(OpcUaServer, ours, theirs, self.running, **self.arguments(folder))
