from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from plantloop.contracts import Linearizable
from plantloop.controllers import Lqr
from plantloop.errors import InputError
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Duration, Names, Number, as_list, refusal
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.modelled import GivenMatrices, ModelledSpec, read_model
from plantloop.harness.laws.shapes import Each, MoveLimits, Pairs
from plantloop.linear import LinearModel
from plantloop.trimming import trim

_MOST_POINTS = 20


class LqrSpec(ModelledSpec):
    """State feedback from an observer, designed at the operating point nearest to the set points."""

    type: Literal["lqr"]
    sensors: Names = []
    """More outputs, which only feed the observer."""
    points: list[
        Annotated[list[Number], BeforeValidator(as_list, json_schema_input_type=float | list[float])]
    ] = []
    """The values of measure at which to trim the plant. By default, the levels that the set points take."""
    matrices: Annotated[list[GivenMatrices], BeforeValidator(as_list, json_schema_input_type=Any)] = []
    """Instead, a model for each operating point, or the path of a file from `plantloop trim`."""
    output_weights: Each | None = None
    """On the squared errors. The default is 1."""
    input_weights: Each | None = None
    """On the squared distances of the commands from their steady values. The default is 1."""
    integral_weights: Each | None = None
    """On the squared time integrals of the errors. The default is 0, which leaves integral action out."""
    observer: Literal["kalman", "luenberger"] = "kalman"
    observer_time: Duration | None = None
    """For luenberger: the longest time constant of the estimate's error."""
    measurement_noise: Each | None = None
    """For kalman: the standard deviation of each of measure and sensors."""
    input_noise: Each | None = None
    """For kalman: that of the disturbances on each input."""
    limits: Pairs | None = None
    """[lowest, highest] for all commands, or a list with a pair for each."""
    move_limits: MoveLimits | None = None
    """The largest change in a sample, or pairs as for limits."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        is_placed, has_noise = self.observer == "luenberger", self.measurement_noise or self.input_noise
        if self.observer_time and not is_placed:
            raise refusal("it goes with  observer: luenberger", "observer_time")
        if is_placed and (has_noise or not self.observer_time):
            raise refusal("luenberger needs an observer_time, and only kalman takes noises", "observer")
        if self.matrices and (self.points or self.model):
            raise refusal("with matrices there is nothing to trim: remove points and model", "matrices")
        for i, point in enumerate(self.points):
            if len(point) != len(self.measure):
                raise refusal(
                    f"expected a value for each of the {len(self.measure)} signals in measure", "points", i
                )
        return self

    def build(self, sample: float, context: Context, where: Where) -> Law:
        outputs, states = self.measure + self.sensors, None
        if self.matrices:
            with where.at("matrices").blaming():
                found = [read_model(given, context) for given in self.matrices]
                if len(found) > 1 and any(isinstance(given, Transfers) for given in found):
                    raise InputError("transfer matrices share no states, so give one, or trim the plant")
                models = [self._given(given, self.drive, outputs, context)[0] for given in found]
        else:
            equations = self._equations(outputs, context, where)
            models = self._trimmed(equations, context, where)
            states = [state.start for state in equations.states]
        initial = [context.starts.get(name, 0.0) for name in self.drive]
        lqr = Lqr(
            models,
            **self.settings_for(
                Lqr, sample=sample, controlled=len(self.measure), initial=initial, states=states
            ),
        )
        reads: dict[str, Sequence[str | float]] = {
            "measure": self.measure,
            "sensors": self.sensors,
            "setpoint": self.setpoint,
        }
        tracks = dict(zip(self.measure, self.setpoint, strict=True))
        return Law(lqr, reads, tracks, {"point": lambda lqr: lqr.point + 1})

    def _trimmed(self, equations: Linearizable, context: Context, where: Where) -> list[LinearModel]:
        models = []
        for i, point in enumerate(self.points or self._levels(context, where)):
            with (where.at("points", i) if self.points else where.at("setpoint")).blaming():
                model = trim(
                    equations,
                    dict(zip(self.measure, point, strict=True)),
                    self.drive,
                    time=context.clock.start,
                )
            models.append(model.select(self.drive, model.outputs))
        return models

    def _levels(self, context: Context, where: Where) -> list[list[float]]:
        signals = [
            context.signals.get(source) if isinstance(source, str) else source for source in self.setpoint
        ]
        if all(signal is not None for signal in signals):
            times = context.clock.times
            columns = [
                np.broadcast_to(np.asarray(signal(times) if callable(signal) else signal), times.shape)
                for signal in signals
            ]
            table = np.column_stack(columns)
            if len(firsts := np.unique(table, axis=0, return_index=True)[1]) <= _MOST_POINTS:
                return list(table[np.sort(firsts)].tolist())
        raise where.at("setpoint").error(
            "it does not keep to a few known levels, so list the operating points under points"
        )
