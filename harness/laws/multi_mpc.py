from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import model_validator

from plantloop.controllers import MpcSettings, MultiModelMpc
from plantloop.controllers.mpc.law import Mpc
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Limit, Number, Spec, Text, refusal
from plantloop.harness.laws.modelled import GivenMatrices
from plantloop.harness.laws.mpc import MpcSpec
from plantloop.harness.laws.wrappers import Report


class Region(Spec):
    matrices: GivenMatrices
    """Its model: A, B, C and D, or the path of a file from `plantloop identify` or `plantloop linearize`."""
    above: Number | None = None
    """Its lower boundary. The lowest region has none."""


class MultiMpcSpec(MpcSpec):
    """MPC on a model for each region of one output."""

    type: Literal["multi-mpc"]
    regions: list[Region]
    """From the lowest to the highest."""
    schedule: Text | None = None
    """The signal in measure that chooses the region. By default, the first."""
    hysteresis: Limit = 0.0
    """How far beyond a boundary that signal must be for the region to change."""

    @model_validator(mode="after")
    def _regions_are_in_order(self) -> Self:
        if self.model:
            raise refusal("each region has its own matrices, so there is nothing to linearise", "model")
        if not self.regions:
            raise refusal("it needs at least one region", "regions")
        for i, region in enumerate(self.regions):
            below = self.regions[i - 1].above if i > 1 else None
            if (region.above is None) != (i == 0) or (below is not None and not (region.above or 0) > below):
                raise refusal(
                    "list the regions from the lowest up, each but the first with a higher above",
                    "regions",
                    i,
                )
        return self

    @property
    def takes_a_model(self) -> bool:
        return False

    def _reports(self) -> dict[str, Report]:
        return super()._reports() | {"region": lambda mpc: mpc.region + 1}

    def _mpc(
        self, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> tuple[Mpc, Sequence[str]]:
        models = [
            self._linear(region.matrices, context, where.at("regions", i, "matrices"))
            for i, region in enumerate(self.regions)
        ]
        boundaries = [region.above for region in self.regions if region.above is not None]
        mpc = MultiModelMpc(
            models, boundaries, settings, schedule=self.schedule, hysteresis=self.hysteresis, **wiring
        )
        return mpc, models[0].states
