"""What the laws that work on a model share: where that model comes from."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from plantloop.contracts import Linearizable
from plantloop.harness.engine.context import Context, PlantSource
from plantloop.harness.formats import model_files
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.linear_files import Matrices
from plantloop.harness.formats.spec import Names, Sources, refusal
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.laws.base import LawSpec
from plantloop.harness.plants import source_of
from plantloop.harness.plants.keys import PlantSpec
from plantloop.linear import LinearModel


def _matrices(value: Any) -> str | Matrices | Transfers:
    if isinstance(value, str):
        return value
    return (Transfers if isinstance(value, dict) and "transfers" in value else Matrices).model_validate(value)


GivenMatrices = Annotated[
    str | Matrices | Transfers, PlainValidator(_matrices, json_schema_input_type=str | Matrices | Transfers)
]


def read_model(given: str | Matrices | Transfers, context: Context) -> Matrices | Transfers:
    return model_files.read_model(path_from(context.folder, given)) if isinstance(given, str) else given


class ModelledSpec(LawSpec):
    measure: Names
    """The controlled outputs."""
    setpoint: Sources
    """A signal or number for each."""
    model: PlantSpec | None = None
    """The model to linearise, if it is not the plant itself."""

    @model_validator(mode="before")
    @classmethod
    def _takes_no_rates(cls, data: Any) -> Any:
        if isinstance(data, dict) and "rate_limits" in data:
            raise refusal(
                "this type takes move_limits instead: the largest change in a sample", "rate_limits"
            )
        return data

    @model_validator(mode="after")
    def _has_a_set_point_for_each(self) -> Self:
        if len(self.setpoint) != len(self.measure):
            raise refusal(f"expected one for each of the {len(self.measure)} signals in measure", "setpoint")
        return self

    @property
    def takes_a_model(self) -> bool:
        return not getattr(self, "matrices", None)

    def designed_for(self, plant: PlantSpec) -> Self:
        return self.model_copy(update={"model": self.model or plant})

    def _source(self, context: Context, where: Where) -> PlantSource:
        source = context.plant
        if self.model:
            driven = [
                *self.drive,
                *getattr(self, "disturbances", ()),
                *(variable.name for variable in source.inputs),
            ]
            source = source_of(self.model, context.site(where.at("model"))).under_names(driven)
        return source

    def _equations(self, outputs: Sequence[str], context: Context, where: Where) -> Linearizable:
        return self._model_of(self._source(context, where), outputs, context)

    def _model_of(self, source: PlantSource, outputs: Sequence[str], context: Context) -> Linearizable:
        context.hashes |= {name: found for name, found in source.hashes.items() if name not in context.hashes}
        context.routes = {**source.routes, **context.routes}
        clock = context.clock
        return context.cleanup.enter_context(
            source.model(outputs, clock.start, context.starts, self.sample or clock.sample)
        )

    def _given(
        self,
        given: str | Matrices | Transfers,
        inputs: Sequence[str],
        outputs: Sequence[str],
        context: Context,
    ) -> tuple[LinearModel, bool]:
        """The model, and whether it names its states."""
        found = read_model(given, context)
        if isinstance(found, Transfers):
            return found.model().discretize(self.sample or context.clock.sample).select(
                inputs, outputs
            ).linked(), False
        model, cycles = found.model(inputs, outputs).select(inputs, outputs), context.plant.cycles
        if cycles and found.delay is None and self.sample in (None, 1):
            model = model.changed(delay=cycles.recipe.delay)
        return model, found.states is not None
