"""Reasons why a run that met its requirements may prove nothing.

A new one is a file with a function `find`, which says what it saw and how to mend it, and a line in `KINDS`.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, PlainValidator

from plantloop.errors import unknown
from plantloop.harness.formats.spec import as_list, refusal
from plantloop.lazy import LazyTable

if TYPE_CHECKING:
    from plantloop.harness.judging.doubts.base import Run

UNCHECKED, UNREACHED = "unchecked", "unreached"
# These also count in the case that a run is compared with.
OF_A_YARDSTICK = ("out-of-range", "unsolved", "late", "start-differs")
KINDS = LazyTable[Callable[["Run"], Iterable[str]]](
    __name__,
    {
        UNCHECKED: "unchecked:find",
        UNREACHED: "unreached:find",
        "out-of-range": "out_of_range:find",
        "unsolved": "unsolved:find",
        "unsettled": "unsettled:find",
        "no-setpoint": "no_setpoint:find",
        "coarse-step": "coarse_step:find",
        "dropped": "dropped:find",
        "compiled-differs": "compiled_differs:find",
        "late": "late:find",
        "start-differs": "start_differs:find",
    },
)


def _known(name: Any) -> str:
    if str(name) not in KINDS:
        raise refusal(unknown("doubt", str(name), KINDS))
    return str(name)


_NAMES: Any = Literal.__getitem__(tuple(KINDS))
Allowed = Annotated[
    list[Annotated[str, PlainValidator(_known, json_schema_input_type=_NAMES)]],
    BeforeValidator(as_list, json_schema_input_type=_NAMES | list[_NAMES]),
]
