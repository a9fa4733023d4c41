"""The controller `arx-mpc`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from plantloop.controllers import MpcSettings
from plantloop.controllers.mpc.arx import ArxMpc
from plantloop.controllers.mpc.law import Mpc
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Positive
from plantloop.harness.laws.mpc import LinearKeys
from plantloop.linear import LinearModel


class ArxMpcSpec(LinearKeys):
    """MPC on an ARX model, which needs no observer, and may be fitted anew as the run goes."""

    type: Literal["arx-mpc"]
    order: Annotated[int, Field(ge=1)] | None = None
    """How many past samples the model uses. By default, as many as make it exact."""
    forgetting: Annotated[Positive, Field(le=1)] | None = None
    """Go on fitting the model. The nearer this is to 1, the more slowly it follows the plant."""

    def _on(
        self, model: LinearModel, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> Mpc:
        wiring.pop("states", None)
        return ArxMpc(model, settings, order=self.order, forgetting=self.forgetting, **wiring)
