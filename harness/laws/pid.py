import math
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import model_validator

from plantloop.controllers import Pid
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import (
    Duration,
    Limits,
    Number,
    Positive,
    Source,
    Spec,
    Text,
    Time,
    Wait,
    refusal,
)
from plantloop.harness.laws.base import Law, LawSpec
from plantloop.harness.laws.shapes import RateLimits


class ScheduleSpec(Spec):
    """Gains that follow a signal, by straight lines between points."""

    signal: Text
    """The signal that the gains follow."""
    at: list[Number]
    """Its values at the points, in rising order."""
    k: list[Number] | None = None
    """The gain at each point."""
    ti: list[Duration] | None = None
    td: list[Wait] | None = None


class ManualSpec(Spec):
    when: Text
    """The signal that switches to manual, from 0.5."""
    command: Source | None = None
    """The command in manual mode: a signal or a number. By default, the last command is held."""


class PidKeys(LawSpec):
    measure: Text
    """The controlled signal."""
    setpoint: Source
    """A signal or a number."""
    k: Number | None = None
    """The gain. It is negative if more of the command lowers the measurement. Only a schedule can stand in for it."""
    ti: Duration | None = None
    """The integral time."""
    td: Time = 0.0
    """The derivative time."""
    n: Positive = 10.0
    """The derivative is filtered with the time constant td/n."""
    b: Number = 1.0
    """The weight of the set point in the proportional term."""
    c: Number = 1.0
    """The weight of the set point in the derivative term."""
    limits: Limits = (-math.inf, math.inf)
    """[lowest, highest] command."""
    rate_limits: RateLimits = (-math.inf, math.inf)
    """The fastest change per second, or [fastest fall, fastest rise]."""
    tracking_time: Duration | None = None
    """The time constant of the anti-windup. By default it is ti."""
    track: Text | None = None
    """For the outer loop of a cascade: the signal that follows its command, which the anti-windup then uses."""
    output_filter: Time = 0.0
    """The time constant of a lag on the command."""
    initial: Number | None = None
    """Where the integral starts. By default it is the driven input's start value, or 0 with no ti."""
    bumpless: bool = False
    """Make the first command equal `initial`, whatever the first error."""
    form: Literal["position", "velocity"] = "position"
    """In the velocity form, each command is the last one, as limited, plus a move."""
    feedforward: Source | None = None
    """A signal that is added to the command, before the limits."""
    feedforward_gain: Number = 1.0
    """What that signal is multiplied by."""
    schedule: ScheduleSpec | None = None
    manual: ManualSpec | None = None
    """When an operator has the command. The return from that is bumpless."""

    @model_validator(mode="after")
    def _has_each_gain_once(self) -> Self:
        if self.k is None and not (self.schedule and self.schedule.k):
            raise refusal('the key "k" is missing')
        for key in ("k", "ti", "td"):
            if (
                getattr(self.schedule, key, None)
                and key in self.model_fields_set
                and getattr(self, key) is not None
            ):
                raise refusal(f"the schedule sets {key}, so this value would not be used. Remove one.", key)
        if self.feedforward is None and self.feedforward_gain != 1:
            raise refusal("it needs a signal under feedforward", "feedforward_gain")
        return self

    def _pid(self, context: Context, where: Where, **settings: Any) -> Pid:
        return Pid(**settings)

    def build(self, sample: float, context: Context, where: Where) -> Law:
        if len(self.drive) != 1:
            raise where.at("drive").error(f"a PID drives one signal, not {len(self.drive)}")
        initial = start = self.initial
        if initial is None:
            initial = (
                context.starts.get(self.drive[0], 0.0)
                if self.ti or self.bumpless or (self.schedule and self.schedule.ti)
                else 0.0
            )
            start = context.starts.get(self.drive[0], min(max(0.0, self.limits[0]), self.limits[1]))
        reads: dict[str, Sequence[str | float]] = {"measure": [self.measure], "setpoint": [self.setpoint]}
        settings = self.settings_for(Pid, sample=sample, initial=initial, start=start, k=self.k or 0.0)
        if self.feedforward is not None:
            reads["feedforward"], settings["feedforward"] = [self.feedforward], self.feedforward_gain
        if schedule := self.schedule:
            reads["schedule"] = [schedule.signal]
            settings["schedule"] = {
                key: value for key, value in schedule if key != "signal" and value is not None
            }
        if manual := self.manual:
            reads["manual"] = [manual.when] if manual.command is None else [manual.when, manual.command]
            settings["manual"] = "hold" if manual.command is None else "command"
        reads["track"] = [self.track] if self.track else []
        pid = self._pid(context, where, **settings)
        return Law(pid, reads, tracks={self.measure: self.setpoint})


class PidSpec(PidKeys):
    """u = k·(e + ∫e dt/ti + td·de/dt), with e = setpoint − measure."""

    type: Literal["pid"]
