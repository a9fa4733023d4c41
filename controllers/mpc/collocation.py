"""The one MPC problem on nonlinear equations, as a nonlinear program.

Each sample is cut into elements, and in each the states are a polynomial that meets the equations at three Radau
points. That is of fifth order, and stable however stiff the plant is. Outputs are read at the last point, its end.
IPOPT starts from the last answer, moved on by a sample. If that fails, it tries again with its own cautious start.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from plantloop.controllers.mpc.qp import Status
from plantloop.controllers.mpc.settings import Tuning
from plantloop.equations import Equations
from plantloop.linear import Floats

# It takes the model's variables and the prices by name, as CasADi expressions, and gives the cost of one sample.
Cost = Callable[[Mapping[str, Any]], Any]
DEGREE = 3
_TOLERANCE, _ITERATIONS = 1e-8, 200
# Past its stop, a valve may have no slope. So no bound is relaxed.
_ALWAYS: dict[str, object] = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "acceptable_iter": 0}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM: dict[str, object] = {f"warm_start_{push}": 1e-9 for push in _PUSHES}
_WARM |= {"warm_start_init_point": "yes", "mu_init": 1e-9, "mumps_permuting_scaling": 0, "mumps_scaling": 0}
_IPOPT_ENDINGS = {
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.CAPPED,
}


class Shape(NamedTuple):
    """What stays the same at every sample. The first `outputs` of the equations are controlled."""

    sample: float
    elements: int
    delay: int
    driven: list[int]
    cost: Cost | None
    prices: list[str]


class Sizes(NamedTuple):
    """What counts as 1 to the solver. Its tolerance and its barrier are shares of these."""

    states: Floats
    inputs: Floats
    cost: float


class Present(NamedTuple):
    """`inputs` has all of the model's: a row for each sample that is under way, and last the latest ones.

    `push` adds to the rates, and `bias` to the outputs. `targets` and `prices` have a row for each sample ahead.
    """

    time: float
    states: Floats
    inputs: Floats
    push: Floats
    bias: Floats
    targets: Floats
    prices: Floats


class Collocation:
    def __init__(self, equations: Equations, tuning: Tuning, shape: Shape) -> None:
        self._equations, self._tuning, self._shape = equations, tuning, shape
        self._stages = shape.delay + tuning.horizon
        counts = len(equations.state_sizes), len(shape.driven), 1
        self._scales = [ca.SX.sym("size", count) for count in counts]  # `Sizes`, as parameters
        self._sizes = ca.vertcat(self._scales[0], equations.unknown_sizes)
        self._used: Sizes | None = None
        self._carried = len(equations.state_sizes) + len(shape.driven)
        self._write()
        options = {"tol": tuning.tolerance or _TOLERANCE, "max_iter": tuning.iterations or _ITERATIONS}
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._quick, self._careful = (
            ca.nlpsol("mpc", "ipopt", self._program, quiet | {"ipopt": _ALWAYS | options | start})
            for start in (_WARM, {})
        )
        self.forget()

    def forget(self) -> None:
        self._last: dict[str, Any] | None = None

    def _write(self) -> None:
        """A stage carries the state and the last command, and chooses a command, the points and any slacks."""
        tuning, shape, equations = self._tuning, self._shape, self._equations
        n, m, p = len(equations.state_sizes), len(shape.driven), len(tuning.output_weights)
        time, push, bias = ca.SX.sym("t"), ca.SX.sym("push", n), ca.SX.sym("bias", p)
        given = ca.SX.sym("inputs", len(equations.inputs), shape.delay + 1)
        targets, prices = ca.SX.sym("r", p, tuning.horizon), ca.SX.sym("c", len(shape.prices), tuning.horizon)
        start, input_sizes = ca.SX.sym("start", self._carried), self._scales[1]
        carried = [ca.SX.sym("carried", self._carried) for _ in range(self._stages + 1)]
        unknowns, rows, cost = [], list[tuple[Any, Any, Any]](), ca.SX(0)
        self._move_rows: list[Any] = []
        for stage in range(self._stages):
            k, own = stage - shape.delay, carried[stage]
            chosen = ca.SX.sym("u", m if 0 <= k < tuning.moves else 0)
            points = ca.SX.sym("points", self._sizes.numel(), DEGREE * shape.elements)
            slacks = ca.SX.sym("slacks", len(tuning.soft_outputs) * (k >= 0))
            unknowns += [own, chosen, ca.vec(points), slacks]
            scaled = chosen if chosen.numel() else own[n:]
            inputs = given[:, min(stage, shape.delay)]
            if k >= 0:
                inputs[shape.driven] = command = scaled * input_sizes
            began = time + stage * shape.sample
            misfits, seen = self._over_a_sample(began, own[:n], points, inputs, push)
            rows.append((carried[stage + 1] - ca.vertcat(points[:n, -1], scaled), 0, 0))
            rows += [(own - start, 0, 0)] * (stage == 0) + [(misfits, 0, 0)]
            if k < 0:
                continue
            outputs, move = seen[:p] + bias, command - own[n:] * input_sizes
            if chosen.numel():
                limited, first = tuning.limited_moves.tolist(), sum(row[0].numel() for row in rows)
                self._move_rows.append(first + np.arange(len(limited)))
                rows.append(((move / input_sizes)[limited, :], 0, 0))  # their limits follow the sizes
            excess = ca.SX(p, 1)
            excess[tuning.soft_outputs.tolist(), :] = slacks
            limited, sizes = tuning.limited_outputs.tolist(), equations.output_sizes[:p]
            rows.append(((outputs / sizes - excess)[limited, :], *(tuning.output_limits / sizes)[:, limited]))
            squares = (
                (tuning.output_weights, outputs - targets[:, k]),
                (tuning.move_weights, move),
                (tuning.input_weights, command - tuning.nominal_inputs),
                (np.where(np.isfinite(tuning.soft_limits), tuning.soft_limits, 0), excess * sizes),
            )
            cost += sum(ca.dot(ca.DM(weights), error**2) for weights, error in squares) / 2
            if shape.cost:
                values = ca.vertsplit(
                    ca.vertcat(outputs, seen[p:, :], inputs, prices[:, k], began + shape.sample)
                )
                names = [*equations.outputs, *equations.inputs, *shape.prices, "time"]
                cost += shape.cost(dict(zip(names, values, strict=True)))
        self._lay_out([*unknowns, carried[-1]], rows)
        parameters = ca.vertcat(
            time, start, *map(ca.vec, (given, push, bias, targets, prices)), *self._scales
        )
        self._program |= {"f": cost / self._scales[2], "p": parameters}

    def _over_a_sample(self, time: Any, first: Any, points: Any, inputs: Any, push: Any) -> tuple[Any, Any]:
        """How far the points miss the equations, and the outputs at the last of them. All but those is scaled."""
        equations, length = self._equations, self._shape.sample / self._shape.elements
        n, roots = len(equations.state_sizes), ca.collocation_points(DEGREE, "radau")
        slopes, misfits = ca.collocation_coeff(roots)[0], []
        for element in range(self._shape.elements):
            own = points[:, DEGREE * element : DEGREE * (element + 1)]
            changes = ca.mtimes(ca.horzcat(first, own[:n, :]), slopes)
            for i, root in enumerate(roots):
                values = own[:, i] * self._sizes
                rates, residuals, seen = equations.function(
                    time + (element + root) * length, values[:n, :], values[n:, :], inputs
                )
                misfits += [changes[:, i] - length * (rates + push) / self._scales[0], residuals]
            first = own[:n, -1]
        return ca.vertcat(*misfits), seen

    def _lay_out(self, unknowns: list[Any], rows: list[tuple[Any, Any, Any]]) -> None:
        ends = np.cumsum([0, *(part.numel() for part in unknowns)])
        self._parts = [np.arange(ends[i], ends[i + 1]) for i in range(len(unknowns))]
        self._commands = np.concatenate(self._parts[1::4]).reshape(self._tuning.moves, -1)
        # Where each unknown's next guess comes from: the same part of the next stage, if that has one.
        later = [self._parts[min(i + 4, len(unknowns) - 1)] if i % 4 == 0 or i + 4 < len(unknowns) else part
                 for i, part in enumerate(self._parts)]  # fmt: skip
        self._shift = np.concatenate(
            [b if len(a) == len(b) else a for a, b in zip(self._parts, later, strict=True)]
        )
        rows = [row for row in rows if row[0].numel()]
        self._lows, self._highs = (
            np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows], dtype=float)
            for side in (1, 2)
        )
        self._program = {"x": ca.vertcat(*unknowns), "g": ca.vertcat(*(row[0] for row in rows))}

    def _at_rest(self, start: Floats) -> Floats:
        """A guess in which nothing moves."""
        n, equations = len(self._equations.state_sizes), self._equations
        point = np.concatenate((start[:n], equations.unknowns / equations.unknown_sizes))
        kinds = start, start[n:], point, np.zeros(1)
        return np.concatenate([np.resize(kinds[i % 4], len(part)) for i, part in enumerate(self._parts)])

    def solve(self, now: Present, scales: Sizes) -> tuple[Status, Floats]:
        """The status, and the next command."""
        tuning, sizes, command = self._tuning, scales.inputs, now.inputs[-1, self._shape.driven]
        start = np.concatenate((now.states / scales.states, command / sizes))
        parts = [now.time], start, now.inputs, now.push, now.bias, now.targets, now.prices, *scales
        parameters = np.concatenate([np.ravel(part) for part in parts])
        if not np.isfinite(parameters).all():
            return Status.FAILED, command
        # An input that is outside its limits need only move in as fast as it can.
        fall, rise = command + np.arange(1, tuning.moves + 1)[:, None] * tuning.move_limits[:, None]
        lows, highs = np.full((2, len(self._shift)), [[-np.inf], [np.inf]])
        lows[self._commands] = np.minimum(tuning.limits[0], rise) / sizes
        highs[self._commands] = np.maximum(tuning.limits[1], fall) / sizes
        if scales is not self._used:
            self._used, self._last = scales, None
            moves = (tuning.move_limits / sizes)[:, tuning.limited_moves]
            self._lows[self._move_rows], self._highs[self._move_rows] = moves
        problem = {"p": parameters, "lbx": lows, "ubx": highs, "lbg": self._lows, "ubg": self._highs}

        last, self._last, status = self._last, None, Status.FAILED
        if last is not None:
            found = self._quick(**last, **problem)
            status = Status.SOLVED if self._quick.stats()["success"] else status
        if status is not Status.SOLVED:
            found = self._careful(x0=self._at_rest(start) if last is None else last["x0"], **problem)
            ending = self._careful.stats()["return_status"]
            status = Status.SOLVED if ending == "Solve_Succeeded" else _IPOPT_ENDINGS.get(ending, status)
        if status is Status.INFEASIBLE and not tuning.has_hard_outputs:
            return Status.FAILED, command  # since the other limits can always be met
        if status is not Status.SOLVED or not np.isfinite(answer := np.array(found["x"].nonzeros())).all():
            return status or Status.FAILED, command
        self._last = {"x0": answer[self._shift], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return status, answer[self._commands[0]] * sizes
