import logging
from pathlib import Path

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, LinearModel
from plantloop.controllers import Domain, ExplicitMpc, LinearMpc, MpcSettings, Status
from plantloop.controllers.mpc.parametric_qp import ParametricQp, critical_regions
from plantloop.controllers.mpc.partition import Partition
from plantloop.harness.formats.partition_files import read_partition
from support import explicit_against_online

INTEGRATOR = LinearModel([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], sample=1)
LAGS = LinearModel([[0.8, 0.1], [0, 0.6]], [[1, 0.3], [0.2, 1]], np.eye(2), sample=1)
PROBLEMS = {
    "input limits": (INTEGRATOR, {"horizon": 5}),
    "no limits": (INTEGRATOR, {"horizon": 5, "limits": (-np.inf, np.inf)}),
    "dependent limits on values and moves": (
        INTEGRATOR,
        {"horizon": 6, "control_horizon": 4, "move_limits": (-1, 1)},
    ),
    "hard output limits": (INTEGRATOR, {"horizon": 4, "output_limits": (-3, 3)}),
    "soft output limits": (INTEGRATOR, {"horizon": 3, "output_limits": (-3, 3), "soft_limits": 50}),
    "a fixed input": (LAGS, {"horizon": 3, "move_limits": [(0, 0), (-0.5, 0.5)]}),
    "twin outputs": (
        LinearModel([[0.8]], [[1]], [[1], [1]], sample=1),
        {"horizon": 3, "output_limits": (-2, 2)},
    ),
    "a limit that no move reaches": (
        LinearModel([[0.5, 1], [0, 0.5]], [[0], [1]], [[1, 0]], sample=1),
        {"horizon": 4, "output_limits": (-3, 3)},
    ),
    "two inputs": (
        LAGS,
        {"horizon": 4, "control_horizon": 2, "move_limits": (-0.5, 0.5), "input_weights": 0.2},
    ),
}


def explicit(model, keys, changes=2, **options):
    settings = MpcSettings(**{"sample": 1, "limits": (-1, 1)} | keys)
    return ExplicitMpc(model, settings, Domain((-4, 4), commands=(-1, 1), changes=changes), **options)


def test_the_nearest_point_of_a_square_has_nine_regions_and_is_the_point_clipped():
    qp = ParametricQp(
        np.eye(2), -3 * np.eye(2, 3), np.vstack((np.eye(2), -np.eye(2))), np.tile([0, 0, 1.0], (4, 1))
    )
    partition = Partition(["x", "y"], np.array([[-3.0, -3], [3, 3]]), qp, critical_regions(qp, 100))
    assert len(partition.regions) == 9
    for values in np.random.default_rng(0).uniform(-3, 3, (50, 2)):
        point = partition.scaled(values)
        assert_allclose(partition.regions[partition.locate(point)].law @ point, np.clip(values, -1, 1))


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_equals_the_online_qp_and_leaves_no_gaps(name):
    model, keys = PROBLEMS[name]
    error, gaps, spurious = explicit_against_online(explicit(model, keys), model, 1000)
    assert (gaps, spurious) == (0, 0)
    assert error < 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_problems_of_small_whole_numbers_which_are_full_of_degeneracy_leave_no_gaps(seed):
    random = np.random.default_rng(seed)
    rows, bounds = random.integers(-1, 2, (9, 3)).astype(float), random.integers(-1, 2, (9, 3)).astype(float)
    bounds[:, -1] = 1
    rows, bounds = (np.vstack((part, part[0], part[1] + part[2])) for part in (rows, bounds))
    qp = ParametricQp(np.eye(3), random.integers(-3, 4, (3, 3)).astype(float), rows, bounds)
    partition = Partition(["a", "b"], np.array([[-1.0, -1], [1, 1]]), qp, critical_regions(qp, 1000))
    for point in np.column_stack((random.uniform(-1, 1, (300, 2)), np.ones(300))):
        best, _, flag, _ = daqp.solve(qp.hessian, qp.gradient @ point, rows, bounds @ point, primal_tol=1e-10)
        region = partition.locate(point)
        assert (region is not None) == (flag == 1)
        if flag == 1:
            assert_allclose(partition.regions[region].law @ point, best, atol=1e-7)


def closed_loop(mpc, setpoint):
    states, commands = np.zeros(2), []
    for time in range(25):
        commands.append(mpc.step(time, [states[0], setpoint])[0])
        states = INTEGRATOR.a @ states + INTEGRATOR.b[:, 0] * (commands[-1] + 0.1)
    return commands


@pytest.mark.parametrize("setpoint", [1, 9])
def test_in_a_loop_it_is_the_online_mpc_and_says_when_it_falls_back(setpoint, caplog):
    mpc = explicit(INTEGRATOR, {"horizon": 5, "delay": 1}, changes=20)
    with caplog.at_level(logging.WARNING):
        commands = closed_loop(mpc, setpoint)
    assert_allclose(commands, closed_loop(LinearMpc(INTEGRATOR, mpc.settings), setpoint), atol=1e-7)
    assert (mpc.region is None) == (setpoint > 4)
    warning = (
        "the explicit MPC fell back on the online solver: y1.setpoint was 9, outside its domain of -4 to 4"
    )
    assert caplog.messages == [warning] * (setpoint > 4)


def test_clipping_gives_the_answer_at_the_edge_of_the_domain():
    keys = {"horizon": 5, "move_weights": 500}
    mpc = explicit(INTEGRATOR, keys, fallback="clip")
    assert_allclose(mpc.step(0, [0, 9]), LinearMpc(INTEGRATOR, mpc.settings).step(0, [0, 4]))
    assert (mpc.region, mpc.status) == (None, Status.SOLVED)


def test_the_regions_of_a_slice_tile_it():
    partition = explicit(*PROBLEMS["input limits"]).partition
    areas = [
        abs(corners[:, 0] @ np.roll(corners[:, 2], 1) - corners[:, 2] @ np.roll(corners[:, 0], 1)) / 2
        for _, corners in partition.slice([0, 2], np.array([0, 1, 0, 0.3, -0.2]))
    ]
    assert len(areas) > 3
    assert sum(areas) == pytest.approx(8 * 2)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"horizon": 5}, {"most_regions": 10}, "more than 10 regions"),
        ({"horizon": 70}, {}, "60 moves and slacks, and this has 8 and 140"),
        ({"horizon": 2, "output_weights": [1, 0], "move_weights": 0}, {}, "not unique"),
        ({"horizon": 2, "output_limits": (50, 60)}, {}, "cannot be met anywhere"),
    ],
)
def test_it_refuses_what_it_cannot_solve(keys, options, message):
    with pytest.raises(InputError, match=message):
        explicit(LAGS, keys, **options)


PENDULUM = LinearModel([[0, 1], [19.6, 0]], [[0], [1]], [[1, 0]]).discretize(0.05)
UPRIGHT = {"sample": 0.05, "move_weights": 0.001, "limits": (-10, 10)}
IN_WATTS = LAGS.changed(b=LAGS.b * [1, 1e-6])
# The files are as the first release wrote them, for these problems. The last has wrong moves.
STORED = {
    "integrator": (INTEGRATOR, MpcSettings(sample=1, horizon=5, control_horizon=2, limits=(-1, 1)), (-4, 4)),
    "pendulum": (PENDULUM, MpcSettings(horizon=40, control_horizon=1, **UPRIGHT), (-0.3, 0.3)),
    "watts": (
        IN_WATTS,
        MpcSettings(sample=1, horizon=1, move_weights=0, limits=[(-1, 1), (-1e6, 1e6)]),
        (-4, 4),
    ),
}


@pytest.mark.parametrize("name", STORED)
def test_regions_of_the_first_release_open_and_are_solved_anew_only_if_they_are_wrong(name, caplog):
    model, settings, outputs = STORED[name]
    stored = read_partition(Path(__file__).parent / "regions" / f"{name}.json", len(model.inputs))
    mpc = ExplicitMpc(model, settings, Domain(outputs), partition=stored)
    assert (mpc.partition is not stored) == ("solved anew" in caplog.text) == (name == "watts")
    measured = [0.1, -0.2, 0.2, 0.1][: 2 * len(model.outputs)]
    assert_allclose(mpc.step(0, measured), LinearMpc(model, settings).step(0, measured), rtol=1e-6)
    assert mpc.region is not None


@pytest.mark.parametrize(("horizon", "moves"), [(80, 3), (200, 1)])
def test_on_an_unstable_plant_with_a_long_horizon_it_is_the_online_mpc(horizon, moves):
    settings = MpcSettings(
        horizon=horizon, control_horizon=moves, state="plant", offset_free=False, **UPRIGHT
    )
    mpc, online = ExplicitMpc(PENDULUM, settings, Domain((-1, 1))), LinearMpc(PENDULUM, settings)
    for state in np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2)):
        measured = [state[0], 0, *state]
        assert_allclose(mpc.step(0, measured), online.step(0, measured), rtol=0, atol=2e-5)
        assert (mpc.region is not None, mpc.status, online.status) == (True, 0, 0)
