"""A rig as data: what is wired where, and what must never happen."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from plantloop.contracts import Variable

UNLIMITED = (-math.inf, math.inf)
Kind = Literal["relay", "dac", "adc", "din"]


@dataclass(frozen=True)
class Scale:
    """Straight lines through points, which go on beyond the ends.

    `volts` are at the board, and rise. For a channel with a name they are whatever the board counts in.
    """

    volts: Sequence[float] = (0.0, 1.0)
    values: Sequence[float] = (0.0, 1.0)

    def value_at(self, volts: float) -> float:
        return _along(self.volts, self.values, volts)

    def volts_for(self, value: float) -> float:
        way = 1 if self.values[-1] > self.values[0] else -1
        return _along(self.values[::way], self.volts[::way], value)


def _along(xs: Sequence[float], ys: Sequence[float], x: float) -> float:
    i = min(max(bisect_right(xs, x), 1), len(xs) - 1)
    return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])


@dataclass(frozen=True)
class Mount:
    """A board on the rig. If it is at the end of a cable, `device` says where."""

    driver: str
    address: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    device: str | None = None

    @property
    def place(self) -> str:
        address = f"address {self.address}"
        return f"{self.device}, {address}" if self.device and self.address else self.device or address


@dataclass(frozen=True)
class Channel:
    """A signal and its wire. An input is refused outside its `limits`, and an output that is there for `grace`
    seconds stops the rig.

    A relay or a digital input is on at half a volt of its scale, which may fall. A channel whose `number` is a name has
    the `kind` that it acts like. The board can do what is in its `span`, and perhaps only whole numbers.
    An output within `tolerance` of an earlier reading counts as the same. `lag` is only emulated.
    """

    variable: Variable
    board: str
    kind: Kind
    number: int | str
    scale: Scale = Scale()
    limits: tuple[float, float] = UNLIMITED
    safe: float = 0.0
    lag: float = 0.0
    grace: float = 0.0
    tolerance: float | None = None
    span: tuple[float, float] = UNLIMITED
    is_whole: bool = False

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def place(self) -> str:
        return f"{self.board}, {self.terminal}"

    @property
    def terminal(self) -> str:
        """What it is called on its board."""
        return str(self.number) if self.is_named else f"{self.kind} {self.number}"

    @property
    def is_named(self) -> bool:
        return isinstance(self.number, str)

    def at_board(self, value: float) -> float:
        """The nearest that the board can do."""
        raw = min(max(self.scale.volts_for(value), self.span[0]), self.span[1])
        return float(round(raw)) if self.is_whole else raw

    def is_on(self, value: float) -> bool:
        """Whether its relay is, for this value."""
        return self.scale.volts_for(float(value >= 0.5)) > 0.5

    def shown(self, value: float) -> str:
        return f"{value:.6g} {self.variable.unit}".strip()


@dataclass(frozen=True)
class Trip:
    """The rig stops when the signal has been outside the limits for `lasting` seconds, from `after` on."""

    signal: str
    limits: tuple[float, float]
    name: str = ""
    lasting: float = 0.0
    after: float = 0.0
    latches: bool = True


@dataclass(frozen=True)
class Rig:
    """`forbidden` has valve patterns that must never hold. The rest is as in the rig file."""

    name: str
    boards: Mapping[str, Mount]
    inputs: Sequence[Channel]
    outputs: Sequence[Channel]
    forbidden: Sequence[Mapping[str, bool]] = ()
    trips: Sequence[Trip] = ()
    step_limits: tuple[float, float] = (0.1, 60.0)
    warm_up: int = 0
    timeout: float = 2.0
    most_late: int = 3
    longest_wait: float = 600.0
    leeway: float = 0.0

    @property
    def patience(self) -> float:
        """With its own processes and the link. Emulated boards add `leeway`, since they wait for an FMU."""
        return self.timeout + self.leeway

    def objection(self, values: Mapping[str, float]) -> str | None:
        """Why the inputs must not take these values, if so."""
        for channel in self.inputs:
            low, high = channel.limits
            if not low <= (value := values[channel.name]) <= high:
                return f"{channel.name} is {channel.shown(value)}, outside the rig's limits of {low:g} to {high:g}"
        for pattern in self.forbidden:
            if all((values[name] >= 0.5) == is_on for name, is_on in pattern.items()):
                parts = (f"{name} {'on' if is_on else 'off'}" for name, is_on in pattern.items())
                return f"the rig forbids {' with '.join(parts)}"
        return None
