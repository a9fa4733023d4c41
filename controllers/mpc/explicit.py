"""Linear MPC whose problem is solved in advance for a whole box of situations (Bemporad and others, 2002).

The parameters are those of the one problem in `problem.py`, which is written in changes from the present. So one
solution serves any observer, delay and measured disturbance. With the last command held, they are:

    the outputs at the next sample, their set points, that command, and how far each state moves in the sample after

For one input, one output and five states that makes eight, as in Khajuria and Pistikopoulos's PSA paper.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from plantloop.controllers.arguments import Limits, checked_limits, each
from plantloop.controllers.mpc.backends import BACKENDS
from plantloop.controllers.mpc.law import LinearMpc
from plantloop.controllers.mpc.parametric_qp import ParametricQp, Region, critical_regions
from plantloop.controllers.mpc.partition import Partition
from plantloop.controllers.mpc.problem import Condensed, Situation
from plantloop.controllers.mpc.qp import Daqp, Status
from plantloop.controllers.mpc.settings import MpcSettings, Tuning
from plantloop.controllers.units import samples_to_grow
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel

_log = logging.getLogger("plantloop")

MOST_REGIONS = 2000
MOST_PARAMETERS = 30
MOST_UNKNOWNS = 60
_MOST_GROWTH = 1000.0  # of an unstable plant's changes, in the default domain
_SAME = 1e-9  # a relative difference between two problems that counts as none
_TRIALS = 100  # situations in which the regions are checked
_MOST_GAPS = 2  # among those, where it would have to fall back
_MOST_RIDGE = 1e-3  # its share in holding an input where it is
_ACCURACY = 5e-7  # of the regions' moves, relative to the range of the commands


@dataclass(frozen=True)
class Domain:
    """Pairs (lowest, highest), one for all or one for each.

    By default `setpoints` are as the `outputs`, and `commands` are the MPC's limits. `changes` is the most that each
    state moves in a sample: by default, twice what a step over the commands' whole range brings about.
    """

    outputs: Limits
    setpoints: Limits | None = None
    commands: Limits | None = None
    changes: float | Sequence[float] | None = None


class ExplicitMpc(LinearMpc):
    """It solves for its `partition` when it is made, unless it is given one. It refuses beyond `most_regions`.

    Either is checked against the online solver. One that was given and fails is solved anew, with a warning.

    Outside the domain, the `fallback` is to "solve" the QP online, or to "clip" the situation to the domain. After a
    step, `region` counts from 0, and is None if the step had to fall back.

    >>> from plantloop import LinearModel
    >>> tank, settings = LinearModel([[-0.1]], [[0.2]], [[1.0]]), MpcSettings(sample=1.0, horizon=3, limits=(0, 1))
    >>> mpc = ExplicitMpc(tank, settings, Domain(outputs=(0, 2)))
    >>> round(mpc.step(0.0, [0.0, 1.5])[0], 6)
    1.0
    """

    def __init__(
        self,
        model: LinearModel,
        settings: MpcSettings,
        domain: Domain,
        *,
        fallback: Literal["solve", "clip"] = "solve",
        most_regions: int = MOST_REGIONS,
        partition: Partition | None = None,
        drive: Sequence[str] | None = None,
        disturbances: Sequence[str] = (),
        initial: Sequence[float] | None = None,
        states: Sequence[float] | None = None,
    ) -> None:
        if fallback not in ("solve", "clip"):
            raise InputError(f'fallback must be "solve" or "clip", not "{fallback}"')
        super().__init__(
            model, settings, drive=drive, disturbances=disturbances, initial=initial, states=states
        )
        self.fallback, self._predicting = fallback, self.prediction(model).model
        inputs, outputs = [model.inputs[i] for i in self.driven], model.outputs
        names = [*outputs, *(f"{name}.setpoint" for name in outputs), *inputs]
        names += [f"{name}.change" for name in self._predicting.states]
        unknowns = self.tuning.moves * len(inputs) + self.tuning.horizon * len(self.tuning.soft_outputs)
        if len(names) > MOST_PARAMETERS or unknowns > MOST_UNKNOWNS:
            raise InputError(
                f"explicit MPC takes up to {MOST_PARAMETERS} parameters and {MOST_UNKNOWNS} moves and slacks, "
                f"and this has {len(names)} and {unknowns}"
            )
        box, self._formulation = self._box(domain), Condensed(self.tuning)
        self._formulation.set_model(self._predicting)
        if partition is None or not self._is_usable(partition, box, domain):
            problem = self._posed(box)
            partition = Partition(names, box, problem, self._regions(box, problem, most_regions))
            wrong, missing = self._faults(partition, box)
            if wrong or missing > _MOST_GAPS:
                raise InputError(
                    "its problem is too badly conditioned to solve in advance. If the plant is unstable, bring "
                    "horizon nearer to control_horizon. Or use a linear-mpc"
                )
        self.partition = partition

    def _is_usable(self, stored: Partition, box: Floats, domain: Domain) -> bool:
        """It refuses regions of another problem. Any range of the changes will do, if the domain names none."""
        expected, count = box.copy(), len(self._predicting.a)
        if domain.changes is None and count and stored.domain.shape == box.shape:
            expected[:, -count:] = stored.domain[:, -count:]
        if not _is_same(expected, self._posed(expected), stored):
            raise InputError(
                "its regions were solved for another model, tuning or domain. Run  plantloop regions  again"
            )
        if is_faulty := any(self._faults(stored, box)):
            _log.warning(
                "the explicit MPC's stored regions do not give the optimum, so they were solved anew. "
                "Run  plantloop regions  again"
            )
        return not is_faulty

    def reset(self) -> None:
        super().reset()
        self.region: int | None = 0
        self._has_warned = False

    def _plan(self, now: Situation) -> tuple[Status, Floats]:
        model, partition = self._predicting, self.partition
        first = now.push if now.kick is None else now.push + now.kick
        changes = model.a.dot(first) - first + now.push
        values = np.concatenate((now.offset + model.c.dot(first), now.targets[0], now.command, changes))
        point = partition.scaled(values)
        self.region = region = partition.locate(point, self.region or 0)
        if region is None:
            self._warn(values, point)
            if self.fallback == "solve":
                return super()._plan(now)
            values[2 * len(now.offset) :][: len(now.command)] = np.clip(now.command, *self.tuning.limits)
            region = partition.locate(point := np.clip(partition.scaled(values), -1, 1))
        return (
            (Status.INFEASIBLE, point)
            if region is None
            else (Status.SOLVED, partition.regions[region].law.dot(point))
        )

    def _warn(self, values: Floats, point: Floats) -> None:
        if not self._has_warned:
            self._has_warned, i = True, int(np.abs(point[:-1]).argmax())
            low, high = self.partition.domain[:, i]
            cause = (
                f"{self.partition.parameters[i]} was {values[i]:g}, outside its domain of {low:g} to {high:g}"
            )
            _log.warning(
                "the explicit MPC fell back on %s: %s",
                "the online solver" if self.fallback == "solve" else "the edge of its domain",
                cause
                if abs(point[i]) > 1
                else "no region holds its situation, as when its limits cannot be met",
            )

    def _box(self, domain: Domain) -> Floats:
        model = self._predicting
        (p, n), m = model.c.shape, len(self.driven)
        given = {
            "outputs": (domain.outputs, p, "output"),
            "setpoints": (domain.outputs if domain.setpoints is None else domain.setpoints, p, "output"),
            "commands": (self.settings.limits if domain.commands is None else domain.commands, m, "input"),
        }
        parts = [checked_limits(f"domain.{key}", *arguments) for key, arguments in given.items()]
        for key, part in zip(given, parts, strict=True):
            if not (np.isfinite(part).all() and (part[0] < part[1]).all()):
                raise InputError(f"domain.{key} needs a finite range for each signal")
        if domain.changes is None:
            changes, moved = np.zeros(n), model.b * (parts[2][1] - parts[2][0])
            for _ in range(max(n, samples_to_grow(model, _MOST_GROWTH, self.tuning.horizon))):
                changes, moved = np.maximum(changes, 2 * np.abs(moved).sum(axis=1)), model.a @ moved
        else:
            changes = each("domain.changes", domain.changes, n, "state")
        if not (np.isfinite(changes) & (changes > 0)).all():
            raise InputError("domain.changes needs a positive number for each state")
        return np.hstack((*parts, [-changes, changes]))

    def _situation_at(self, values: Floats) -> Situation:
        p, m = len(self._predicting.c), len(self.driven)
        outputs, targets, command, changes = np.split(values, [p, 2 * p, 2 * p + m])
        return Situation(changes, outputs, command, targets[None], -changes)

    def _affine(self, box: Floats, function: Callable[[Situation], Floats]) -> Floats:
        """The matrix that acts on [t; 1]. The middle of the box and each face of it tell all."""
        middle = box.mean(axis=0)
        corners = (*(middle + np.diag(box[1] - middle)), middle)
        table = np.array([function(self._situation_at(values)) for values in corners]).T
        table[:, :-1] -= table[:, -1:]
        return table

    def _limited(self, box: Floats, rows: Floats, response: Floats) -> tuple[Floats, Floats]:
        """The finite limits of rows·z + response·parameters, as the rows and bounds of a `ParametricQp`."""
        formulation = self._formulation
        is_limit = np.isfinite(formulation.limits[::-1]).ravel()

        def bounds(now: Situation) -> Floats:
            low, high = formulation.room(now) - response @ formulation.parameters(now)
            return np.asarray(np.concatenate((high, -low))[is_limit])

        return np.vstack((rows, -rows))[is_limit], self._affine(box, bounds)

    def _posed(self, box: Floats) -> ParametricQp:
        """The problem in the inputs' changes and the slacks. It tells what a file's regions were solved for."""
        formulation = self._formulation
        trajectories, slacks = formulation.trajectories, formulation.slack_weights
        table, size = trajectories.open_loop(self._predicting)[0], trajectories.size
        residuals = trajectories.residuals(table, 0, self.tuning.horizon)
        limited = formulation.limited_rows(table)
        squares = np.pad(residuals[:, :size].T @ residuals, ((0, len(slacks)), (0, 0)))
        return ParametricQp(
            np.hstack((squares[:, :size], np.eye(len(squares))[:, size:] * slacks)),
            self._affine(box, lambda now: squares[:, size:] @ formulation.parameters(now)),
            *self._limited(box, np.hstack((limited[:, :size], formulation.slacks)), limited[:, size:]),
        )

    def _regions(self, box: Floats, posed: ParametricQp, most: int) -> list[Region]:
        """They are found in the online solver's unknowns, which have no units and do not grow with the horizon."""
        formulation, m = self._formulation, len(self.driven)
        units, size = formulation.units[:, None], formulation.trajectories.size
        if (formulation.trajectories.ridge * units[:size, 0] ** 2).max() > _MOST_RIDGE:
            raise InputError("its optimum is not unique, or barely so. Raise move_weights")
        rows, response, count = units * formulation.rows, units * formulation.response, len(posed.hessian)
        free = self._affine(box, lambda now: response[:m] @ formulation.parameters(now))
        limits = self._limited(box, rows, response)
        problem = ParametricQp(np.eye(count), np.zeros((count, free.shape[1])), *limits)
        plain_rows = posed.rows * np.append(units[:size], formulation.slack_weights**-0.5)
        found = critical_regions(problem, most, plain_rows)
        return [region._replace(law=free + rows[:m] @ region.law) for region in found]

    def _faults(self, partition: Partition, box: Floats) -> tuple[int, int]:
        """In how many seeded situations its moves are not the online solver's, and in how many it has none."""
        p, m, random = len(self._predicting.c), len(self.driven), np.random.default_rng(0)
        exact = replace(self.settings, tolerance=None, iterations=None, deadline=None)
        quick, online = Daqp(), BACKENDS["daqp"](Tuning(exact, m, p))
        online.set_model(self._predicting)
        middle, ranges, wrong, missing = box.mean(axis=0), box[1] - box[0], 0, 0
        allowed = _ACCURACY * ranges[2 * p : 2 * p + m]
        for trial, nearness in enumerate(np.geomspace(1, 1e-3, _TRIALS)):  # most of a box is saturated
            values = middle + nearness * ranges * random.uniform(-0.5, 0.5, len(ranges))
            status, moves = quick.solve(self._formulation.qp(now := self._situation_at(values)))
            if status is not Status.SOLVED and trial % 20 == 0:  # the second opinion can be slow
                status, moves = online.solve(now)
            if status is Status.SOLVED and self.tuning.is_inside(now.command):
                if (region := partition.locate(point := partition.scaled(values))) is None:
                    missing += 1
                else:
                    misses = np.abs(partition.regions[region].law @ point - moves)
                    wrong += bool((misses > allowed + _ACCURACY * np.abs(moves)).any())
        return wrong, missing


def _is_same(box: Floats, problem: ParametricQp, stored: Partition) -> bool:
    """Each number is compared with the largest of its own unit. The Hessians may differ by a ridge."""
    pairs = list(zip((box.T, *problem), (stored.domain.T, *stored.problem), strict=True))
    if any(ours.shape != theirs.shape and ours.size + theirs.size for ours, theirs in pairs):
        return False
    sizes = [np.abs(ours).max(axis=1, keepdims=True, initial=0) for ours, _ in pairs]
    diagonal = np.diag(problem.hessian)
    ridge = 2e-12 * diagonal.max() * np.eye(len(diagonal))  # the most that a file can have
    sizes[1] = np.sqrt(np.outer(diagonal, diagonal)) + ridge / _SAME
    return all(
        not ours.size or (np.abs(ours - theirs) <= _SAME * size).all()
        for (ours, theirs), size in zip(pairs, sizes, strict=True)
    )
