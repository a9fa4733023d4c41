"""Scenarios, the loop that runs them, and their verdicts."""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.harness.engine.loop import Wiring, simulate
    from plantloop.harness.judging.result import Result
    from plantloop.harness.requirements.outcome import Outcome
    from plantloop.harness.running.bench import run
    from plantloop.harness.scenario.loading import Scenario, load
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "engine.loop": ("Wiring", "simulate"),
            "requirements.outcome": ("Outcome",),
            "judging.result": ("Result",),
            "running.bench": ("run",),
            "scenario.loading": ("Scenario", "load"),
        },
    )

__all__ = ["Outcome", "Result", "Scenario", "Wiring", "load", "run", "simulate"]
