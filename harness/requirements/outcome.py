from dataclasses import dataclass, field
from typing import NamedTuple

from plantloop.linear import Floats


class Envelope(NamedTuple):
    """Where a signal had to stay, for plots: straight lines through these points. A side may be open."""

    times: Floats
    low: Floats | None
    high: Floats | None
    is_baseline: bool = False


@dataclass(frozen=True)
class Outcome:
    """How one requirement fared. `value` is the worst found, at `time`; a negative `margin` is a violation.

    All three are None if the requirement could not be judged, which is a failure; `message` says why.
    """

    name: str
    passed: bool
    message: str
    signal: str = ""
    limit: float | None = None
    value: float | None = None
    time: float | None = None
    margin: float | None = None
    envelope: Envelope | None = field(default=None, repr=False, compare=False)
