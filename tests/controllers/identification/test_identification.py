import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nfoursid.nfoursid import NFourSID
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.controllers import identify
from plantloop.controllers.identification.excitation import random_levels

INPUTS, OUTPUTS = ["u1", "u2", "u3", "u4"], ["y1", "y2"]


def random_system(random, order):
    a = random.normal(size=(order, order))
    a *= 0.93 / np.abs(np.linalg.eigvals(a)).max()
    return control.ss(a, random.normal(size=(order, 4)), random.normal(size=(2, order)), 0, 1)


def experiment(random, system, count, noise):
    u = np.array([random_levels(count // 5, 0, (-1, 1), (0.3, 1), random).repeat(5) for _ in INPUTS])
    clean = control.forced_response(system, U=u).outputs
    y = clean + noise * clean.std(axis=1, keepdims=True) * random.normal(size=clean.shape)
    return dict(zip(INPUTS + OUTPUTS, [*u, *y], strict=True))


def impulses(a, b, c):
    return np.array([c @ np.linalg.matrix_power(a, k) @ b for k in range(40)])


def miss(found, system):
    truth = impulses(system.A, system.B, system.C)
    return np.linalg.norm(impulses(found.a, found.b, found.c) - truth) / np.linalg.norm(truth)


@given(st.integers(0, 10**6), st.floats(0.5, 2), st.floats(0.01, 0.5), st.floats(1, 3), st.floats(0, 1))
def test_the_excitation_keeps_its_bounds_and_changes(seed, width, smallest, ratio, start):
    change = smallest * width, ratio * smallest * width
    levels = random_levels(200, start * width, (0, width), change, np.random.default_rng(seed))
    moves = np.abs(np.diff(levels))
    assert levels[0] == start * width
    assert ((levels >= 0) & (levels <= width)).all()
    assert ((moves >= change[0] - 1e-9) & (moves <= change[1] + 1e-9)).all()
    assert (
        random_levels(20, start * width, (0, width), change, np.random.default_rng(seed)) == levels[:20]
    ).all()


def test_the_excitation_fills_its_range_evenly_if_its_changes_are_free():
    levels = random_levels(20_000, 0, (0, 1), (0, np.inf), np.random.default_rng(0))
    assert_allclose(np.histogram(levels, 5, (0, 1))[0] / 20_000, 0.2, atol=0.01)


@pytest.mark.parametrize("order", [1, 3, 7])
def test_exact_data_give_the_system_its_order_and_its_operating_point(order):
    random = np.random.default_rng(order)
    system = random_system(random, order)
    data = experiment(random, system, 500, 0)
    found = identify(data | {"u1": data["u1"] + 3, "y2": 1e4 * data["y2"] + 2e5}, INPUTS, OUTPUTS, sample=0.5)
    model = found.model
    assert (len(model.a), model.sample, found.split) == (order, 0.5, 333)
    assert miss(model.changed(c=model.c / [[1], [1e4]]), system) < 1e-6
    at_rest = model.y0 + model.c @ np.linalg.solve(
        np.eye(order) - model.a, model.b @ ([3, 0, 0, 0] - model.u0)
    )
    assert_allclose(at_rest, [0, 2e5], atol=1e-4, rtol=1e-7)
    assert min(found.fit.values()) > 99.999


@pytest.mark.parametrize("seed", range(4))
def test_noisy_data_give_a_model_at_least_as_near_as_nfoursids(seed):
    random = np.random.default_rng(seed)
    system = random_system(random, 4)
    data = experiment(random, system, 1500, 0.05)
    peer = NFourSID(pd.DataFrame(data)[:1000], OUTPUTS, INPUTS, num_block_rows=10)
    peer.subspace_identification()
    theirs, ours = peer.system_identification(rank=4)[0], identify(data, INPUTS, OUTPUTS, order=4).model
    assert miss(ours, system) < min(0.03, 1.2 * miss(theirs, system))
    assert miss(ours, control.ss(theirs.a, theirs.b, theirs.c, 0, 1)) < 0.05


def test_the_kalman_gain_is_the_one_that_the_true_noises_call_for():
    random = np.random.default_rng(0)
    u, w, v = random.normal(size=(3, 120_000))
    y = control.forced_response(control.ss(0.9, [[1, 0.5]], 1, 0, 1), U=[u, w]).outputs[0] + 0.8 * v
    model = identify({"u": u, "y": y}, ["u"], ["y"]).model
    gain, doubt, _ = control.dlqe(0.9, 0.5, 1, 1, 0.64)
    assert len(model.a) == 1
    assert model.c[0, 0] * model.noise[0, 1] / model.noise[1, 1] == pytest.approx(gain[0, 0], rel=0.03)
    assert model.noise[1, 1] == pytest.approx(doubt[0, 0] + 0.64, rel=0.03)


def test_the_last_third_is_scored_and_never_fitted():
    random = np.random.default_rng(0)
    data = experiment(random, random_system(random, 2), 600, 0.02)
    spoilt = data | {"y1": np.append(data["y1"][:400], -data["y1"][400:])}
    good, bad = (identify(given, INPUTS, OUTPUTS) for given in (data, spoilt))
    assert (good.model.a == bad.model.a).all()
    assert good.fit["y1"] == pytest.approx(98, abs=0.5)  # 2 % of noise
    assert bad.fit["y1"] < -90


def test_a_weight_decides_which_output_a_small_model_serves():
    u = np.random.default_rng(0).normal(size=900)
    system = control.ss(np.diag([0.9, -0.8]), [[1], [1]], np.eye(2), 0, 1)
    data = dict(zip(["u", *OUTPUTS], [u, *control.forced_response(system, U=u).outputs], strict=True))
    poles = [identify(data, ["u"], OUTPUTS, order=1, weights=w).model.a[0, 0] for w in ([30, 1], [1, 30])]
    assert_allclose(poles, [0.9, -0.8], atol=0.01)


@pytest.mark.parametrize("pole", [1.0, 1.004])
def test_the_model_is_stable_even_if_the_data_are_not(pole):
    u = np.random.default_rng(0).normal(size=600)
    y = control.forced_response(control.ss(pole, 1, 1, 0, 1), U=u).outputs
    poles = np.abs(np.linalg.eigvals(identify({"u": u, "y": y}, ["u"], ["y"], order=1).model.a))
    assert 0.99 < poles.max() < 1


@pytest.mark.parametrize("delay", [-1, 3])
def test_a_known_delay_costs_no_states(delay):
    u = np.random.default_rng(0).normal(size=300)
    y = control.forced_response(
        control.ss(0.7, 1, 1, 0, 1), U=u[np.clip(np.arange(300) - delay, 0, 299)]
    ).outputs
    model = identify({"u": u, "y": y}, ["u"], ["y"], delay=delay).model
    assert (model.a.round(6).tolist(), model.delay) == ([[0.7]], max(delay, 0))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"u2": np.ones(200)}, {}, "u2 never changes"),
        ({"y1": np.full(200, np.nan)}, {}, "y1 is not finite at sample 0"),
        ({"y1": np.ones(5)}, {}, "y1 has 5 samples, but u1 has 200"),
        ({"u1": np.arange(200.0), "u3": 2 * np.arange(200.0)}, {}, "u3 moves in step with other inputs"),
        ({}, {"order": 30}, "too few samples"),
        ({}, {"order": 0}, "the order must be from 1"),
        ({}, {"weights": [1, 0]}, "weights must be positive"),
        ({}, {"weights": [1, 2, 3]}, "one for each output"),
        ({}, {"delay": -2}, "the delay must be"),
    ],
)
def test_data_that_can_teach_nothing_are_refused(changes, options, message):
    random = np.random.default_rng(0)
    data = experiment(random, random_system(random, 2), 200, 0.1)
    with pytest.raises(InputError, match=message):
        identify(data | changes, INPUTS, OUTPUTS, **options)
