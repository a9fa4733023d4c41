"""The PID controller."""

import ctypes
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

from plantloop.controllers.schedule import Schedule
from plantloop.errors import InputError
from plantloop.native import LawInC, NativeLaw, address_of, own_library

IN_C = Path(__file__).with_suffix(".c")
_STATE = ("_integral", "_limited", "_filtered", "_derivative", "_lagged_error", "_is_new")
_SETTINGS = (
    *(
        "_k",
        "_b",
        "_c",
        "_present_gain",
        "_integral_gain",
        "_tracking_gain",
        "_derivative_gain",
        "_derivative_memory",
    ),
    *("_filter_memory", "_low", "_high", "_fall", "_rise", "_is_velocity", "_is_bumpless"),
)


class Pid(LawInC):
    """u = k·(b·r − y + ∫(r − y)dt/ti + td·d(c·r − y)/dt), for the measurement y and the set point r.

    `step` takes [y, r] and gives [u]. With a third value, the value that u really has downstream, the
    integral tracks that instead of u: this keeps the outer loop of a cascade from winding up.

    - `sample` is the time between two steps, in seconds. It is also a read-only attribute.
    - The integral is by forward Euler. It starts at `initial`, so a loop at rest stays there. With
      `bumpless` it also absorbs the first error, so that the first command is `initial` exactly.
    - The derivative is by backward differences, through a lag of td/`n`. It does not kick at the start.
    - `limits` bound u, and `rate_limits` its change per second. Either winds the integral back with the
      time constant `tracking_time`, which is `ti` by default.
    - `start` is the command before the first sample, by default `initial`. If it is outside the `limits`, the
      command moves in as fast as the `rate_limits` allow.
    - `output_filter` is the time constant of a lag on the command.
    - In the "velocity" `form`, each command is the last one, as limited, plus a move, so nothing winds up. For a PI
      that is u[k] = u[k−1] + k·(1 + sample/ti)·e[k] − k·e[k−1], as in Khajuria and Pistikopoulos's PSA paper.
      A limit cuts the derivative term first. What it cuts from that term is not taken back when the term fades.

    Three options each add to what `step` takes, in this order after y and r, and before the value that is tracked.

    - With a `feedforward` gain, it takes a signal, and adds that gain times the signal to u before the limits.
    - With a `schedule`, it takes the signal that the gains follow. The schedule has that signal's values under "at",
      and a value at each for any of "k", "ti" and "td". Between them the gains are interpolated, and beyond them
      held. The integral makes up for a change of k, so that u does not jump.
    - With `manual`, it takes a switch that is on from 0.5. While it is on, u stays as it is if `manual` is "hold".
      If `manual` is "command", u follows one more value, within the limits. The first command after that is the last
      one again, and the integral goes on from there.

    >>> pid = Pid(sample=1.0, k=2.0, ti=10.0, limits=(0.0, 100.0))
    >>> [pid.step(time, [20.0, 25.0]) for time in (0.0, 1.0)]
    [(10.0,), (11.0,)]
    """

    def __init__(
        self,
        *,
        sample: float,
        k: float,
        ti: float | None = None,
        td: float = 0.0,
        n: float = 10.0,
        b: float = 1.0,
        c: float = 1.0,
        limits: Sequence[float] = (-math.inf, math.inf),
        rate_limits: Sequence[float] = (-math.inf, math.inf),
        tracking_time: float | None = None,
        output_filter: float = 0.0,
        initial: float = 0.0,
        start: float | None = None,
        bumpless: bool = False,
        form: Literal["position", "velocity"] = "position",
        feedforward: float | None = None,
        schedule: Mapping[str, Sequence[float]] | None = None,
        manual: Literal["hold", "command"] | None = None,
    ) -> None:
        if manual not in (None, "hold", "command"):
            raise InputError(f'manual must be "hold" or "command", not "{manual}"')
        self._schedule = None if schedule is None else Schedule(schedule, k, ti, td)
        if self._schedule:
            k, first, td = self._schedule.rows[0]
            ti = first or ti
        if form not in ("position", "velocity"):
            raise InputError(f'form must be "position" or "velocity", not "{form}"')
        self._is_velocity = form == "velocity"
        if self._is_velocity and (ti is None or tracking_time is not None):
            raise InputError("the velocity form needs ti, and has no use for tracking_time")
        for name, value in {"sample": sample, "ti": ti, "n": n, "tracking_time": tracking_time}.items():
            if value is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value:g}")
        if not (td >= 0 and output_filter >= 0):
            raise InputError("td and output_filter cannot be negative")
        if not limits[0] <= limits[1]:
            raise InputError(f"limits must be [lowest, highest], not {list(limits)}")
        if not rate_limits[0] <= 0 <= rate_limits[1]:
            raise InputError(
                f"rate_limits must be [fastest fall, fastest rise], with the fall negative, not {list(rate_limits)}"
            )
        self._b, self._c, self._sample = b, c, sample
        self._low, self._high = float(limits[0]), float(limits[1])
        self._fall, self._rise = rate_limits[0] * sample, rate_limits[1] * sample
        self._n, self._tracking_time, self._has_integral = n, tracking_time, ti is not None
        self._tune(k, ti, td)
        self._feedforward, self._manual = feedforward, manual
        # How many values it takes before the one that is tracked.
        self._count = 2 + (feedforward is not None) + bool(schedule) + bool(manual) + (manual == "command")
        self._is_plain = self._count == 2
        self._filter_memory = math.exp(-sample / output_filter) if output_filter else 0.0
        self._initial, self._is_bumpless = float(initial), bumpless
        self._first_command = float(initial if start is None else start)
        self.reset()

    @property
    def sample(self) -> float:
        """The sample time that it is built for, in seconds."""
        return self._sample

    def _tune(self, k: float, ti: float | None, td: float) -> None:
        self._tracking_gain = min(1.0, self._sample / (self._tracking_time or ti)) if ti else 0.0
        if self._is_velocity:  # which is a backward-Euler integral that is wound back in one sample
            self._tracking_gain = 1.0
        self._derivative_memory = td / (td + self._n * self._sample)
        self._retune(k, k / ti if ti else 0.0, k * td)

    def _retune(self, kp: float, ki: float, kd: float) -> None:
        """The integral and the derivative's lag keep what they hold."""
        self._k, self._integral_gain = kp, ki * self._sample
        self._present_gain = self._integral_gain if self._is_velocity else 0.0
        self._derivative_gain = kd * (1 - self._derivative_memory) / self._sample

    def reset(self) -> None:
        self._integral = self._initial
        self._limited = self._filtered = self._first_command
        self._derivative = self._lagged_error = 0.0
        self._is_new, self._is_manual = True, False

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        y, r = measured[0], measured[1]
        if self._is_plain:
            prompt, by_hand = self._k * (self._b * r - y) + self._present_gain * (r - y), None
        else:
            prompt, by_hand = self._with_options(y, r, iter(measured[2:]))
        if self._is_new:
            self._start(y, r, prompt)
        if self._derivative_gain or self._schedule:
            error = self._c * r - y
            change, self._lagged_error = error - self._lagged_error, error
            self._derivative = self._derivative_memory * self._derivative + self._derivative_gain * change
        if by_hand is not None:
            self._integral = by_hand - prompt - self._derivative

        wanted = prompt + self._integral + self._derivative if by_hand is None else by_hand
        # Comparisons, since min and max are several times slower, and would hide a NaN.
        u = self._high if wanted > self._high else self._low if wanted < self._low else wanted
        move = u - self._limited
        if move > self._rise:
            u = self._limited + self._rise
        elif move < self._fall:
            u = self._limited + self._fall
        self._limited = u

        cut = wanted - (measured[self._count] if len(measured) > self._count else u)
        if self._is_velocity and cut * self._derivative > 0:
            cut = cut - self._derivative if abs(cut) > abs(self._derivative) else 0.0
        self._integral += self._integral_gain * (r - y) - self._tracking_gain * cut
        if self._filter_memory:
            last = self._filtered
            if not self._low <= last <= self._high:  # the lag must not keep it outside
                last = min(max(last, min(self._low, u)), max(self._high, u))
            self._filtered = u = u + self._filter_memory * (last - u)
        return (u,)

    def _in_c(self, given: int, commands: int) -> NativeLaw | None:
        is_own = type(self) is Pid and "step" not in vars(self)
        if not (
            is_own and self._is_plain and given >= 2 and commands == 1 and (library := own_library(IN_C))
        ):
            return None
        values = [*(getattr(self, name) for name in _STATE + _SETTINGS), given > 2]
        state, sides = (ctypes.c_double * len(values))(*values), [(ctypes.c_double * n)() for n in (given, 1)]

        def take_back() -> None:
            vars(self).update(zip(_STATE, state, strict=False))

        return NativeLaw(
            address_of(library.pid_step), address_of(state), sides[0], sides[1], False, after=take_back
        )

    def _with_options(self, y: float, r: float, more: Iterator[float]) -> tuple[float, float | None]:
        """The terms that act at once, and the command if it is not the law's to choose."""
        ahead = 0.0 if self._feedforward is None else self._feedforward * self._next(more)
        if self._schedule:
            before = self._k
            self._tune(*self._schedule.at(self._next(more)))
            if self._has_integral and not self._is_new:
                self._integral += (before - self._k) * (self._b * r - y)
        by_hand = None
        if self._manual:
            was_manual, self._is_manual = self._is_manual, self._next(more) >= 0.5
            command = self._next(more) if self._manual == "command" else self._limited
            by_hand = command if self._is_manual else self._limited if was_manual else None
        return self._k * (self._b * r - y) + self._present_gain * (r - y) + ahead, by_hand

    def _next(self, more: Iterator[float]) -> float:
        if (value := next(more, None)) is None:
            raise InputError(f"with its options, this PID takes {self._count} values at a sample")
        return value

    def _start(self, y: float, r: float, prompt: float) -> None:
        self._is_new = False
        self._lagged_error = self._c * r - y
        if self._is_bumpless:
            self._integral -= prompt
