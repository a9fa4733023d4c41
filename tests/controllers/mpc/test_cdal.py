from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import LinearModel
from plantloop.controllers import LinearMpc, MpcSettings, Status
from plantloop.controllers.mpc.backends import BACKENDS
from plantloop.controllers.mpc.problem import Situation
from plantloop.controllers.mpc.settings import Tuning
from plantloop.harness import load, run

TIGHT = {"solver": "cdal", "tolerance": 1e-9}
TANK = LinearModel([[0.9]], [[0.2]], [[1.0]], sample=1)


def random_problem(seed):
    """Each feature of the formulation is in about half of them, and the states' units span six decades."""
    random = np.random.default_rng(seed)
    n, m, p, horizon = (int(random.integers(1, most + 1)) for most in (6, 3, 3, 12))

    def maybe(value, otherwise):
        return value if random.random() < 0.5 else otherwise

    a, units = random.normal(size=(n, n)), 10 ** random.uniform(-3, 3, n)
    a *= random.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(a)).max()
    b, c, d = (random.normal(size=shape) for shape in ((n, m), (p, n), (p, m)))
    model = LinearModel(a * units[:, None] / units, b * units[:, None], c / units, maybe(d, None), sample=1)
    settings = MpcSettings(
        sample=1,
        horizon=horizon,
        control_horizon=maybe(int(random.integers(1, horizon + 1)), None),
        output_weights=random.uniform(0.1, 10, p) * (random.random(p) < 0.8),
        move_weights=random.uniform(0.05, 1, m),
        input_weights=maybe(0.3, 0),
        nominal_inputs=0.2,
        limits=maybe((-1, 1), maybe((-0.5, np.inf), (-np.inf, np.inf))),
        move_limits=maybe((-0.3, 0.5), (-np.inf, np.inf)),
        output_limits=maybe((-1.5, 1.5), maybe((-np.inf, 1), (-np.inf, np.inf))),
        soft_limits=maybe(100, np.inf),
    )
    situations = [
        Situation(
            0.2 * units * random.normal(size=n),
            random.normal(size=p),
            random.uniform(-0.5, 1, m),
            2 * random.normal(size=(maybe(horizon, 1), p)),
            maybe(0.2 * units * random.normal(size=n), None),
        )
        for _ in range(3)
    ]
    return model, settings, situations


def answers(model, settings, situations):
    backend = BACKENDS[settings.solver](Tuning(settings, model.b.shape[1], len(model.c)))
    backend.set_model(model)
    return [(status, plan[: model.b.shape[1]]) for status, plan in map(backend.solve, situations)]


def test_on_random_problems_it_gives_daqps_moves_and_its_verdicts_on_feasibility():
    statuses = []
    for seed in range(150):
        model, settings, situations = random_problem(seed)
        pairs = zip(
            *(answers(model, s, situations) for s in (settings, replace(settings, **TIGHT))), strict=True
        )
        for (expected, best), (status, move) in pairs:
            assert status in (expected, Status.CAPPED), seed
            statuses.append(status)
            if status is Status.SOLVED:
                assert_allclose(move, best, atol=1e-4, err_msg=str(seed))
    assert statuses.count(Status.INFEASIBLE) > 10
    assert statuses.count(Status.CAPPED) < 0.01 * len(statuses)


@pytest.mark.parametrize(
    ("name", "commands"),
    [("afti16/pitch-step", ["elevator", "flaperon"]), ("cstr/conversion-ramp", ["coolant_temperature"])],
)
def test_in_closed_loop_it_gives_daqps_commands(name, commands):
    exact, ours = (
        run(load(name, {f"controllers[0].{k}": v for k, v in keys.items()})) for keys in ({}, TIGHT)
    )
    assert ours.passed, ours.problems
    assert_allclose([ours.trace[c] for c in commands], [exact.trace[c] for c in commands], atol=1e-4, rtol=0)


@pytest.mark.parametrize("solver", ["cdal", "daqp", "osqp"])
def test_a_solver_that_hits_its_cap_says_so_and_the_command_stays(solver):
    mpc = LinearMpc(
        TANK, MpcSettings(sample=1, horizon=20, limits=(0, 1), solver=solver, iterations=2), initial=[0.3]
    )
    assert (mpc.step(0, [0, 5]), mpc.status) == ([0.3], Status.CAPPED)


def test_it_starts_warm_and_gets_over_a_nan():
    backend = BACKENDS["cdal"](Tuning(MpcSettings(sample=1, horizon=20, limits=(0, 1)), 1, 1))
    backend.set_model(TANK)
    now = Situation(np.array([0.1]), np.zeros(1), np.array([0.5]), np.ones((1, 1)))
    first, cold = backend.solve(now)[1], backend.sweeps
    backend.solve(now)
    assert backend.sweeps < cold / 5
    assert backend.solve(now._replace(push=np.array([np.nan])))[0] is Status.FAILED
    assert backend.solve(now) == (Status.SOLVED, first)
