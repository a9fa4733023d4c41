"""What a scenario's times count: seconds or, for a cyclic plant, cycles.

Reading, running and judging a case each happen inside `counting_in`, so that the many validators and messages
that hold a time need not be handed its unit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from plantloop.cyclic import CYCLES

_unit = ContextVar("time unit", default="s")


@contextmanager
def counting_in(unit: str) -> Iterator[None]:
    token = _unit.set(unit)
    try:
        yield
    finally:
        _unit.reset(token)


def time_unit() -> str:
    return _unit.get()


def is_cyclic() -> bool:
    return _unit.get() == CYCLES


def span(length: float) -> str:
    """As in "30 s" or "30 cycles"."""
    return "1 cycle" if is_cyclic() and length == 1 else f"{length:g} {time_unit()}"


def moment(time: float, digits: int = 6) -> str:
    """As in "t = 30 s" or "cycle 30"."""
    return f"cycle {time:.0f}" if is_cyclic() else f"t = {time:.{digits}g} s"
