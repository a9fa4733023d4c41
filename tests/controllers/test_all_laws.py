"""What every built-in control law has in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import LinearModel
from plantloop.controllers import FuzzyPid, Lqr, Pfc, Pid, Transfer

HEATER = LinearModel([[-0.02]], [[0.004]], [[1.0]], x0=[20], y0=[20])


def rated(kind, *arguments, **keys):
    return lambda start: kind(
        *arguments, sample=5, limits=(50, 400), rate_limits=(-2, 2), initial=start, **keys
    )


LAWS = {
    "pid": rated(Pid, k=5, ti=50),
    "filtered pid": rated(Pid, k=5, ti=50, output_filter=10),
    "velocity pid": rated(Pid, k=5, ti=50, td=5, form="velocity"),
    "fuzzy pid": rated(FuzzyPid, k=5, ti=50, error_range=30, rate_range=1),
    "pfc": rated(Pfc, Transfer(0.2, (50,))),
    "lqr": lambda start: Lqr([HEATER], sample=5, limits=(50, 400), move_limits=(-10, 10), initial=[start]),
}


@pytest.mark.parametrize("name", LAWS)
def test_it_tells_its_sample_time_which_cannot_be_changed(name):
    law = LAWS[name](100)
    assert law.sample == 5
    with pytest.raises(AttributeError):
        law.sample = 1


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("start", "first"), [(0, [10, 20, 30, 40, 50]), (435, [425, 415, 405])])
def test_a_command_that_starts_outside_its_limits_moves_in_as_fast_as_it_may_and_then_controls(
    name, start, first
):
    law, plant, temperature, powers = LAWS[name](start), HEATER.discretize(5), 20.0, []
    for k in range(200):
        powers += law.step(5 * k, [temperature, 55])
        temperature = 20 + plant.a[0, 0] * (temperature - 20) + plant.b[0, 0] * powers[-1]
    assert_allclose(powers[: len(first)], first)
    assert np.abs(np.diff(powers)).max() <= 10 + 1e-9
    assert 50 <= min(powers[len(first) :]) <= max(powers[len(first) :]) <= 400
    assert temperature == pytest.approx(55, abs=0.01)
