"""A scenario's `audit`, `codegen` and `identify`, which only the commands of those names and `--compiled` read."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from plantloop.controllers.embedded.options import EmbeddedSolver, Precision
from plantloop.errors import unknown
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Names, Spec, Text
from plantloop.harness.laws.shapes import Each


class AuditSpec(Spec):
    allow: Names = []
    """The mutants that may survive: a kind such as chattering, a controller's name, or both, as in pid2.frozen."""


class CodegenSpec(Spec):
    name: Text = "controller"
    """It begins the name of every file, type and function."""
    precision: Precision = "double"
    solver: EmbeddedSolver | None = None
    """Of every MPC. By default it is osqp for one whose own solver is osqp, and otherwise cdal."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    iterations: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """The most that a solver may take in a sample."""
    controllers: Names | None = None
    """The names of the controllers to write, which must follow one another. By default, all."""

    def chosen(self, names: Sequence[str], where: Where) -> slice:
        for name in self.controllers or ():
            if name not in names:
                raise where.error(unknown("controller", name, names))
        positions = sorted({names.index(name) for name in self.controllers or names})
        if positions[-1] - positions[0] >= len(positions):
            raise where.error("they run as one step, so no other controller can lie between them")
        return slice(positions[0], positions[-1] + 1)


class IdentifySpec(Spec):
    inputs: Names = []
    """The model's inputs. By default, the plant's inputs that change."""
    measure: Names = []
    """The model's outputs, as their sensors read them. By default, those of the plant's own that change."""
    method: Literal["n4sid", "arx", "steps"] = "n4sid"
    """A state-space model from a rich excitation, or lags with dead time from step tests."""
    weights: Each = 1.0
    """How much each output counts, whatever its unit."""
    order: Annotated[int, Field(ge=1)] | None = None
    """The number of states or, for steps, of lags. By default it is chosen from the data."""
    delay: Annotated[int, Field(ge=0)] | None = None
    """How many samples late the inputs act. By default, as the plant's recipe says."""
