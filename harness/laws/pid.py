import math
from collections.abc import Sequence
from typing import Any, Literal

from plantloop.controllers import Pid
from plantloop.harness.engine.context import Context
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.spec import Duration, Limits, Number, Positive, Source, Text, Time
from plantloop.harness.laws.base import Law, LawSpec
from plantloop.harness.laws.shapes import RateLimits


class PidKeys(LawSpec):
    measure: Text
    """The controlled signal."""
    setpoint: Source
    """A signal or a number."""
    k: Number
    """The gain. It is negative if more of the command lowers the measurement."""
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

    def _pid(self, context: Context, where: Where, **settings: Any) -> Pid:
        return Pid(**settings)

    def build(self, sample: float, context: Context, where: Where) -> Law:
        if len(self.drive) != 1:
            raise where.at("drive").error(f"a PID drives one signal, not {len(self.drive)}")
        initial = start = self.initial
        if initial is None:
            initial = context.starts.get(self.drive[0], 0.0) if self.ti or self.bumpless else 0.0
            start = context.starts.get(self.drive[0], min(max(0.0, self.limits[0]), self.limits[1]))
        pid = self._pid(context, where, **self.settings_for(Pid, sample=sample, initial=initial, start=start))
        tracked = [self.track] if self.track else []
        reads: dict[str, Sequence[str | float]] = {
            "measure": [self.measure],
            "setpoint": [self.setpoint],
            "track": tracked,
        }
        return Law(pid, reads, tracks={self.measure: self.setpoint})


class PidSpec(PidKeys):
    """u = k·(e + ∫e dt/ti + td·de/dt), with e = setpoint − measure."""

    type: Literal["pid"]
