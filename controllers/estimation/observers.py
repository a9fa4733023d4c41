"""How an MPC learns the plant's state, and the constant disturbances that explain what its model cannot.

An observer works on a discrete model that may change at any sample. It keeps absolute states, and gives
disturbances as a `push` on the next state and a `bias` on the outputs.
"""

from typing import Literal, NamedTuple, Protocol

import numpy as np

from plantloop.linear import Floats, LinearModel, next_states, outputs_at


class Belief(NamedTuple):
    """A `kick` acts on the next state only."""

    states: Floats
    push: Floats
    bias: Floats
    kick: Floats | None = None


class Augmented(NamedTuple):
    """An observer on a fixed model, for generated code: A and C of the states and then the disturbances."""

    kind: Literal["read", "varying", "steady"]
    a: Floats
    c: Floats
    tables: dict[str, Floats]


class Observer(Protocol):
    def expected(self, states: Floats) -> Floats:
        """The best guess of the state before this sample's outputs are used: where to linearise."""

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        """Use the outputs, which were read while `inputs` were applied."""

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        """Move on a sample."""

    def augmented(self, model: LinearModel) -> Augmented:
        """As it is before its first sample."""


class ReadStates:
    """The state is read from the plant. To be offset-free, the last errors of prediction are taken to persist."""

    def __init__(self, states: int, outputs: int, *, offset_free: bool) -> None:
        self._offset_free = offset_free
        self._push, self._bias = np.zeros(states), np.zeros(outputs)
        self._predicted: Floats | None = None

    def expected(self, states: Floats) -> Floats:
        self._states = states
        return states

    def correct(self, model: LinearModel, states: Floats, inputs: Floats, outputs: Floats) -> Belief:
        if self._offset_free:
            if self._predicted is not None and np.isfinite(self._predicted.sum()):
                self._push = states - self._predicted
            self._bias = outputs - outputs_at(model, states, inputs)
        return Belief(states, self._push, self._bias)

    def predict(self, model: LinearModel, inputs: Floats) -> None:
        if self._offset_free:
            self._predicted = next_states(model, self._states, inputs)

    def augmented(self, model: LinearModel) -> Augmented:
        (p, n), tables = model.c.shape, {"x0": model.x0}
        if not self._offset_free:
            return Augmented("read", model.a, model.c, tables)
        a = np.eye(2 * n + p)
        a[:n, :n], a[:n, n : 2 * n] = model.a, np.eye(n)
        return Augmented("read", a, np.hstack((model.c, np.zeros((p, n)), np.eye(p))), tables)
