"""A controller made wrong from outside, for an audit. So it works on a controller of any type."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from plantloop.contracts import Controller, Variable
from plantloop.harness.engine.context import Context
from plantloop.harness.laws.base import LawSpec

Kind = Literal["unchanged", "frozen", "reversed", "chattering", "weaker", "stronger", "delayed", "biased"]
GROSS: tuple[Kind, ...] = ("frozen", "reversed", "chattering")


class Mutant(NamedTuple):
    """Of the controller at this position. `size` is a share, a number of its samples, or the offset of a `sensor`.

    A command's start is its first value if `from_first`, or else the start value of the input that it drives.
    `shakes` has the amplitude with which each command chatters.
    """

    controller: int = -1
    kind: Kind = "unchanged"
    size: float = 0.0
    from_first: bool = True
    shakes: Sequence[float] = ()
    sensor: str = ""


def mutated(
    controller: Controller, mutant: Mutant, spec: LawSpec, measure: Sequence[str | float], context: Context
) -> "Mutated":
    """Within the ranges that the plant declares, and the controller's own `limits` if it has that key."""
    inputs = {variable.name: variable for variable in context.plant.inputs}
    own = np.broadcast_to(
        getattr(spec, "limits", None) or (-math.inf, math.inf), (len(spec.drive), 2)
    ).tolist()
    driven = [inputs.get(name, Variable(name)) for name in spec.drive]
    limits = [(max(low, v.min), min(high, v.max)) for v, (low, high) in zip(driven, own, strict=True)]
    return Mutated(
        controller, mutant, measure, [v.start if v.name in inputs else None for v in driven], limits
    )


class Mutated:
    """`starts` has None for a command that has no start value. What the controller reports after its commands is kept.

    A wrong command stays within its `limits`, since a requirement that only watches those tests no control.
    """

    def __init__(
        self,
        controller: Controller,
        mutant: Mutant,
        measure: Sequence[str | float],
        starts: Sequence[float | None],
        limits: Sequence[tuple[float, float]],
    ) -> None:
        self._controller, self._mutant, self._given, self._limits = controller, mutant, starts, limits
        self._offsets = [
            mutant.size if mutant.kind == "biased" and name == mutant.sensor else 0 for name in measure
        ]
        gains = {"frozen": 0.0, "reversed": -1.0, "weaker": 1 - mutant.size, "stronger": 1 + mutant.size}
        self._gain = gains.get(mutant.kind, 1.0)

    def reset(self) -> None:
        self._controller.reset()
        self._past: deque[Sequence[float]] = deque()
        self._starts: list[float] = []
        self._sign = 1

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        mutant = self._mutant
        if mutant.kind == "biased":
            return self._controller.step(
                time, [value + by for value, by in zip(measured, self._offsets, strict=True)]
            )
        given = list(self._controller.step(time, measured))
        commands, reports = given[: len(self._limits)], given[len(self._limits) :]
        if not self._starts:
            pairs = zip(commands, self._given, strict=True)
            self._starts = [first if mutant.from_first or start is None else start for first, start in pairs]
        if mutant.kind == "delayed":
            self._past.append(commands)
            return [*(self._past.popleft() if len(self._past) > mutant.size else self._starts), *reports]
        self._sign, wrong = -self._sign, []
        for i, (right, start, (low, high)) in enumerate(
            zip(commands, self._starts, self._limits, strict=True)
        ):
            value = start + self._gain * (right - start) if self._gain else start
            value += self._sign * mutant.shakes[i] if mutant.shakes else 0
            wrong.append(min(max(value, min(low, right, start)), max(high, right, start)))
        return [*wrong, *reports]
