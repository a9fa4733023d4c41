"""A rig file's `inputs` and `outputs`, and whether their boards can do what they ask."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from plantloop.contracts import Variable
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.field_buses import Calibration
from plantloop.harness.formats.spec import (
    Level,
    Limit,
    Limits,
    Number,
    Positive,
    Spec,
    Text,
    WaitSeconds,
    limits_in,
    refusal,
)
from plantloop.hil.board import Board
from plantloop.hil.rig import UNLIMITED, Channel, Kind, Scale

_ROUNDING = 1e-9
_NEEDS = {
    "dac": "an analog output needs  limits: [lowest, highest]",
    "adc": "a sensor needs  valid: [lowest, highest], by which a broken one is told",
}


class WireSpec(Spec):
    """`calibration` has [volts at the device, value] points. `invert` is for a relay or a digital input."""

    board: Text
    named: Text | None = Field(None, alias="channel")
    unit: str = ""
    description: str = ""
    calibration: Calibration | None = None
    invert: bool = False

    def _kind(self, digital: Kind, analog: Kind, analog_keys: Collection[str]) -> Kind:
        """A channel with a name is analog if it has any key that only such a one has."""
        given = [key for key in (digital, analog, "named") if getattr(self, key) is not None]
        if len(given) != 1:
            raise refusal(f"it needs one of the keys {digital} and {analog}, or else channel")
        of_analog = {"calibration", *analog_keys}
        kind = analog if given == [analog] or (self.named and of_analog & self.model_fields_set) else digital
        if wrong := sorted(({"invert"} if kind == analog else of_analog) & self.model_fields_set):
            raise refusal(f"{wrong[0]} does not go with {'a number' if self.named else kind}", wrong[0])
        return kind

    def _scale(self, kind: Kind, factor: float) -> Scale:
        """`factor` is the device's volts over the board's."""
        if kind in ("relay", "din"):
            return Scale(values=(1.0, 0.0) if self.invert else (0.0, 1.0))
        points = self.calibration or [[0.0, 0.0], [1.0, 1.0]]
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
            raise refusal(_NEEDS["dac"])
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
            self.named or getattr(self, kind),
            self._scale(kind, self.gain),
            limits,
            float(self.safe),
        )


class ValidSpec(Spec):
    min: Number = -math.inf
    max: Number = math.inf
    lasting: WaitSeconds = Field(0.0, alias="for")

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not self.model_fields_set & {"min", "max"} or self.min > self.max:
            raise refusal("it needs min or max, with min below max")
        return self


def _valid(value: Any) -> ValidSpec:
    if isinstance(value, dict):
        return ValidSpec.model_validate(value)
    low, high = limits_in(value)
    return ValidSpec.model_construct(min=low, max=high)


class OutputSpec(WireSpec):
    adc: int | None = None
    din: int | None = None
    divider: Positive = 1.0
    valid: Annotated[ValidSpec, PlainValidator(_valid)] | None = None
    tolerance: Limit | None = None
    lag: WaitSeconds = 0.0

    @model_validator(mode="before")
    @classmethod
    def _has_its_time_inside(cls, data: Any) -> Any:
        if isinstance(data, dict) and "for" in data:
            raise refusal("it belongs inside valid, as in  valid: {min: 5, max: 99, for: 0.5}", "for")
        return data

    def channel(self, name: str) -> Channel:
        kind = self._kind("din", "adc", ("divider", "valid"))
        if kind == "adc" and self.valid is None:
            raise refusal(_NEEDS["adc"])
        return Channel(
            Variable(name, self.unit, self.description),
            self.board,
            kind,
            self.named or getattr(self, kind),
            self._scale(kind, self.divider),
            (self.valid.min, self.valid.max) if self.valid else UNLIMITED,
            lag=self.lag,
            grace=self.valid.lasting if self.valid else 0.0,
            tolerance=self.tolerance,
        )


def fitted(channel: Channel, driver: type[Board], where: Where) -> Channel:
    """With the span that it has on its board."""
    if isinstance(channel.number, str):
        channel = _named(channel, channel.number, driver, where)
    else:
        numbers: Collection[int] = getattr(driver, f"{channel.kind}s")
        if channel.number not in numbers:
            has = f"Choose from: {', '.join(map(str, numbers))}." if numbers else "It has none."
            raise where.at(channel.kind).error(f"the board {channel.board} has no {channel.terminal}. {has}")
        channel = replace(
            channel, span={"dac": driver.dac_volts, "adc": driver.adc_volts}.get(channel.kind, UNLIMITED)
        )
    (low, high), unit = channel.span, "" if channel.is_named else " V"
    key, part = (
        ("limits", "an amplifier, and give its gain") if channel.kind == "dac" else ("valid", "a divider")
    )
    for limit in channel.limits if channel.kind in _NEEDS else ():
        raw = channel.scale.volts_for(limit)
        if math.isfinite(limit) and not low - _ROUNDING <= raw <= high + _ROUNDING:
            needs = f"{channel.shown(limit)} is {raw:.6g}{unit} at the board, which spans {low:g} to {high:g}{unit}"
            raise where.at(key).error(
                f"{needs}. Narrow the range, or {f'fit {part}' if unit else 'give a calibration'}."
            )
    return channel


def _named(channel: Channel, name: str, driver: type[Board], where: Where) -> Channel:
    is_set, is_number = channel.kind in ("relay", "dac"), channel.kind in _NEEDS
    try:
        span = driver.span_of(name, is_set)
        if span is None or span is bool:
            ends = UNLIMITED if span is None else (0.0, 1.0)
        else:
            ends = (float(span[0]), float(span[-1]))
    except Exception as error:  # whatever a user's driver raises
        raise where.at("channel").error(f"on the board {channel.board}, {error}") from None
    if span is bool and channel.kind == "dac":
        raise where.at("channel").error("it is on or off, so it has no limits, gain or calibration")
    if span not in (None, bool) and not is_number:
        raise where.error(_NEEDS["dac" if is_set else "adc"])
    return replace(channel, span=ends, is_whole=isinstance(span, range))
