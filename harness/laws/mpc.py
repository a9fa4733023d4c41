from abc import abstractmethod
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from plantloop.controllers import LinearMpc, MpcSettings, SuccessiveMpc
from plantloop.controllers.mpc.law import Mpc
from plantloop.controllers.mpc.settings import Solver
from plantloop.errors import InputError
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.linear_files import Matrices, linearize_at
from plantloop.harness.formats.spec import Names, Number, Positive, Seconds, clock_time, refusal
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.modelled import GivenMatrices, ModelledSpec
from plantloop.harness.laws.shapes import Each, EachOrNone, MoveLimits, Pairs
from plantloop.harness.laws.wrappers import Report
from plantloop.harness.plants.described import DescribedSource
from plantloop.linear import Floats, LinearModel


def _schedule(value: Any) -> int | list[float]:
    if isinstance(value, list):
        return [clock_time(item) for item in value]
    if not isinstance(value, int) or isinstance(value, bool) or value < 1:
        raise refusal("expected a number of samples, or a list of times")
    return value


class MpcSpec(ModelledSpec):
    disturbances: Names = []
    """Inputs of the plant that the MPC measures but does not drive."""
    preview: bool = False
    """Let it see the set points ahead. They must be signals or numbers."""
    horizon: int
    """The number of samples that it predicts."""
    control_horizon: int | None = None
    """The number of samples in which it may move. By default it is the horizon."""
    output_weights: Each | None = None
    """On the squared errors. The default is 1."""
    move_weights: Each | None = None
    """On the squared changes of the commands. The default is 0.1."""
    input_weights: Each | None = None
    """On the squared distances of the commands from nominal_inputs. The default is 0."""
    nominal_inputs: Each | None = None
    """By default, the start values of the driven inputs."""
    limits: Pairs | None = None
    """[lowest, highest] for all commands, or a list with a pair for each."""
    move_limits: MoveLimits | None = None
    """The largest change in a sample, or pairs as for limits."""
    output_limits: Pairs | None = None
    """Pairs for the outputs. They are hard unless soft_limits is given."""
    soft_limits: EachOrNone | None = None
    """The weight on the squared excess over output_limits. In a list, null keeps an output's limits hard."""
    state: Literal["estimated", "plant"] | None = None
    """Whether the state is estimated from the measurements (the default), or read from the plant."""
    offset_free: bool | None = None
    """Estimate constant disturbances, so that a wrong model leaves no steady error. The default is true."""
    measurement_noise: Each | None = None
    """For the estimator: the standard deviation of each measurement."""
    disturbance_noise: Each | None = None
    """For the estimator: how far disturbances move each output in a sample."""
    discretization: Literal["exact", "euler"] | None = None
    """The default is exact."""
    solver: Solver | None = None
    """daqp (the default) solves the condensed problem, osqp the sparse one, and cdal works on the model itself."""
    tolerance: Positive | None = None
    """The solver's own."""
    iterations: Annotated[int, Field(ge=1)] | None = None
    """The most that the solver may take in a sample. For cdal they are sweeps."""
    deadline: Seconds | None = None
    """The wall-clock time after which a solve is late, and its answer is not used."""
    delay: Annotated[int, Field(ge=0)] | None = None
    """How many samples late its inputs act. By default, as its model says, or else the plant's recipe."""
    dead_band: EachOrNone | None = None
    """It rests while each output is this near its set point. In a list, null leaves an output out."""

    @property
    def default_name(self) -> str:
        return "mpc"

    @abstractmethod
    def _mpc(
        self, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> tuple[Mpc, Sequence[str]]:
        """The controller, and the names of its model's states."""

    def build(self, sample: float, context: Context, where: Where) -> Law:
        initial = [context.starts.get(name, 0.0) for name in self.drive]
        nominal = initial if self.nominal_inputs is None else self.nominal_inputs
        settings = MpcSettings(**self.settings_for(MpcSettings, sample=sample, nominal_inputs=nominal))
        mpc, states = self._mpc(
            settings, context, where, drive=self.drive, disturbances=self.disturbances, initial=initial
        )
        if self.preview:
            mpc.preview = self._ahead(self.setpoint, sample, mpc.delay, context, where.at("setpoint"))
        reads: dict[str, Sequence[str | float]] = {
            "measure": self.measure,
            "setpoint": self.setpoint,
            "disturbances": self.disturbances,
        }
        reads["state"] = states if settings.state == "plant" else []
        readable = {*context.plant.others, *(variable.name for variable in context.plant.outputs)}
        hidden = [name for name in reads["state"] if name not in readable]
        if hidden and self.takes_a_model and not self.model and isinstance(context.plant, DescribedSource):
            raise where.at("state").error(
                f'the plant does not show its state "{hidden[0]}". Let the MPC estimate the state, or give the plant '
                "as matrices, or as a class with states, read_states() and move_to(states)."
            )
        return Law(mpc, reads, dict(zip(self.measure, self.setpoint, strict=True)), self._reports())

    def _reports(self) -> dict[str, Report]:
        reports: dict[str, Report] = {"status": attrgetter("status"), "stage_cost": attrgetter("stage_cost")}
        return reports if self.dead_band is None else reports | {"resting": attrgetter("is_resting")}

    def _linear(self, given: str | Matrices | Transfers, context: Context, where: Where) -> LinearModel:
        with where.blaming():
            model, names_states = self._given(given, self.drive + self.disturbances, self.measure, context)
            if self.state == "plant" and not names_states:
                raise InputError("to read the state from the plant, name its variables under states")
        return model

    def _ahead(
        self, sources: Sequence[str | float], sample: float, delay: int, context: Context, where: Where
    ) -> Callable[[float], Floats]:
        clock = context.clock
        stride = round(sample / clock.sample)
        reach = stride * self.horizon + 1
        times = clock.ticks(clock.count + reach + stride * delay)
        table = np.empty((len(times), len(sources)))
        for j, source in enumerate(sources):
            signal = context.signals.get(source) if isinstance(source, str) else source
            if signal is None:
                raise where.error(f'"{source}" is not under signals, so it cannot be previewed')
            table[:, j] = signal(times) if callable(signal) else signal

        def preview(time: float) -> Floats:
            now = round((time - clock.start) / clock.sample)
            return table[now : now + reach : stride]

        return preview


class LinearKeys(MpcSpec):
    matrices: GivenMatrices | None = None
    """A, B, C and D, or the path of a file from `plantloop linearize` or `plantloop identify`."""
    point: dict[str, Number] = {}
    """The states and inputs at which to linearise, where they differ from those at the start."""

    def _mpc(
        self, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> tuple[Mpc, Sequence[str]]:
        if self.matrices is None:
            source = self._equations(self.measure, context, where)
            with where.at("point" if self.point else "type").blaming():
                model = linearize_at(source, context.clock.start, self.point)
            states = [variable.start for variable in source.states]
            return self._on(model, settings, context, where, states=states, **wiring), model.states
        if self.model or self.point:
            raise where.at("matrices").error(
                "with matrices there is nothing to linearise: remove model and point"
            )
        model = self._linear(self.matrices, context, where.at("matrices"))
        return self._on(model, settings, context, where, **wiring), model.states

    def _on(
        self, model: LinearModel, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> Mpc:
        return LinearMpc(model, settings, **wiring)


class LinearMpcSpec(LinearKeys):
    """MPC on given matrices, or on the plant linearised once."""

    type: Literal["linear-mpc"]


class SuccessiveMpcSpec(MpcSpec):
    """MPC on the plant's model, linearised again as it moves."""

    type: Literal["sl-mpc"]
    relinearize: Annotated[
        int | list[float], PlainValidator(_schedule, json_schema_input_type=int | list[float | str])
    ] = 1
    """Every so many samples, or at the times in a list."""

    def _mpc(
        self, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> tuple[Mpc, Sequence[str]]:
        model = self._equations(self.measure, context, where)
        mpc = SuccessiveMpc(model, settings, relinearize=self.relinearize, **wiring)
        return mpc, [variable.name for variable in model.states]
