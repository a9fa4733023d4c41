"""What a run must show. A new kind is a `Requirement` and a line in `KINDS`, under its own key."""

from typing import Annotated, Any

from plantloop.harness.requirements.base import Requirement
from plantloop.harness.requirements.bounds import Bounds
from plantloop.harness.spec import kind_by_key, one_of

KINDS: dict[str, type[Requirement]] = {
    "min": Bounds,
    "max": Bounds,
}


def _choose(value: Any) -> tuple[str, Any]:
    return kind_by_key(KINDS, value, "a requirement"), value


AnyRequirement = Annotated[Requirement, one_of(KINDS, _choose)]
