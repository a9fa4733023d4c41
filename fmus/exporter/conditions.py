"""The conditions that an evaluation notes on its way: where the equations switch, and what they assert."""

from dataclasses import dataclass
from enum import IntEnum

from plantloop.fmus.exporter.syntax import Place
from plantloop.fmus.exporter.values import Value


@dataclass(frozen=True)
class Switch:
    """The equations change form when `value` changes while it is `reached`. `indicator` changes sign there.

    If the equations use the symbol `held` in its place, they keep their form until an event renews that.
    It stays right for as long as the `margins` are positive. One that is `optional` matters only if time drives it.
    """

    indicator: Value
    value: Value
    reached: Value
    is_event: bool
    place: Place
    held: Value = None
    margins: tuple[Value, ...] = ()
    is_optional: bool = False


class Level(IntEnum):  # as in runtime/model.h
    ERROR = 0
    WARNING = 1
    TERMINATE = 2


@dataclass(frozen=True)
class Check:
    """An assert, or a `terminate`. Its message is a run of texts and numbers."""

    violated: Value
    message: tuple[Value, ...]
    level: Level
    place: Place
