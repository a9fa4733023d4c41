from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from inspect import signature
from typing import Any, ClassVar, Self

from plantloop.contracts import Controller
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Duration, Names, Spec, Text
from plantloop.harness.laws.wrappers import Report
from plantloop.harness.plants.keys import PlantSpec


@dataclass(frozen=True)
class Law:
    """A controller, with the signals that it takes in order, under the key that names each.

    What each of its `reports` reads from it after a step becomes the signal <name>.<report>. `tracks` pairs each
    controlled signal with its set point, for the metrics.
    """

    controller: Controller
    reads: dict[str, Sequence[str | float]]
    tracks: dict[str, str | float] = field(default_factory=dict)
    reports: Mapping[str, Report] = field(default_factory=dict)


class LawSpec(Spec):
    type: str
    name: Text | None = None
    """What messages call it, and the prefix of the signals that it reports."""
    drive: Names
    """The signals that it sets: inputs of the plant, or set points of other controllers."""
    sample: Duration | None = None
    """Its own sample time, a whole multiple of the scenario's."""

    is_real_time: ClassVar[bool] = (
        False  # whether it runs by a clock of its own, which the plant must keep to
    )

    @property
    def leaves_a_trace(self) -> bool:
        """Whether it starts a program or a thread, so that a later run must not share its process."""
        return self.is_real_time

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

    def settings_for(self, kind: Callable[..., object], **more: Any) -> dict[str, Any]:
        """Those of its keys that have a value and that this class takes, with `more` over them."""
        taken = _parameters_of(kind)
        return {key: value for key, value in vars(self).items() if key in taken and value is not None} | more

    @abstractmethod
    def build(self, sample: float, context: Context, where: Where) -> Law: ...


@cache
def _parameters_of(kind: Callable[..., object]) -> frozenset[str]:
    return frozenset(signature(kind).parameters)


def names_of(specs: Sequence[LawSpec]) -> list[str]:
    """Those that would share a name by default are numbered by their places."""
    repeats = Counter(spec.name or spec.default_name for spec in specs)
    return [
        spec.name or spec.default_name + (str(i + 1) if repeats[spec.default_name] > 1 else "")
        for i, spec in enumerate(specs)
    ]
