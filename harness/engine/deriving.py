"""Signals that are expressions of what happens in a run, as stages of the loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from plantloop.harness.engine.evaluation import function_of
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.formats.expressions import Node


class _Evaluating:
    def __init__(self, tree: Node) -> None:
        self._names, self._function = tree.signals, np.errstate(all="ignore")(function_of(tree))

    def reset(self) -> None:
        """It has no memory."""

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        return (float(self._function(dict(zip(self._names, map(float, measured), strict=True)))),)


@dataclass(frozen=True)
class Derivation(Wiring):
    @property
    def title(self) -> str:
        return f"the expression of {self.name}"


def with_derived(controllers: Sequence[Wiring], trees: Mapping[str, Node]) -> list[Wiring]:
    """Each comes right after the last stage that it reads. `trees` has each after those that it uses."""
    stages = list(controllers)
    for name, tree in trees.items():
        after = max(
            (i + 1 for i, stage in enumerate(stages) if set(stage.drive) & set(tree.signals)), default=0
        )
        stages.insert(after, Derivation(_Evaluating(tree), tree.signals, [name], name))
    return stages
