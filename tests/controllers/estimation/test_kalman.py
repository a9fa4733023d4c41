"""The one Kalman filter, with either source of its gain, against python-control's."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import LinearModel
from plantloop.controllers.estimation.gains import FilterSettings
from plantloop.controllers.estimation.kalman import KalmanFilter

A, B, C = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.0], [0.5]]), np.array([[1.0, 0]])
POINT = {"sample": 1, "x0": [3, -1], "u0": [2], "y0": [5]}


def settings(*, offset_free, noise=None):
    return FilterSettings([0], offset_free, 10, np.ones(1), np.ones(1), noise, noise)


def predicted(kalman, model, outputs):
    """The estimate after each prediction, less x0, with the input at u0."""
    found = []
    for y in outputs:
        kalman.correct(model, np.zeros(0), model.u0, model.y0 + y)
        kalman.predict(model, model.u0)
        found.append(kalman.expected(np.zeros(0)) - model.x0)
    return np.array(found)


@pytest.mark.parametrize("is_identified", [False, True])
def test_it_settles_to_the_predictor_that_its_noises_call_for(is_identified):
    step = C @ np.linalg.solve(np.eye(2) - A, (np.eye(2) - np.linalg.matrix_power(A, 10)) @ B)
    gain = control.dlqe(A, B, C, (0.3 / step) ** 2, 0.3**2)[
        0
    ]  # the input's noise moves y by 0.3 in the horizon
    noise = {"gain": gain, "innovations": [[0.04]]} if is_identified else {}
    model = LinearModel(A, B, C, **POINT, **noise)
    given = None if is_identified else np.array([0.3])
    outputs = np.random.default_rng(0).normal(size=200)
    ours = predicted(
        KalmanFilter(model, settings(offset_free=False, noise=given), is_guess=False), model, outputs
    )
    theirs = control.forced_response(control.ss(A - gain @ C, gain, np.eye(2), 0, 1), inputs=outputs).states.T
    assert_allclose(ours[150:-1], theirs[151:], atol=1e-7)


@pytest.mark.parametrize("noise", [{}, {"gain": [[0.4], [0.1]], "innovations": [[0.04]]}])
def test_it_takes_a_plant_away_from_the_models_point_to_be_at_rest(noise):
    model = LinearModel(A, B, C, **POINT, **noise)
    found = predicted(KalmanFilter(model, settings(offset_free=True), is_guess=True), model, [4.0] * 5)
    assert_allclose(found, [found[0]] * 5, atol=1e-9)
