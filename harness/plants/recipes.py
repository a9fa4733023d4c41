"""The recipe that a case runs under, checked against its plant or rig."""

from collections.abc import Sequence

from plantloop.errors import unknown
from plantloop.harness.formats.document import Where
from plantloop.harness.plants.recipe import CycleSpec
from plantloop.harness.scenario.loading import Case
from plantloop.recipe import Recipe


def recipe_of(
    case: Case, model: str, inputs: Sequence[str], readable: Sequence[str], owner: str = "plant"
) -> tuple[CycleSpec, Recipe, Where]:
    """Checked against the signals that its owner has, and with the place of its steps."""
    own, where = case.spec.cycle or CycleSpec(), case.where.at("cycle" if case.spec.cycle else "sample")
    spec, origin = own.completed(model, case.folder, where)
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
    first, end = case.clock.start, case.clock.end
    for i, cycle in enumerate(spec.profiles):
        if not first <= cycle < end:
            raise where.at("profiles", i).error(
                f"the run has the cycles {first:g} to {end - 1:g}, not {cycle}"
            )
    return spec, spec.recipe_at(origin.at("steps")), origin
