"""What a user chooses about an MPC, and the same choices as checked arrays."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from plantloop.controllers.arguments import Each, Limits, checked_limits, checked_weights, each
from plantloop.controllers.units import Units, units_of
from plantloop.errors import InputError
from plantloop.linear import Discretization, Floats, LinearModel

Solver: TypeAlias = Literal["daqp", "osqp", "cdal"]

_UNLIMITED = (-math.inf, math.inf)
MOST_PREDICTED = 20_000


@dataclass(frozen=True, kw_only=True)
class MpcSettings:
    """The MPC minimises, over k = 0 ... horizon − 1,

        ½ Σ output_weights·(y[k+1] − r[k+1])² + move_weights·(u[k] − u[k−1])² + input_weights·(u[k] − nominal_inputs)²

    with u held from `control_horizon` on. One number, or one pair of limits, stands for every signal.

    - `limits`, `move_limits` (per sample) and `output_limits` are pairs (lowest, highest). An output's
      limits are hard if its `soft_limits` is infinite; else passing them by s costs ½·soft_limits·s².
    - An input that starts outside its `limits` moves in as fast as its `move_limits` allow.
    - `state` is "estimated" from the outputs by a Kalman filter, or read from the "plant".
    - `offset_free` estimates constant disturbances too, so that a wrong model leaves no steady error.
    - The filter takes each output to have `measurement_noise`, and to be moved by `disturbance_noise` in a
      sample, both as standard deviations. By default both are an identified model's own noise, or else
      1/√output_weights; their ratio is what counts. An output with no weight gets as much noise as it moves
      with the others.
    - `solver` is "daqp" on the condensed problem, "osqp" on the sparse one, or "cdal" on the model itself. Each has
      its own defaults for its `tolerance`, and for the most `iterations` in a sample.
    - A sample that takes more than `deadline` seconds of wall-clock time is late.
    - Inputs act `delay` samples late; by default, as the model says. The moves that are under way are then
      fixed, the horizons begin after them, and the command is the next move.
    - While every output is within its `dead_band` of the set point, and no limit is broken, the command stays
      and nothing is solved.
    """

    sample: float
    horizon: int
    control_horizon: int | None = None
    output_weights: Each = 1.0
    move_weights: Each = 0.1
    input_weights: Each = 0.0
    nominal_inputs: Each = 0.0
    limits: Limits = _UNLIMITED
    move_limits: Limits = _UNLIMITED
    output_limits: Limits = _UNLIMITED
    soft_limits: Each = math.inf
    state: Literal["estimated", "plant"] = "estimated"
    offset_free: bool = True
    measurement_noise: Each | None = None
    disturbance_noise: Each | None = None
    discretization: Discretization = "exact"
    solver: Solver = "daqp"
    tolerance: float | None = None
    iterations: int | None = None
    deadline: float | None = None
    delay: int | None = None
    dead_band: Each | None = None


class Tuning:
    """The settings for this many inputs and outputs. Limits have a row of lows and a row of highs."""

    def __init__(self, settings: MpcSettings, inputs: int, outputs: int) -> None:
        self.horizon, self.moves = settings.horizon, settings.control_horizon or settings.horizon
        if not settings.sample > 0 or not (settings.deadline is None or settings.deadline > 0):
            raise InputError("sample and deadline must be positive")
        if not inputs or not outputs:
            raise InputError("an MPC needs at least one input to drive and one output to control")
        if not 1 <= self.moves <= self.horizon:
            raise InputError("horizon must be at least 1, and control_horizon between 1 and horizon")
        if self.horizon * (inputs + outputs) > MOST_PREDICTED:
            raise InputError(f"horizon × (inputs + outputs) is beyond the limit of {MOST_PREDICTED}")
        choices = {
            "state": ("estimated", "plant"),
            "solver": get_args(Solver),
            "discretization": ("exact", "euler"),
        }
        for name, allowed in choices.items():
            if getattr(settings, name) not in allowed:
                raise InputError(f"{name} must be " + " or ".join(f'"{choice}"' for choice in allowed))
        self.deadline = settings.deadline
        self.tolerance = settings.tolerance
        self.iterations = settings.iterations
        if not (self.tolerance is None or 0 < self.tolerance < 1):
            raise InputError("tolerance must be between 0 and 1")
        if not (self.iterations is None or 1 <= self.iterations <= 10**9):
            raise InputError("iterations must be from 1 to a billion")

        self.output_weights = checked_weights("output_weights", settings.output_weights, outputs, "output")
        self.move_weights = checked_weights("move_weights", settings.move_weights, inputs, "input")
        self.input_weights = checked_weights("input_weights", settings.input_weights, inputs, "input")
        self.nominal_inputs = each("nominal_inputs", settings.nominal_inputs, inputs, "input")
        self.limits = checked_limits("limits", settings.limits, inputs, "input")
        self.move_limits = checked_limits("move_limits", settings.move_limits, inputs, "input")
        self.output_limits = checked_limits("output_limits", settings.output_limits, outputs, "output")
        if not (self.move_limits[0] <= 0).all() or not (self.move_limits[1] >= 0).all():
            raise InputError("move_limits must allow a move of 0")
        self.soft_limits = _positive("soft_limits", settings.soft_limits, outputs)

        is_limited = np.isfinite(self.output_limits).any(axis=0)
        self.limited_outputs = np.flatnonzero(is_limited)
        self.soft_outputs = np.flatnonzero(is_limited & np.isfinite(self.soft_limits))
        self.limited_moves = np.flatnonzero(np.isfinite(self.move_limits).any(axis=0))
        # What each sample needs is kept as lists too, which are faster than arrays for a few signals.
        self._ranges = np.vstack((self.limits, self.move_limits)).T.tolist()
        self._of_inputs = np.column_stack(
            (self.move_weights, self.input_weights, self.nominal_inputs)
        ).tolist()
        self._of_outputs = self.output_weights.tolist()
        self.has_hard_outputs = len(self.limited_outputs) > len(self.soft_outputs)
        self.held = np.minimum(np.arange(self.horizon), self.moves - 1)  # the move that acts at each sample
        # The weight on each move's inputs, over the samples in which it acts.
        self.pull = np.kron(np.bincount(self.held), self.input_weights)

        self.noises = [
            None if value is None else _positive(name, value, outputs)
            for name, value in (
                ("measurement_noise", settings.measurement_noise),
                ("disturbance_noise", settings.disturbance_noise),
            )
        ]
        self.dead_band = (
            None if settings.dead_band is None else _positive("dead_band", settings.dead_band, outputs)
        )
        if self.dead_band is not None and np.isinf(self.dead_band).all():
            raise InputError("dead_band needs a number for at least one output")

    def is_inside(self, command: Floats) -> bool:
        """Whether every input is within its limits."""
        return all(map(_is_within, command.tolist(), self._ranges))

    def stage_cost(
        self, outputs: list[float], targets: list[float], command: list[float], previous: list[float]
    ) -> float:
        """The cost of one sample."""
        cost = 0.0
        for i, weight in enumerate(self._of_outputs):
            cost += weight * (error := outputs[i] - targets[i]) * error
        for j, (of_move, of_input, nominal) in enumerate(self._of_inputs):
            move, strain = command[j] - previous[j], command[j] - nominal
            cost += of_move * move * move + of_input * strain * strain
        return cost / 2

    def limited(self, command: list[float], previous: list[float]) -> list[float]:
        """The move limits come last, so an input that is outside its limits moves in as fast as they allow."""
        found = []
        for u, last, (low, high, fall, rise) in zip(command, previous, self._ranges, strict=True):
            allowed = low if u < low else high if u > high else u
            found.append(
                last + fall if allowed < last + fall else last + rise if allowed > last + rise else allowed
            )
        return found

    def units(self, model: LinearModel) -> Units:
        """Those of a discrete model whose inputs are the ones that the MPC drives."""
        return units_of(model, self.output_weights, self.move_weights + self.input_weights, self.horizon)


def _is_within(value: float, limits: list[float]) -> bool:
    return limits[0] <= value <= limits[1]


def _positive(name: str, value: Each, count: int) -> Floats:
    numbers = each(name, value, count, "output")
    if not (numbers > 0).all():
        raise InputError(f"{name} must be positive")
    return numbers
