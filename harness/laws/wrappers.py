"""What a scenario can put around any controller."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from time import perf_counter
from typing import Any

from plantloop.contracts import Controller
from plantloop.native import LawInC, NativeLaw, law_in_c

Report = Callable[[Any], float]


class EveryNth(LawInC):
    """Runs the controller at every n-th sample, and holds its commands in between."""

    def __init__(self, controller: Controller, n: int) -> None:
        self._controller, self._n = controller, n

    def reset(self) -> None:
        self._controller.reset()
        self._count = 0

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        if self._count % self._n == 0:
            self._commands = self._controller.step(time, measured)
        self._count += 1
        return self._commands

    def _in_c(self, given: int, commands: int) -> NativeLaw | None:
        law = law_in_c(self._controller, given, commands)
        return law and law._replace(stride=self._n)


class Reporting:
    """Adds what the `reports` read from the controller, after each step, to its commands."""

    def __init__(self, controller: Controller, reports: Iterable[Report]) -> None:
        self._controller, self._reports = controller, list(reports)

    def reset(self) -> None:
        self._controller.reset()

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        controller = self._controller
        return [*controller.step(time, measured), *[float(report(controller)) for report in self._reports]]


class Timed:
    """Adds the wall-clock seconds of each step to the controller's commands."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def reset(self) -> None:
        self._controller.reset()

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        began = perf_counter()
        commands = self._controller.step(time, measured)
        seconds = perf_counter() - began
        is_sequence = hasattr(commands, "__iter__") and not isinstance(commands, Mapping | set | bytes)
        return [*commands, seconds] if is_sequence else commands  # anything else is for the loop to refuse
