"""A scenario's `identify`: which of its signals to fit a model to."""

from typing import Annotated, Literal

from pydantic import Field

from plantloop.harness.formats.spec import Names, Spec
from plantloop.harness.laws.shapes import Each


class IdentifySpec(Spec):
    inputs: Names = []
    """The model's inputs. By default, the plant's inputs that change."""
    measure: Names = []
    """The model's outputs, as their sensors read them. By default, those of the plant's own that change."""
    method: Literal["n4sid", "steps"] = "n4sid"
    """A state-space model from a rich excitation, or lags with dead time from step tests."""
    weights: Each = 1.0
    """How much each output counts, whatever its unit."""
    order: Annotated[int, Field(ge=1)] | None = None
    """The number of states or, for steps, of lags. By default it is chosen from the data."""
    delay: Annotated[int, Field(ge=0)] | None = None
    """How many samples late the inputs act. By default, as the plant's recipe says."""
