"""A scenario's `cycle`: a recipe, written there, in a file of its own, or shipped with the model."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from plantloop.errors import unknown
from plantloop.harness.engine.clock import Clock
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import (
    Format,
    Level,
    Names,
    Positive,
    Spec,
    Text,
    WaitSeconds,
    refusal,
    validate,
)
from plantloop.modelica import RECIPES
from plantloop.recipe import MOST_DELAY, MOST_POINTS, STATISTICS, Reading, Recipe, Step
from plantloop.steady import TOLERANCE


class StepSpec(Spec):
    name: Text
    duration: WaitSeconds
    """In seconds, until the input t_<name> says otherwise."""
    open: Names = []
    """The plant's inputs that are 1 in this step. Those that only other steps name are 0."""
    set: dict[str, Level] = {}
    """Other values of the plant's inputs in this step."""
    input: Text | None = None
    """Another name for the input that holds its duration. Steps may share one."""

    @model_validator(mode="after")
    def _says_each_once(self) -> Self:
        if both := [name for name in self.open if name in self.set]:
            raise refusal(f'"{both[0]}" is under open as well', "set", both[0])
        return self

    def step(self) -> Step:
        return Step(self.name, self.duration, dict.fromkeys(self.open, 1.0) | self.set, self.input)


class ReadingSpec(Spec):
    """A signal at the end of a step, or its mean, minimum or maximum over the cycle."""

    signal: Text | None = None
    end_of: Text | None = None
    """The step at whose end the signal is read."""
    mean: Text | None = None
    """The signal to average over the cycle's time."""
    min: Text | None = None
    max: Text | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        kinds = [kind for kind in ("signal", *STATISTICS) if getattr(self, kind)]
        if len(kinds) != 1 or bool(self.signal) != bool(self.end_of):
            raise refusal("expected {signal: NAME, end_of: STEP}, {mean: NAME}, {min: NAME} or {max: NAME}")
        return self

    def reading(self) -> Reading:
        if self.signal:
            return Reading(self.signal, self.end_of)
        return next(Reading(name, statistic=kind) for kind in STATISTICS if (name := getattr(self, kind)))


class RecipeSpec(Spec):
    format: Format = 1
    steps: list[StepSpec] = []
    """In the order in which they run."""
    outputs: dict[str, ReadingSpec] = {}
    """Per-cycle outputs, besides the plant's own at the end of the cycle."""
    delay: Annotated[int, Field(ge=0, le=MOST_DELAY)] = 0
    """How many cycles late new inputs take effect. A rig needs 1, for the controller to compute in."""
    points: Annotated[int, Field(ge=1, le=MOST_POINTS)] = 20
    """How often in each step a mean or a profile is read."""
    start: Literal["initial", "steady"] = "initial"
    """From the plant's own initial state, or from the cyclic steady state of the first inputs."""
    tolerance: Positive = TOLERANCE
    """The relative change of the outputs that counts as steady."""

    def recipe_at(self, where: Where) -> Recipe:
        readings = {name: output.reading() for name, output in self.outputs.items()}
        with where.blaming():
            return Recipe([step.step() for step in self.steps], readings, self.delay, self.points)


class CycleSpec(RecipeSpec):
    """The recipe of a cyclic plant. Keys that are given here replace those of the recipe file."""

    recipe: Text | None = None
    """The path of a file with the other keys. A shipped model has its own."""
    profiles: list[Annotated[int, Field(ge=0)]] = []
    """The cycles to record from within."""
    durations: dict[str, WaitSeconds] = {}
    """Other start values of the inputs that are durations, by name."""

    def recipe_at(self, where: Where) -> Recipe:
        recipe = super().recipe_at(where)
        steps = [
            replace(step, duration=self.durations.get(step.timer, step.duration)) for step in recipe.steps
        ]
        return replace(recipe, steps=steps)

    def completed(self, model: str, folder: Path, where: Where) -> tuple["CycleSpec", Where]:
        """With what it leaves to a file, and the place of whatever key that it then has."""
        if self.recipe:
            with where.at("recipe").blaming():
                data, origin = document.read(path_from(folder, self.recipe))
        elif model in RECIPES:
            data, origin = document.read(RECIPES[model])
        elif self.steps:
            return self, where
        else:
            raise where.error("a cyclic plant needs a recipe: add the key cycle, with steps or a recipe file")
        base = validate(RecipeSpec, data, origin)
        inherited = {key: getattr(base, key) for key in base.model_fields_set - self.model_fields_set}
        outputs = self.outputs if self.steps else base.outputs | self.outputs
        is_own = "steps" in self.model_fields_set or not self.recipe
        return self.model_copy(update=inherited | {"outputs": outputs}), where if is_own else origin


def recipe_of(
    given: CycleSpec | None,
    folder: Path,
    top: Where,
    clock: Clock,
    model: str,
    inputs: Sequence[str],
    readable: Sequence[str],
    owner: str = "plant",
) -> tuple[CycleSpec, Recipe, Where]:
    """Checked against the signals that its owner has, and with the place of its steps."""
    own, where = given or CycleSpec(), top.at("cycle" if given else "sample")
    spec, origin = own.completed(model, folder, where)
    steps = [step.name for step in spec.steps]
    for name, reading in spec.outputs.items():
        place = (where if name in own.outputs else origin).at("outputs", name)
        if name in (*inputs, *readable):
            raise place.error(f'there is a signal "{name}" already. Give the per-cycle output another name.')
        if (signal := reading.reading().signal) not in readable:
            raise place.error(f"the {owner} has " + unknown("output", signal, readable))
        if reading.end_of and steps and reading.end_of not in steps:
            raise place.error(unknown("step", reading.end_of, steps))
    for i, step in enumerate(spec.steps):
        if step.step().timer in readable:
            raise origin.at("steps", i).error(
                f'there is a signal "{step.step().timer}" already. Give the step another input.'
            )
        if missing := [valve for valve in (*step.open, *step.set) if valve not in inputs]:
            raise origin.at("steps", i).error(f"the {owner} has " + unknown("input", missing[0], inputs))
    timers = [step.step().timer for step in spec.steps]
    for name in spec.durations:
        if name not in timers:
            raise where.at("durations", name).error("the recipe has " + unknown("duration", name, timers))
    first, end = clock.start, clock.end
    for i, cycle in enumerate(spec.profiles):
        if not first <= cycle < end:
            raise where.at("profiles", i).error(
                f"the run has the cycles {first:g} to {end - 1:g}, not {cycle}"
            )
    return spec, spec.recipe_at(origin.at("steps")), origin
