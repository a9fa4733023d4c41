"""Weights and limits, which may be given once for all signals or for each."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator

from plantloop.harness.formats.spec import Limits, number


def _both_ways(value: Any) -> Any:
    """One number limits a change in both directions."""
    return value if isinstance(value, list) else [-number(value), value]


def _each(value: Any) -> float | list[float]:
    return [number(item) for item in value] if isinstance(value, list) else number(value)


def _each_or_infinite(value: Any) -> float | list[float]:
    return (
        [math.inf if item is None else number(item) for item in value]
        if isinstance(value, list)
        else number(value)
    )


def _pairs(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(item, list) for item in value):
        return [[None, None] if item is None else item for item in value]
    return [value]


Each = Annotated[float | list[float], PlainValidator(_each, json_schema_input_type=float | list[float])]
EachOrNone = Annotated[
    float | list[float], PlainValidator(_each_or_infinite, json_schema_input_type=float | list[float | None])
]
_PAIRS = list[float | None] | list[list[float | None] | None]
Pairs = Annotated[list[Limits], BeforeValidator(_pairs, json_schema_input_type=_PAIRS)]
MoveLimits = Annotated[Pairs, BeforeValidator(_both_ways, json_schema_input_type=float | _PAIRS)]
RateLimits = Annotated[Limits, BeforeValidator(_both_ways, json_schema_input_type=float | list[float | None])]
