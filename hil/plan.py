"""What a client asks a rig to run, and whether the rig allows it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from dataclasses import field as default
from typing import Any

from plantloop.contracts import Variable
from plantloop.cyclic import cyclic_inputs, cyclic_outputs
from plantloop.errors import InputError, unknown
from plantloop.hil.messages import Message, RefusedError, field, numbers, optional
from plantloop.hil.rig import UNLIMITED, Rig
from plantloop.recipe import Reading, Recipe, Step

LATE, LATENESS, LOST = "rig.late", "rig.lateness", "rig.lost"
SHORTEST_SAMPLE = 0.001
_MOST_READINGS = 2000  # in a cycle
_OWN_OUTPUTS = (
    Variable(LATE, "", "The number of answers so far that did not come in time"),
    Variable(LATENESS, "s", "How long after its deadline an input was set, at worst, since the row before"),
)
_LOST = Variable(LOST, "", "The number of readings so far that were invalid or did not come in time")


@dataclass(frozen=True)
class Plan:
    """With a recipe, a sample is a cycle. A `steady` start runs the rig's warm-up first.

    Before all else, the rig waits until its outputs are in the ranges of `ready`. Rows end with rig.lost only if the
    plan `counts_lost`, since the clients of the first release expect none.
    """

    sample: float
    duration: float | None = None
    recipe: Recipe | None = None
    steady: bool = False
    profiles: Sequence[int] = ()
    ready: Mapping[str, tuple[float, float]] = default(default_factory=dict)
    counts_lost: bool = False

    def inputs(self, wired: Sequence[Variable]) -> list[Variable]:
        return cyclic_inputs(wired, self.recipe) if self.recipe else list(wired)

    def outputs(self, wired: Sequence[Variable]) -> list[Variable]:
        read = cyclic_outputs(wired, self.recipe) if self.recipe else wired
        return [*read, *_OWN_OUTPUTS, *[_LOST] * self.counts_lost]

    def time_of(self, row: int) -> float:
        """The last sample is short if it has to be."""
        time, end = row * self.sample, math.inf if self.duration is None else self.duration
        return end if row and time > end - 1e-6 * self.sample else time

    def as_data(self) -> dict[str, Any]:
        return asdict(self) | {"ready": {name: as_json(limits) for name, limits in self.ready.items()}}

    def check(self, rig: Rig, values: Mapping[str, float]) -> None:
        """That the rig may run a sample with these inputs."""
        names = [variable.name for variable in self.inputs([channel.variable for channel in rig.inputs])]
        if values.keys() != set(names):
            raise RefusedError(
                "malformed", f"a command needs a value for each of {', '.join(names)}, and no other"
            )
        steps = self.recipe.steps if self.recipe else ()
        shortest, longest = rig.step_limits
        for step in steps:
            if not shortest <= values[step.timer] <= longest:
                limits = f"outside the rig's limits of {shortest:g} to {longest:g} s"
                raise RefusedError("limits", f"{step.timer} is {values[step.timer]:g} s, {limits}")
        if steps and not any(values[step.timer] for step in steps):
            raise RefusedError("limits", "every step of the cycle lasts 0 s")
        shut = dict.fromkeys(self.recipe.valves if self.recipe else (), 0.0)
        for place, valves in {f"in the step {step.name}, ": step.valves for step in steps}.items() or [
            ("", shut)
        ]:
            if objection := rig.objection({**values, **shut, **valves}):
                raise RefusedError("limits", place + objection)


def as_json(limits: tuple[float, float]) -> list[float | None]:
    return [limit if math.isfinite(limit) else None for limit in limits]


def plan_in(message: Message, rig: Rig) -> Plan:
    data = field(message, "plan", dict)
    profiles = dict(enumerate(field(data, "profiles", list)))
    try:
        recipe = optional(data, "recipe", dict)
        plan = Plan(
            field(data, "sample", float),
            optional(data, "duration", float),
            None if recipe is None else _recipe(recipe),
            field(data, "steady", bool),
            [field({"profiles": cycle}, "profiles", int) for cycle in profiles.values()],
            _ready(optional(data, "ready", dict) or {}, rig),
            bool(optional(data, "counts_lost", bool)),
        )
        plan.inputs([channel.variable for channel in rig.inputs])
        plan.outputs([channel.variable for channel in rig.outputs])
    except InputError as error:
        raise RefusedError("malformed", str(error)) from None
    if plan.sample < SHORTEST_SAMPLE or not (plan.duration is None or plan.duration > 0):
        raise RefusedError(
            "limits", f"a run needs a duration, and a sample time of at least {SHORTEST_SAMPLE:g} s"
        )
    if plan.recipe and (plan.sample != 1 or not plan.recipe.delay):
        raise RefusedError(
            "limits", "a cycle cannot wait for the controller on a rig. Give the recipe  delay: 1"
        )
    if plan.recipe and plan.recipe.points * len(plan.recipe.steps) > _MOST_READINGS:
        raise RefusedError(
            "limits", f"the recipe's points × steps is beyond the rig's limit of {_MOST_READINGS}"
        )
    return plan


def _ready(data: Message, rig: Rig) -> dict[str, tuple[float, float]]:
    ranges, outputs = {}, {channel.name: channel for channel in rig.outputs}
    for name in data:
        given = dict(zip(("lowest", "highest"), field(data, name, list), strict=False))
        low, high = (
            widest if (limit := optional(given, key, float)) is None else limit
            for key, widest in zip(("lowest", "highest"), UNLIMITED, strict=True)
        )
        if name not in outputs:
            raise InputError("to wait for, the rig has " + unknown("output", name, outputs))
        if low > (valid := outputs[name].limits)[1] or high < valid[0]:
            raise InputError(
                f"{name} can never be ready, since it is valid only from {valid[0]:g} to {valid[1]:g}"
            )
        ranges[name] = low, high
    return ranges


def _recipe(data: Message) -> Recipe:
    steps = [
        Step(
            field(step, "name", str),
            field(step, "duration", float),
            numbers(step, "valves"),
            optional(step, "input", str),
        )
        for step in field(data, "steps", list)[: _MOST_READINGS + 1]
    ]
    readings = {
        name: Reading(
            field(reading, "signal", str), optional(reading, "end_of", str), field(reading, "statistic", str)
        )
        for name, reading in field(data, "outputs", dict).items()
    }
    return Recipe(steps, readings, field(data, "delay", int), field(data, "points", int))
