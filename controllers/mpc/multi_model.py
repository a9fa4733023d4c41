"""MPC on one linear model for each operating region, after section 5.6 of Urich's thesis.

We depart from it in running every region's observer at every sample. The one that takes over then already
explains the present outputs, so a switch brings no bump.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from plantloop.controllers.estimation.observers import Augmented, Belief, Observer
from plantloop.controllers.mpc.law import Mpc, Preview
from plantloop.controllers.mpc.settings import MpcSettings
from plantloop.errors import InputError, unknown
from plantloop.linear import Floats, LinearModel


class MultiModelMpc(Mpc):
    """The output named `schedule`, by default the first, chooses among the models.

    The rising `boundaries` lie between their regions, so there is one fewer. The MPC leaves a region when that
    output is beyond a boundary by more than `hysteresis`. After a step, `region` counts from 0.
    """

    def __init__(
        self,
        models: Sequence[LinearModel],
        boundaries: Sequence[float],
        settings: MpcSettings,
        *,
        schedule: str | None = None,
        hysteresis: float = 0.0,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        preview: Preview | None = None,
    ) -> None:
        if not models or len(boundaries) != len(models) - 1:
            raise InputError(f"{len(models)} models need one boundary fewer, not {len(boundaries)}")
        if not all(low < high for low, high in pairwise(boundaries)) or not hysteresis >= 0:
            raise InputError("the boundaries must rise, and the hysteresis cannot be negative")
        first = models[0]
        if any(model.delay != first.delay for model in models) and settings.delay is None:
            raise InputError("the models must have one delay")
        if settings.state == "plant" and any(model.states != first.states for model in models):
            raise InputError("to read the state from the plant, the models must have the same states")
        if schedule is not None and schedule not in first.outputs:
            raise InputError("schedule: it controls " + unknown("output", schedule, first.outputs))
        self._models = [
            model.select(first.inputs, first.outputs).discretize(settings.sample, settings.discretization)
            for model in models
        ]
        self.boundaries, self.hysteresis = list(boundaries), hysteresis
        self.schedule = first.outputs.index(schedule) if schedule else 0
        super().__init__(self._models[0], settings, drive, disturbances, initial, preview)

    def reset(self) -> None:
        super().reset()
        self.region = -1

    def bank(self) -> list[tuple[LinearModel, Observer]]:
        """Each model, with a new observer."""
        return [(own, Mpc._new_observer(self, own)) for own in self._models]

    def _new_observer(self, model: LinearModel) -> Observer:
        return _Bank(dict(self.bank()))

    def _new_model(self, time: float, states: Floats, inputs: Floats, outputs: Floats) -> LinearModel | None:
        value, slack = float(outputs[self.schedule]), self.hysteresis if self._model else 0.0
        lowest, highest = (bisect_right(self.boundaries, value + side) for side in (-slack, slack))
        if lowest <= self.region <= highest or not np.isfinite(value):
            return None
        self.region = min(max(self.region, lowest), highest)
        return self._models[self.region]


class _Bank:
    def __init__(self, observers: dict[LinearModel, Observer]) -> None:
        self._observers = observers

    def expected(self, states: Floats) -> Floats:
        return np.concatenate([observer.expected(states) for observer in self._observers.values()])

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        return {own: found.correct(own, states, inputs, outputs) for own, found in self._observers.items()}[
            model
        ]

    def augmented(self, model: LinearModel) -> Augmented:
        return self._observers[model].augmented(model)

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        for own, observer in self._observers.items():
            observer.predict(own, inputs)
