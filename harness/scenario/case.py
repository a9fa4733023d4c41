"""One case of a scenario: its keys, and what is known of it once it is loaded."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from plantloop.cyclic import CYCLES
from plantloop.harness.engine.clock import Clock
from plantloop.harness.faults import AnyFault
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import (
    Duration,
    Limits,
    Names,
    Seconds,
    Spec,
    Text,
    Time,
    deferred,
    refusal,
)
from plantloop.harness.formats.time_unit import is_cyclic, span
from plantloop.harness.judging.baselines import AnyTolerance
from plantloop.harness.judging.doubts import Allowed
from plantloop.harness.judging.totals import Total
from plantloop.harness.laws import AnyLaw
from plantloop.harness.laws.mutants import Mutant
from plantloop.harness.plants.keys import AnyConnection, PlantSpec
from plantloop.harness.requirements import AnyRequirement
from plantloop.harness.requirements.base import Probe
from plantloop.harness.scenario.command_keys import AuditSpec, CodegenSpec, IdentifySpec
from plantloop.harness.scenario.setup import Setup
from plantloop.harness.signals import AnySignal

if TYPE_CHECKING:
    from plantloop.harness.plants.recipe import CycleSpec
    from plantloop.harness.scenario.study_keys import CalibrateSpec, OptimizeSpec, SweepSpec
else:
    CycleSpec = deferred("plantloop.harness.plants", "recipe:CycleSpec")
    SweepSpec, OptimizeSpec, CalibrateSpec = (
        deferred(__package__, f"study_keys:{kind}Spec") for kind in ("Sweep", "Optimize", "Calibrate")
    )


def _usual(kind: type[Spec]) -> Any:
    """A default that every case shares, since Pydantic would otherwise copy it for each."""
    return Field(default_factory=cache(kind.model_construct))


class NominalSpec(Spec):
    plant: PlantSpec | None = None
    """By default, the case's own."""
    signals: dict[str, AnySignal] | None = None
    """By default, the case's own. Their first values set the point at which the plant is linearised."""


class CaseSpec(Spec):
    """A plant in closed loop with controllers, and what the run must show."""

    description: Text | None = None
    """What the scenario tests."""
    folder: Text | None = None
    """The folder that this file's paths start from, if not its own."""
    plant: PlantSpec | None = None
    plants: dict[str, PlantSpec] = {}
    """Coupled plants by name, instead of one plant. Their signals are named like a.x."""
    connections: dict[str, AnyConnection] = {}
    """The source of each connected input, as in b.x: a.x, or b.x: {from: a.x, delayed: true}."""
    sample: Duration
    """Seconds, or a time such as "30 s", "5 min" or "2 h". With "cycle", all times count cycles."""
    duration: Duration
    cycle: CycleSpec | None = None
    start: Time = 0.0
    """The time at which the run begins."""
    timeout: Seconds | None = None
    """The wall-clock time after which the run is an error."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of everything random."""
    ready: dict[str, Limits] = {}
    """The range that each of these outputs must be in at the start. A rig waits for that, in its safe state."""
    signals: dict[str, AnySignal] = {}
    """Set points and disturbances. One named like a plant input drives that input."""
    controllers: list[AnyLaw] = []
    """They run in this order at each sample."""
    faults: list[AnyFault] = []
    """On sensors and actuators. Several on one signal act in this order."""
    requirements: list[AnyRequirement] = []
    totals: list[Total] = []
    """Rates to add up over the run, as metrics."""
    baseline: dict[str, AnyTolerance] = {}
    """The signals to compare with an accepted run, each with its tolerance."""
    allow: Allowed = []
    """The doubts that do not fail the run."""
    nominal: NominalSpec | None = None
    """What a controller that takes its model from the plant is designed for, if not this case itself."""
    record: Names | None = None
    """The signals to keep, if not every input, output, signal and command. Any plant variable may be named."""
    identify: IdentifySpec = _usual(IdentifySpec)
    """What `plantloop identify` fits to the run."""
    codegen: CodegenSpec = _usual(CodegenSpec)
    """What `plantloop codegen` writes, and `--compiled` runs."""
    audit: AuditSpec = _usual(AuditSpec)
    """What `plantloop audit` lets pass."""
    sweep: SweepSpec | None = None
    """What `plantloop sweep` varies."""
    optimize: OptimizeSpec | None = None
    """What `plantloop optimize` varies, and to what end."""
    calibrate: CalibrateSpec | None = None
    """What `plantloop calibrate` fits, and to which data."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.plant and (self.plants or self.connections):
            raise refusal("plants and connections take the place of plant: remove one or the other", "plant")
        if not self.plant and not self.plants:
            raise refusal('the key "plant" is missing')
        if self.cycle and not is_cyclic():
            raise refusal("a plant with a recipe is sampled once a cycle: write  sample: cycle", "sample")
        if is_cyclic() and self.sample != 1:
            raise refusal(
                "a cyclic plant is sampled at every cycle. Give a controller its own sample", "sample"
            )
        if is_cyclic() and self.plants:
            raise refusal("coupled plants cannot be cyclic", "plants")
        if self.sample > self.duration:
            raise refusal(f"the sample time is longer than the whole run of {span(self.duration)}", "sample")
        names = [total.name or total.signal for total in self.totals]
        if twice := [i for i, name in enumerate(names) if name in names[:i]]:
            raise refusal(f'there is a total "{names[twice[0]]}" already. Give it a name', "totals", twice[0])
        for name in self.plants:
            if not re.fullmatch(r"[\w-]+", name):
                raise refusal(
                    "a plant's name begins its signals' names, so use letters, digits, - and _",
                    "plants",
                    name,
                )
        return self


class Probing(NamedTuple):
    """A run that gets a `share` of the probe's step at the row `first`, and whose signals are held from `end`."""

    probe: Probe
    share: float
    first: int
    end: float


@dataclass(frozen=True)
class Case:
    """One run of a scenario. Its `name` is None if the scenario has no cases. `data` is `spec` as it was written.

    `strays` are the signals that no case of the file refers to, each with whether an override or a study set it.
    `lost` is what it drops of its file's keys without saying so, and `overrides` are all that it was loaded with.
    `untuned` are signals that only hide a tunable parameter of their name, and do not set it.
    In an audit it has a `mutant`, and while a margin is measured it is `probing`.
    """

    name: str | None
    spec: CaseSpec
    where: Where
    clock: Clock
    folder: Path
    data: dict[str, Any] = field(repr=False)
    strays: dict[str, bool]
    lost: Sequence[str]
    overrides: Mapping[str, Any]
    is_strict_file: bool
    untuned: Sequence[str] = ()
    mutant: Mutant | None = None
    setup: Setup = field(default_factory=Setup)
    probing: Probing | None = None

    @property
    def is_strict(self) -> bool:
        """Whether a doubt fails it."""
        return self.is_strict_file or self.setup.is_strict or self.has_plc

    @property
    def has_plc(self) -> bool:
        return any(law.is_real_time for law in self.spec.controllers)

    @property
    def keeps_time(self) -> bool:
        return self.setup.keeps_time or self.has_plc

    @property
    def has_python(self) -> bool:
        """Whether it runs a user's own Python."""
        return any(law.type == "python" for law in self.spec.controllers) or any(
            plant.python is not None for plant in self.plants
        )

    @property
    def has_own_code(self) -> bool:
        """Whether it runs a user's Python, C or program."""
        return self.has_python or any(law.type in ("c", "process") for law in self.spec.controllers)

    @property
    def has_python_plant(self) -> bool:
        return any(
            plant and plant.python is not None for plant in (self.spec.plant, *self.spec.plants.values())
        )

    @property
    def has_object_for_plant(self) -> bool:
        """Whether a program has put one in the place of the plant that the scenario was written for."""
        plant, is_overridden = self.spec.plant, self.where.at("plant").is_overridden
        return bool(is_overridden and plant and not isinstance(plant.python, str | None))

    @property
    def plants(self) -> list[PlantSpec]:
        """Its own, and those that its controllers are designed on."""
        spec, models = self.spec, (getattr(law, "model", None) for law in self.spec.controllers)
        found = (spec.plant, *spec.plants.values(), spec.nominal and spec.nominal.plant, *models)
        return [plant for plant in found if isinstance(plant, PlantSpec)]

    @property
    def is_cyclic(self) -> bool:
        return self.clock.unit == CYCLES

    @property
    def timeout(self) -> float | None:
        """A scenario's own is meant for a simulation at full speed."""
        return None if self.keeps_time else self.spec.timeout

    def with_half_step(self) -> "Case":
        def halved(plant: PlantSpec) -> PlantSpec:
            if self.is_cyclic and not plant.step:
                raise self.where.at("plant").error("to halve a cyclic plant's step, give it a step")
            longest = plant.step or self.spec.sample
            if plant.ssp and not self.spec.plants:
                from plantloop.harness.plants.ssp import exchange_step, system_of

                with self.where.at("plant", "ssp").blaming():
                    longest = exchange_step(plant, system_of(plant, self.folder), self.spec.sample)
            is_own = self.spec.plants or self.is_cyclic
            return plant.model_copy(
                update={"step": (longest if is_own else min(longest, self.spec.sample)) / 2}
            )

        plants = {name: halved(plant) for name, plant in self.spec.plants.items()}
        changes = {"plant": self.spec.plant and halved(self.spec.plant), "plants": plants}
        return replace(self, spec=self.spec.model_copy(update=changes))
