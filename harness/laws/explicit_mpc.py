import os
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from plantloop.controllers import Domain, ExplicitMpc, LinearMpc, MpcSettings
from plantloop.controllers.mpc.explicit import MOST_REGIONS
from plantloop.errors import InputError
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.partition_files import read_partition
from plantloop.harness.formats.spec import Spec, Text, refusal
from plantloop.harness.laws.mpc import LinearKeys
from plantloop.harness.laws.shapes import Each, Pairs
from plantloop.harness.laws.wrappers import Report
from plantloop.linear import LinearModel


class DomainSpec(Spec):
    outputs: Pairs
    """[lowest, highest] for all controlled outputs, or a list with a pair for each."""
    setpoints: Pairs | None = None
    """By default, as for the outputs."""
    commands: Pairs | None = None
    """By default, the MPC's limits."""
    changes: Each | None = None
    """The most that each state moves in a sample. By default, twice what the commands' whole range does."""


class ExplicitMpcSpec(LinearKeys):
    """A linear MPC that is solved in advance, and looks its answer up."""

    type: Literal["explicit-mpc"]
    domain: DomainSpec
    """The situations that it is solved for."""
    regions: Text | None = None
    """The path of a file from `plantloop regions`. Without one, it is solved for at the start of each run."""
    most_regions: Annotated[int, Field(ge=1, le=100_000)] = MOST_REGIONS
    """It refuses a solution with more."""
    fallback: Literal["solve", "clip"] = "solve"
    """Outside the domain it solves the QP online, or clips the situation to the domain."""

    @model_validator(mode="after")
    def _sees_no_future(self) -> Self:
        if self.preview:
            raise refusal("an explicit MPC takes the set points to stay as they are", "preview")
        return self

    def _reports(self) -> dict[str, Report]:
        return super()._reports() | {
            "region": lambda mpc: 0 if mpc.region is None else mpc.region + 1,
            "fell_back": lambda mpc: mpc.region is None and not mpc.is_resting,
        }

    def _on(
        self, model: LinearModel, settings: MpcSettings, context: Context, where: Where, **wiring: Any
    ) -> LinearMpc:
        with where.at("regions").blaming():
            path = path_from(context.folder, self.regions) if self.regions else None
            if path and not os.path.exists(path):  # noqa: PTH110
                raise InputError(
                    f"{path}: there is no such file. Write it with  plantloop regions SCENARIO -o FILE"
                )
            stored = path and read_partition(path, len(self.drive))
        options: dict[str, Any] = {
            "fallback": self.fallback,
            "most_regions": self.most_regions,
            "partition": stored,
        }
        return ExplicitMpc(model, settings, Domain(**dict(self.domain)), **options, **wiring)
