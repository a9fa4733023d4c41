"""Set points and disturbances. A new kind is a `SignalSpec` and a line in `KINDS`, under its own key.

It may use `formats` and `engine`.
"""

from typing import Annotated, Any

from plantloop.harness.formats.spec import OneOf, kind_by_key, number
from plantloop.harness.signals.base import SignalSpec
from plantloop.lazy import LazyTable

KINDS = LazyTable[type[SignalSpec]](
    __name__,
    {
        "constant": "piecewise:Constant",
        "steps": "piecewise:Steps",
        "ramp": "piecewise:Ramp",
        "pulse": "periodic:Pulse",
        "sine": "periodic:Sine",
        "prbs": "periodic:Prbs",
        "excite": "excitation:Excitation",
        "noise": "periodic:Noise",
        "csv": "recorded:Recorded",
        "expression": "derived:Derived",
        "sum": "summed:Sum",
    },
)


def _choose(value: Any) -> tuple[str, Any]:
    if isinstance(value, dict | list):
        return kind_by_key(KINDS, value, "a signal"), value
    return "constant", {"constant": float(value) if isinstance(value, bool) else number(value)}


AnySignal = Annotated[SignalSpec, OneOf(KINDS, _choose, also=float | bool)]
