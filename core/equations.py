"""A plant's own equations, for a controller that optimises over them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from plantloop.linear import Floats


class Equations(NamedTuple):
    """A CasADi `function` of the time, the states, the unknowns of the algebraic loops, and the inputs.

    It gives the states' rates, the loops' residuals, and the outputs. The residuals are 0 at a solution, and change
    by about 1 when an unknown changes by its size, which is its typical magnitude. `unknowns` has their first values.
    """

    function: Any
    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Sequence[str]
    unknowns: Floats
    state_sizes: Floats
    unknown_sizes: Floats
    input_sizes: Floats
    output_sizes: Floats
