"""Linearising any equations by central differences."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plantloop.contracts import Variable
from plantloop.errors import PlantError
from plantloop.linear import Floats, LinearModel

_DIFFERENCE = 6e-6  # the cube root of the machine epsilon, which is best for central differences


def slope(evaluate: Callable[[Floats], Floats], point: Floats, j: int, variable: Variable) -> Floats:
    """Along the j-th entry of the point. At an end of its range it looks only inwards, since a model may clip there."""
    step, value = _DIFFERENCE * max(abs(point[j]), variable.nominal or 1.0), point[j]
    above, below = point.copy(), point.copy()
    above[j] += 0 if value <= variable.max < value + step and variable.min <= value - step else step
    below[j] -= 0 if value - step < variable.min <= value and value + step <= variable.max else step
    return np.asarray((evaluate(above) - evaluate(below)) / (above[j] - below[j]))


def model_at(
    template: LinearModel, point: Floats, values: Floats, jacobian: Floats, name: str
) -> LinearModel:
    """The `values` are [drift; outputs] at the `point`, which is [states; inputs]."""
    if not (np.isfinite(jacobian).all() and np.isfinite(values).all()):
        raise PlantError(f"{name}: its equations or their slopes are not finite at this point")
    n = len(template.states)
    return template.changed(
        a=jacobian[:n, :n],
        b=jacobian[:n, n:],
        c=jacobian[n:, :n],
        d=jacobian[n:, n:],
        x0=point[:n],
        u0=point[n:],
        drift=values[:n],
        y0=values[n:],
    )


def template_of(*sides: Sequence[str], sample: float | None = None) -> LinearModel:
    """A model of zeros with these states, inputs and outputs."""
    states, inputs, outputs = sides
    n, m, p = map(len, sides)
    matrices = (np.zeros(shape) for shape in ((n, n), (n, m), (p, n)))
    return LinearModel(*matrices, sample=sample, states=states, inputs=inputs, outputs=outputs)


class Differenced:
    """`equations(time, states, inputs)` gives [derivatives; outputs], or with a `sample` [next states; outputs]."""

    def __init__(
        self,
        name: str,
        equations: Callable[[float, Floats, Floats], Floats],
        states: Sequence[Variable],
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        sample: float | None,
    ) -> None:
        self._name, self._equations = name, equations
        self.states, self.inputs, self.outputs = states, inputs, outputs
        names = ([variable.name for variable in side] for side in (states, inputs, outputs))
        self._template = template_of(*names, sample=sample)

    def linearize(self, time: float, states: ArrayLike, inputs: ArrayLike) -> LinearModel:
        n, point = len(self.states), np.concatenate((states, inputs), dtype=float)

        def evaluate(at: Floats) -> Floats:
            return self._equations(time, at[:n].copy(), at[n:].copy())

        values, variables = evaluate(point), [*self.states, *self.inputs]
        columns = [slope(evaluate, point, j, variable) for j, variable in enumerate(variables)]
        if self._template.sample:
            values[:n] -= point[:n]
        jacobian = np.reshape(columns, (len(point), len(values))).T
        return model_at(self._template, point, values, jacobian, self._name)
