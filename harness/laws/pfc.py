import math
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from plantloop.controllers import Pfc
from plantloop.errors import InputError
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Limits, Positive, Source, Text
from plantloop.harness.formats.transfer_files import Transfers, TransferSpec
from plantloop.harness.laws.base import Law, LawSpec
from plantloop.harness.laws.modelled import read_model
from plantloop.harness.laws.shapes import RateLimits


def _transfer(value: Any) -> str | TransferSpec:
    return value if isinstance(value, str) else TransferSpec.model_validate(value)


class PfcSpec(LawSpec):
    """Predictive functional control of one output by one input."""

    type: Literal["pfc"]
    measure: Text
    setpoint: Source
    transfer: Annotated[
        str | TransferSpec, PlainValidator(_transfer, json_schema_input_type=str | TransferSpec)
    ]
    """Its internal model, or the path of a file from `plantloop identify --method steps`."""
    ratio: Positive = 3.0
    """The open loop's 90 % response time over the closed loop's, both without the delay."""
    reference: Literal["first-order", "butterworth"] = "butterworth"
    """The way in which the error should die away."""
    horizon: int | None = None
    """The samples until the error should meet its reference. By default, a third of the closed loop's time."""
    limits: Limits = (-math.inf, math.inf)
    """[lowest, highest] command."""
    rate_limits: RateLimits = (-math.inf, math.inf)
    """The fastest change per second, or [fastest fall, fastest rise]."""

    def build(self, sample: float, context: Context, where: Where) -> Law:
        if len(self.drive) != 1:
            raise where.at("drive").error(f"a PFC drives one signal, not {len(self.drive)}")
        with where.at("transfer").blaming():
            found = read_model(self.transfer, context) if isinstance(self.transfer, str) else self.transfer
            if not isinstance(found, Transfers | TransferSpec):
                raise InputError(
                    "a PFC needs transfer functions, not matrices: use plantloop identify --method steps"
                )
            model = (
                found.entry(self.measure, self.drive[0]) if isinstance(found, Transfers) else found.transfer()
            )
        pfc = Pfc(
            model, **self.settings_for(Pfc, sample=sample, initial=context.starts.get(self.drive[0], 0.0))
        )
        return Law(
            pfc, {"measure": [self.measure], "setpoint": [self.setpoint]}, {self.measure: self.setpoint}
        )
