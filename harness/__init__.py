"""Scenarios, the loop that runs them, and their verdicts."""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.harness.loop import Wiring, simulate
    from plantloop.harness.requirements.outcome import Outcome
    from plantloop.harness.result import Result
    from plantloop.harness.running import run
    from plantloop.harness.scenario import Scenario, load
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "loop": ("Wiring", "simulate"),
            "requirements.outcome": ("Outcome",),
            "result": ("Result",),
            "running": ("run",),
            "scenario": ("Scenario", "load"),
        },
    )

__all__ = ["Outcome", "Result", "Scenario", "Wiring", "load", "run", "simulate"]
