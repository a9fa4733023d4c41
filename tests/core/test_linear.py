import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError, LinearModel


@pytest.mark.parametrize(("ours", "theirs"), [("exact", "zoh"), ("euler", "euler")])
def test_discretisation_agrees_with_python_control(ours, theirs):
    rng = np.random.default_rng(0)
    a, b, c, drift = (
        rng.normal(size=(3, 3)),
        rng.normal(size=(3, 2)),
        rng.normal(size=(1, 3)),
        rng.normal(size=3),
    )
    model = LinearModel(a, b, c, drift=drift).discretize(0.3, ours)
    peer = control.c2d(control.ss(a, np.column_stack((b, drift)), c, 0), 0.3, theirs)
    assert_allclose(
        np.column_stack((model.a, model.b, model.drift)), np.column_stack((peer.A, peer.B)), atol=1e-13
    )


def test_only_states_on_a_path_from_input_to_output_are_linked():
    a = np.zeros((5, 5))
    a[1, 0] = a[2, 1] = a[3, 1] = a[1, 4] = 1
    model = LinearModel(
        a, np.eye(5)[:, [0, 4]], np.eye(5)[[2]], states=["first", "middle", "last", "unseen", "undriven"]
    )
    assert model.linked(["u1"]).states == ("first", "middle", "last")
    assert model.linked().states == ("first", "middle", "last", "undriven")


def test_matrices_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="B has size 1 × 1, but the other matrices need 2 × 1"):
        LinearModel(np.eye(2), [[1]], [[1, 0]])
