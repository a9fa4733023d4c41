"""Set points and disturbances. A new kind is a `SignalSpec` and a line in `KINDS`, under its own key."""

from typing import Annotated, Any

from plantloop.harness.signals.base import SignalSpec
from plantloop.harness.signals.piecewise import Constant, Ramp, Steps
from plantloop.harness.signals.recorded import Recorded
from plantloop.harness.spec import kind_by_key, number, one_of

KINDS: dict[str, type[SignalSpec]] = {
    "constant": Constant,
    "steps": Steps,
    "ramp": Ramp,
    "csv": Recorded,
}


def _choose(value: Any) -> tuple[str, Any]:
    if isinstance(value, dict | list):
        return kind_by_key(KINDS, value, "a signal"), value
    return "constant", {"constant": float(value) if isinstance(value, bool) else number(value)}


AnySignal = Annotated[SignalSpec, one_of(KINDS, _choose, also=float | bool)]
