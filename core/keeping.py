"""What a process keeps from one run of a study to the next. Elsewhere nothing is kept, and every file is read anew."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_KEPT = 64


class NeedsOwnProcess(BaseException):
    """The run is about to use code that could leave something behind for the next."""


class _Process:
    kept: dict[Hashable, Any] | None = None
    is_shared = False  # whether several runs take place in it
    has_run_foreign_code = False


process = _Process()


def kept(key: Hashable, make: Callable[[], T]) -> T:
    """What `make` gave for this key before, if this process keeps things. Nobody may change it."""
    known = process.kept
    if known is None:
        return make()
    if key not in known:
        made = make()
        if len(known) >= _MOST_KEPT:
            del known[next(iter(known))]
        known[key] = made
    found: T = known[key]
    return found


def admit(*, is_stateless: bool) -> None:
    """Before another's library is loaded, or their Python executed."""
    if process.is_shared and not is_stateless:
        raise NeedsOwnProcess
    process.has_run_foreign_code = True
