from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from plantloop.contracts import Controller
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Duration, Names, Spec, Text
from plantloop.harness.laws.wrappers import Reporting
from plantloop.harness.plants.fmu import PlantSpec


@dataclass(frozen=True)
class Law:
    """A controller, with the signals that it takes in order, under the key that names each.

    After its commands it gives `reports`, which become the signals <name>.<report>. `tracks` pairs each
    controlled signal with its set point, for the metrics.
    """

    controller: Controller
    reads: dict[str, Sequence[str | float]]
    reports: Sequence[str] = ()
    tracks: dict[str, str | float] = field(default_factory=dict)

    @property
    def bare(self) -> Controller:
        """The controller without what reads its reports."""
        return self.controller.controller if isinstance(self.controller, Reporting) else self.controller


class LawSpec(Spec):
    type: str
    name: Text | None = None
    """What messages call it, and the prefix of the signals that it reports."""
    drive: Names
    """The signals that it sets: inputs of the plant, or set points of other controllers."""
    sample: Duration | None = None
    """Its own sample time, a whole multiple of the scenario's."""

    @property
    def default_name(self) -> str:
        return self.type

    @property
    def takes_a_model(self) -> bool:
        """Whether it is designed on the equations of a plant."""
        return False

    def designed_for(self, plant: PlantSpec) -> Self:
        """As it is if this plant stands where the case's own does."""
        return self

    @abstractmethod
    def build(self, sample: float, context: Context, where: Where) -> Law: ...
