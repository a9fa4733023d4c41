"""No command depends on the units of a signal, on a common factor of the weights, or on a long horizon."""

from dataclasses import replace
from functools import cache

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpc_problems import (
    Problem,
    awkward_problem,
    first_command,
    optimum,
    optimum_in_100_digits,
    random_problem,
    random_units,
    runaway_problem,
)
from plantloop import InputError, LinearModel, Variable, trim
from plantloop.controllers import (
    Domain,
    ExplicitMpc,
    LinearMpc,
    Lqr,
    MpcSettings,
    MultiModelMpc,
    Status,
    SuccessiveMpc,
)
from plantloop.controllers.embedded.compiled import Compiled
from plantloop.controllers.embedded.options import Options, Stage
from plantloop.controllers.embedded.unit import generate
from plantloop.controllers.mpc.qp import Osqp

SOLVERS = ["daqp", "osqp", "cdal"]
NEAR = 2e-6  # a millionth of the inputs' range


@cache
def solved(draw, seed):
    return draw(seed), optimum(draw(seed))


def check_against_ipopt(solver, draw, seeds):
    """IPOPT finds nothing if the limits cannot be met, or cannot stop the plant from running away."""
    answers, known = 0, [seed for seed in seeds if solved(draw, seed)[1] is not None]
    for seed in known:
        problem, best = solved(draw, seed)
        status, command = first_command(problem, random_units(problem.model, seed), solver=solver)
        if solver != "cdal" or status is not Status.CAPPED:
            assert status is Status.SOLVED, seed
            assert_allclose(command, best, rtol=0, atol=NEAR, err_msg=str(seed))
            answers += 1
    assert answers > 0.9 * len(known) > 0.7 * len(seeds)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("draw", [random_problem, awkward_problem])
def test_in_any_units_and_at_any_horizon_the_move_is_ipopts(solver, draw):
    check_against_ipopt(solver, draw, range(12))


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("draw", [random_problem, awkward_problem])
def test_so_it_is_on_many_more_plants(solver, draw):
    check_against_ipopt(solver, draw, range(12, 70))


@pytest.mark.parametrize("seed", range(8))
def test_with_few_moves_on_an_unstable_plant_the_move_is_that_of_arithmetic_in_100_digits(seed):
    problem = runaway_problem(seed)
    best = optimum_in_100_digits(problem)
    for solver in ("daqp", "osqp"):
        status, command = first_command(problem, random_units(problem.model, seed), solver=solver)
        assert status is Status.SOLVED
        assert_allclose(command, best, rtol=0, atol=8e-7)


PENDULUM = LinearModel([[0, 1], [19.6, 0]], [[0], [1]], [[1, 0]])


def held_up(horizon, load=0.0, **keys):
    settings = MpcSettings(sample=0.05, horizon=horizon, move_weights=0.001, limits=(-10, 10), **keys)
    law, plant, x, rows = LinearMpc(PENDULUM, settings), PENDULUM.discretize(0.05), np.array([0.1, 0]), []
    for k in range(100):
        (torque,) = law.step(k, [x[0], 0, *x[: 2 * (settings.state == "plant")]])
        assert law.status is Status.SOLVED
        rows.append((x[0], torque))
        x = plant.a @ x + plant.b[:, 0] * (torque + load)
    return np.array(rows)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_long_horizon_holds_a_pendulum_up_as_a_short_one_does(solver):
    keys = {"state": "plant", "offset_free": False}
    assert_allclose(held_up(80, solver=solver, **keys), held_up(40, **keys), atol=1e-3)


def test_the_filter_of_an_unstable_plant_learns_a_load_whatever_the_horizon():
    short, long = held_up(60, load=1.0), held_up(200, load=1.0)
    assert_allclose(long, short, atol=2e-5)
    assert abs(long[-1, 0]) < 1e-4


def test_an_answer_that_is_not_the_optimum_is_not_passed_on(monkeypatch):
    class Careless(daqp.Model):
        def solve(self):
            solution, *others = super().solve()
            return 1.001 * solution, *others

    problem, best = solved(random_problem, 1)
    monkeypatch.setattr(daqp, "Model", Careless)
    units = random_units(problem.model, 0)
    assert_allclose(first_command(problem, units)[1], best, rtol=0, atol=NEAR)  # by the sparse form
    monkeypatch.setattr(Osqp, "solve", lambda *arguments: (Status.FAILED, best))
    assert first_command(problem, units)[0] is Status.FAILED


class Fixed:
    """A linear model, as something to linearise."""

    def __init__(self, model):
        self.model = model
        self.states, self.inputs, self.outputs = (
            [Variable(name, start=start) for name, start in zip(names, starts, strict=True)]
            for names, starts in (
                (model.states, model.x0),
                (model.inputs, model.u0),
                (model.outputs, model.y0),
            )
        )

    def linearize(self, time, states, inputs):
        model, x, u = self.model, states - self.model.x0, inputs - self.model.u0
        drift, y0 = model.drift + model.a @ x + model.b @ u, model.y0 + model.c @ x + model.d @ u
        return model.changed(x0=np.array(states), u0=np.array(inputs), y0=y0, drift=drift)


def plant_of(seed):
    """Two inputs, a disturbance and three outputs. The first mode is a lag, an integrator or unstable."""
    random = np.random.default_rng(seed)
    a = np.diag([(-0.1, 0, 0.1)[seed % 3], -0.3, -0.6]) + np.triu(0.3 * random.normal(size=(3, 3)), 1)
    b, c = (np.eye(3) + 0.3 * random.normal(size=(3, 3)) for _ in "bc")
    return LinearModel(a, 0.5 * b, c, x0=[3, -1, 2], u0=[0.1, 0, 1], y0=[0.2, 0, 5])


def noisy(model):
    model = model.discretize(1)
    noise = LinearModel(
        model.a, model.b, model.c, sample=1, gain=0.3 * np.eye(3), innovations=0.01 * np.eye(3)
    )
    return model.changed(noise=noise.noise)


SETTINGS = MpcSettings(
    sample=1,
    horizon=60,
    control_horizon=8,
    output_weights=np.array([2, 1, 0]),
    move_weights=np.array([0.3, 0.1]),
    limits=(-1, 1),
    move_limits=(-0.3, 0.4),
)


def mpc(kind=LinearMpc, prepare=lambda model: model, **keys):
    def build(plant, units):
        model, settings = units.model(prepare(plant)), units.settings(replace(SETTINGS, **keys))
        wiring = {"disturbances": ["u3"], "initial": units.u[:2] * [-1.9, 0.3]}
        if kind is MultiModelMpc:
            return kind([model, model.changed(b=1.2 * model.b)], [0.4 * units.y[0]], settings, **wiring)
        if kind is ExplicitMpc:
            domain = Domain((model.y0 + np.outer([-4, 4], units.y)).T)
            return kind(model, settings, domain, **wiring)
        return kind(Fixed(model) if kind is SuccessiveMpc else model, settings, **wiring)

    return build


def lqr(**keys):
    def build(plant, units):
        model, u, y = units.model(plant), units.u[:2], units.y[:2]
        weights = {"output_weights": 2 / y**2, "input_weights": 1 / u**2, "integral_weights": 0.1 / y**2}
        weights = {key: units.cost * value for key, value in weights.items()}
        return Lqr([model.select(["u1", "u2"], model.outputs)], sample=1, controlled=2, **weights, **keys)

    return build


LAWS = {
    "kalman": mpc(),
    "osqp": mpc(solver="osqp", output_limits=(-9, 5.2), soft_limits=30.0, horizon=20),
    "cdal": mpc(solver="cdal", input_weights=0.1, horizon=30),
    "delay": mpc(delay=1, offset_free=False, output_limits=(-9, 9)),
    "identified": mpc(prepare=noisy, offset_free=False),
    "multi-model": mpc(MultiModelMpc),
    "successive": mpc(SuccessiveMpc, horizon=30),
    "explicit": mpc(ExplicitMpc, control_horizon=1),
    "lqr": lqr(),
    "luenberger": lqr(observer_time=3),
}


def loop(law, plant, units, *, is_lqr=False):
    """What the law gives, with its commands in the plant's own units. It does not know of a load on the first input."""
    model, x, rows = plant.discretize(1), np.array([0.1, -0.1, 0.1]), []
    for k in range(25):
        y, targets, load = model.y0 + model.c @ x, np.array([0.6, -0.3, 5]) * units.y, 1 + 0.3 * (k > 12)
        rest = targets[:2] if is_lqr else [*targets, load * units.u[2]]
        given = law.step(k, [*y * units.y, *rest])
        rows.append([*given[:2] / units.u[:2], given[2] if len(given) > 2 else getattr(law, "status", 0)])
        x = model.a @ x + model.b @ ([rows[-1][0] + 0.1, rows[-1][1], load] - model.u0)
    return np.array(rows)


def both_loops(name, seed, wrap=lambda law: law):
    plant = plant_of(seed)
    plain, units, is_lqr = (
        random_units(plant, seed, 0),
        random_units(plant, seed),
        name in ("lqr", "luenberger"),
    )
    expected = loop(LAWS[name](plant, plain), plant, plain, is_lqr=is_lqr)
    assert not expected[:, 2].any()
    return loop(wrap(LAWS[name](plant, units)), plant, units, is_lqr=is_lqr), expected


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", LAWS)
def test_a_closed_loop_with_its_observer_is_the_same_in_any_units(name, seed):
    assert_allclose(*both_loops(name, seed), rtol=0, atol=NEAR)


def compiled(law, **options):
    is_mpc = hasattr(law, "status")
    stage = Stage("law", law, [f"m{i}" for i in range(7 if is_mpc else 5)], ["a", "b"], ["status"] * is_mpc)
    return Compiled(generate([stage], Options(**options), {}, 1.0, "s", "a test"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("precision", "near"), [("double", NEAR), ("single", 1e-2)]
)  # as in test_embedded.py
@pytest.mark.parametrize("name", ["osqp", "cdal", "explicit", "lqr"])
def test_so_is_that_of_generated_code(name, precision, near):
    assert_allclose(*both_loops(name, 2, lambda law: compiled(law, precision=precision)), rtol=0, atol=near)


@pytest.mark.parametrize("seed", range(12))
def test_a_steady_state_is_found_in_any_units(seed):
    plant = plant_of(seed).changed(x0=np.zeros(3), u0=np.zeros(3), drift=np.array([0.3, -0.2, 0.1]))
    units, wanted = random_units(plant, seed), np.array([1.0, -2.0])
    system = np.block([[plant.a, plant.b[:, :2]], [plant.c[:2], np.zeros((2, 2))]])
    exact = np.linalg.solve(system, np.append(-plant.drift, wanted - plant.y0[:2]))
    found = trim(
        Fixed(units.model(plant)), dict(zip(["y1", "y2"], wanted * units.y[:2], strict=True)), ["u1", "u2"]
    )
    assert_allclose([*found.x0 / units.x, *found.u0[:2] / units.u[:2]], exact, rtol=1e-8)


def test_a_drift_is_no_steady_state_however_small_its_unit():
    filling = LinearModel([[0.0]], [[1.0]], [[1.0]], drift=[1e-9])
    with pytest.raises(InputError, match="no steady state"):
        trim(Fixed(filling))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_curved_steady_state_is_as_exact_in_any_unit(unit):
    class Drag(Fixed):
        def linearize(self, time, states, inputs):
            (speed,) = states / unit
            return self.model.changed(
                a=np.array([[-2 * speed]]), drift=np.array([unit * (4 - speed**2)]), x0=states.copy()
            )

    assert_allclose(trim(Drag(LinearModel([[0]], [[0]], [[1]], x0=[unit]))).x0, 2 * unit, rtol=1e-10)


LATE = LinearModel([[0.8, 0.2, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]], [[1, 0, 0]], sample=1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("start", "limit", "target"), [(0, 0.7, 0.7), (0, 0.7, 1), (-0.7, 0, 0), (300, 300.7, 300.7)]
)
def test_an_output_that_rests_on_its_hard_limit_behind_a_dead_time_is_not_infeasible(
    solver, start, limit, target
):
    model, units = LATE.changed(y0=np.array([start])), random_units(LATE, 0)
    settings = MpcSettings(sample=1, horizon=12, output_limits=(-np.inf, limit), solver=solver)
    law, x = LinearMpc(units.model(model), units.settings(settings)), np.zeros(3)
    for k in range(80):
        command = law.step(k, [(start + x[0]) * units.y[0], target * units.y[0]])
        assert law.status is Status.SOLVED, k
        x = model.a @ x + model.b @ (command / units.u)
    assert start + x[0] == pytest.approx(limit, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limited_output_that_the_inputs_hardly_reach_does_not_loosen_the_other_limits(solver):
    model = LinearModel(
        [[1, 1, 0], [0, 1, 0], [0, 0, 0.9]], [[0.5], [1], [1e-17]], [[1, 0, 0], [0, 0, 1]], sample=1
    )
    settings = replace(
        random_problem(0).settings,
        horizon=12,
        control_horizon=12,
        output_weights=np.array([1, 0]),
        move_weights=np.array([0.1]),
        limits=(-1, 1),
        move_limits=(-np.inf, np.inf),
        output_limits=(-50, 50),
        soft_limits=np.inf,
    )
    problem = Problem(model, settings, np.array([-10.0, 4, 1]), np.zeros(1), np.zeros((13, 2)))
    status, command = first_command(problem, random_units(model, 0), solver=solver)
    if solver != "cdal" or status is Status.SOLVED:
        assert status is Status.SOLVED
        assert_allclose(command, optimum(problem), rtol=0, atol=NEAR)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_that_will_be_broken_within_the_dead_time_is_infeasible(solver):
    settings = MpcSettings(sample=1, horizon=12, output_limits=(-1, 0.799), state="plant", solver=solver)
    law = LinearMpc(LATE, settings)
    assert (law.step(0, [1, 0, 1, 0, 0]), law.status) == ([0], Status.INFEASIBLE)
