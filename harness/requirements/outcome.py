from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from plantloop.linear import Floats

if TYPE_CHECKING:
    from plantloop.harness.engine.frequency import LoopResponse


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
    `unit` is that of the value and the limit. `id` and `tags` are the requirement's own.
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
    unit: str = field(default="", compare=False)
    id: str | None = None
    tags: tuple[str, ...] = ()
    response: "LoopResponse | None" = field(default=None, repr=False, compare=False)

    @property
    def title(self) -> str:
        return f"{self.id} {self.name}" if self.id else self.name
