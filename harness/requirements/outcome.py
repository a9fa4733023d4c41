from dataclasses import dataclass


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
