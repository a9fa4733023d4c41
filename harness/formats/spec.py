"""The types that scenario files are checked against, and messages for what does not fit them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from plantloop.errors import unknown
from plantloop.harness.formats.document import NUMBER, Where
from plantloop.harness.formats.time_unit import is_cyclic, span
from plantloop.lazy import LazyTable

SECONDS = {
    "ms": Fraction(1, 1000),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}
_EXPECTED = {
    **dict.fromkeys(("dict_type", "model_type"), "keys with values"),
    "list_type": "a list",
    "bool_type": "true or false",
    "int_type": "a whole number",
    "string_type": "text",
}


def refusal(cause: str, *keys: str | int) -> PydanticCustomError:
    """For a validator to raise. `keys` lead from the value being checked to the one at fault."""
    return PydanticCustomError("refused", "{cause}", {"cause": cause, "keys": keys})


class Spec(BaseModel):
    """A part of a scenario file. A field's docstring is its help text in editors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    @classmethod
    @cache
    def known_keys(cls) -> list[str]:
        return [found.alias or name for name, found in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "format" in data and "format" in cls.model_fields:
            _format(data["format"], 1, "format")  # first, since a later one may have other keys
        for key in data:
            if key not in cls.known_keys():
                hint = " A decimal comma splits a value in two: write a point." if key.isdigit() else ""
                raise refusal(unknown("key", key, cls.known_keys()) + hint, key)
        return data


S = TypeVar("S", bound=BaseModel)


def validate(kind: type[S], data: Any, where: Where) -> S:
    try:
        return kind.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]
    keys = error["loc"]
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] == "refused":
        keys += error["ctx"]["keys"]
    elif error["type"] == "missing":
        keys, cause = keys[:-1], f'the key "{keys[-1]}" is missing'
    elif error["type"] in _EXPECTED:
        cause = f"expected {_EXPECTED[error['type']]}, not {shown(error['input'])}"
    raise where.at(*keys).error(cause)


def shown(value: Any) -> str:
    if not isinstance(value, str | int | float | list | dict | None):
        return f"a {type(value).__name__}. An object goes under a plant's python, or a controller's use"
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "keys with values"
    return "nothing" if value is None else f'"{value[:60]}"' if isinstance(value, str) else str(value).lower()


@dataclass(frozen=True, eq=False)
class OneOf:
    """Marks a value of one of these kinds. `choose` gives its kind's name, and the data to check against that.

    A kind costs nothing until a file has one, which a union of them all would.
    """

    kinds: Mapping[str, type[Spec]]
    choose: Callable[[Any], Any]
    also: Any = None

    def _check(self, value: Any) -> Spec:
        kind, data = self.choose(value)
        return self.kinds[kind].model_validate(data)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._check)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        union = reduce(or_, [*dict.fromkeys(self.kinds.values()), *filter(None, [self.also])])
        return handler(TypeAdapter(union).core_schema)


def deferred(package: str, place: str) -> Any:
    """The type of a key that few files have, given as "module:name" within a package."""
    return Annotated[Any, OneOf(LazyTable(package, {"": place}), lambda value: ("", value))]


def kind_by_key(kinds: Mapping[str, type[Spec]], data: Any, what: str) -> str:
    """The first kind whose name is a key of the data."""
    if not isinstance(data, dict):
        raise refusal(f"expected {what}, not {shown(data)}")
    if kind := next((name for name in kinds if name in data), None):
        if others := [key for key in data if key in kinds and key not in kinds[kind].known_keys()]:
            raise refusal(f"{what} is of one kind, so give {kind} and {others[0]} one each", others[0])
        return kind
    known = dict.fromkeys(key for spec in kinds.values() for key in spec.known_keys())
    for key in data:
        if key not in known:
            raise refusal(unknown("key", key, known), key)
    raise refusal(f"{what} needs one of the keys {', '.join(kinds)}")


def _real(value: Any) -> float:
    if isinstance(value, str) and NUMBER.fullmatch(value.strip()):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        hint = (
            ". Write a decimal point, and no other separator"
            if re.fullmatch(r"[-+\d,. _]+", str(value))
            else ""
        )
        raise refusal(f"expected a number, not {shown(value)}{hint}")
    return float(value)


def number(value: Any) -> float:
    if not math.isfinite(found := _real(value)):
        raise refusal(f"expected a finite number, not {shown(value)}")
    return found


_WITH_UNIT = re.compile(rf"\s*({NUMBER.pattern})\s*(?P<unit>[^\W\d]+)\s*")
_CYCLE_WORDS = ("cycle", "cycles")


def seconds(value: Any) -> float:
    if isinstance(value, str) and (spelt := _WITH_UNIT.fullmatch(value)):
        if spelt["unit"] not in SECONDS:
            raise refusal(f'no unit of time "{spelt["unit"]}". Choose from: {", ".join(SECONDS)}.')
        if abs(number(spelt[1])) > 1e300:
            raise refusal(f"{shown(value)} is too long a time")
        return float(Fraction(repr(number(spelt[1]))) * SECONDS[spelt["unit"]])
    if isinstance(value, str) and not re.fullmatch(r"[-+\d,. _eE]+", value):
        raise refusal(f'expected a time, such as 30, "30 s", "5 min" or "2 h", not {shown(value)}')
    return number(value)


def in_cycles(value: Any) -> float | None:
    """The number in "30 cycles" or "cycle", or None if it is not written so."""
    if not isinstance(value, str):
        return None
    spelt = _WITH_UNIT.fullmatch("1 cycle" if value.strip().lower() in _CYCLE_WORDS else value)
    return number(spelt[1]) if spelt and spelt["unit"].lower() in _CYCLE_WORDS else None


def clock_time(value: Any) -> float:
    """A time on the scenario's clock, which counts seconds or cycles."""
    cycles = in_cycles(value)
    if not is_cyclic():
        if cycles is not None:
            raise refusal(f"{shown(value)} counts cycles, which needs a scenario with  sample: cycle")
        return seconds(value)
    if cycles is None and isinstance(value, str) and not re.fullmatch(r"[-+\d,. _eE]+", value):
        raise refusal(
            f'a cycle has no fixed length, so give this time in cycles, such as "30 cycles", not {shown(value)}'
        )
    return number(value) if cycles is None else cycles


def _positive(convert: Callable[[Any], float]) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if not (found := convert(value)) > 0:
            raise refusal(f"it must be positive, not {shown(value)}")
        return found

    return check


def _not_negative(convert: Callable[[Any], float]) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if (found := convert(value)) < 0:
            raise refusal(f"it cannot be negative, as {shown(value)} is")
        return found

    return check


def _source(value: Any) -> str | float:
    return value if isinstance(value, str) and not NUMBER.fullmatch(value) else number(value)


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise refusal(f"expected a name, not {shown(value)}")
    return str(value)


def limits_in(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise refusal("expected [lowest, highest], with null for no limit")
    low, high = (
        side * math.inf if limit is None else _real(limit) for side, limit in zip((-1, 1), value, strict=True)
    )
    if low > high:
        raise refusal(f"the lowest value, {low:g}, is above the highest, {high:g}")
    return low, high


def as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _format(value: Any, latest: int, *keys: str) -> int:
    if isinstance(value, int) and value > latest:
        cause = f"this file is in format {value}, and this Plantloop reads up to {latest}. Upgrade Plantloop."
        raise refusal(cause, *keys)
    for version in range(1, latest + 1):
        if value in (version, str(version)) and not isinstance(value, bool):
            return version
    raise refusal(f"expected {' or '.join(map(str, range(1, latest + 1)))}, not {shown(value)}", *keys)


def format_in(data: Mapping[str, Any], where: Where, latest: int) -> int:
    try:
        return _format(data["format"], latest)
    except PydanticCustomError as error:
        raise where.at("format").error(error.message()) from None


Format = Annotated[int, PlainValidator(lambda value: _format(value, 1), json_schema_input_type=Literal[1])]
Number = Annotated[float, PlainValidator(number, json_schema_input_type=float)]
Level = Annotated[
    float,
    PlainValidator(
        lambda value: float(value) if isinstance(value, bool) else number(value),
        json_schema_input_type=float | bool,
    ),
]
Positive = Annotated[float, PlainValidator(_positive(number), json_schema_input_type=float)]
Time = Annotated[float, PlainValidator(clock_time, json_schema_input_type=float | str)]
Duration = Annotated[float, PlainValidator(_positive(clock_time), json_schema_input_type=float | str)]
Limit = Annotated[float, PlainValidator(_not_negative(number), json_schema_input_type=float)]
Wait = Annotated[float, PlainValidator(_not_negative(clock_time), json_schema_input_type=float | str)]
Seconds = Annotated[float, PlainValidator(_positive(seconds), json_schema_input_type=float | str)]
WaitSeconds = Annotated[float, PlainValidator(_not_negative(seconds), json_schema_input_type=float | str)]
Text = Annotated[str, PlainValidator(text, json_schema_input_type=str)]
Source = Annotated[str | float, PlainValidator(_source, json_schema_input_type=str | float)]
Limits = Annotated[tuple[float, float], PlainValidator(limits_in, json_schema_input_type=list[float | None])]
Names = Annotated[list[Text], BeforeValidator(as_list, json_schema_input_type=str | list[str])]
Sources = Annotated[
    list[Source], BeforeValidator(as_list, json_schema_input_type=str | float | list[str | float])
]


class Windowed(Spec):
    start: Time | None = Field(None, alias="from")
    """When it begins to apply. By default, at the start of the run."""
    end: Time | None = Field(None, alias="to")
    """When it stops applying. By default, at the end of the run."""

    @model_validator(mode="after")
    def _window_is_in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise refusal(
                f"the window ends at {span(self.end)}, before it begins at {span(self.start)}", "to"
            )
        return self
