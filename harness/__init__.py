"""Scenarios, the loop that runs them, and their verdicts."""

from plantloop.harness.loop import Wiring, simulate
from plantloop.harness.requirements.outcome import Outcome
from plantloop.harness.result import Result
from plantloop.harness.running import run
from plantloop.harness.scenario import Scenario, load

__all__ = ["Outcome", "Result", "Scenario", "Wiring", "load", "run", "simulate"]
