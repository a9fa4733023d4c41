"""Scenarios, the loop that runs them, and their verdicts.

docs/architecture.md shows its packages in order. Each uses only those before it.
"""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.harness.engine.loop import Wiring, simulate
    from plantloop.harness.judging.result import Result
    from plantloop.harness.requirements.outcome import Outcome
    from plantloop.harness.running.suite import run
    from plantloop.harness.scenario.loading import Scenario, load
else:
    __getattr__ = lazy_attributes(__name__, __file__)

__all__ = ["Outcome", "Result", "Scenario", "Wiring", "load", "run", "simulate"]
