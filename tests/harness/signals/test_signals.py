"""Signals, and faults on them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from plantloop import InputError
from support import run_heater

pytestmark = pytest.mark.usefixtures("here")


def sampled(form, name="s", **overrides):
    trace = run_heater(f"signals: {{{name}: {form}}}", **overrides).trace
    return trace.time, trace[name]


@pytest.mark.parametrize(
    ("form", "exact"),
    [
        ("{ramp: [[10, 1], [20, 3]]}", lambda t: np.clip(1 + (t - 10) / 5, 1, 3)),
        ("{pulse: 5, at: 10, width: 3}", lambda t: 5 * ((t >= 10) & (t < 13))),
        (
            "{pulse: 2, width: 5, period: 20, offset: -1}",
            lambda t: signal.square(np.pi * (t + 0.5) / 10, 0.25),
        ),
        ("{sine: 2, period: 1 min, phase: 90, offset: 7}", lambda t: 7 + 2 * np.cos(np.pi * t / 30)),
        (
            "{sine: 1, period: 8, at: 50, decay: 30}",
            lambda t: (t > 50) * np.exp((50 - t) / 30) * np.sin(np.pi * (t - 50) / 4),
        ),
        ("{sum: [1, {pulse: 1, width: 9}, {steps: [[5, 2]]}]}", lambda t: 1 + (t < 9) + 2 * (t >= 5)),
    ],
)
def test_a_signal_has_its_shape(form, exact):
    t, values = sampled(form)
    assert_allclose(values, exact(t), atol=1e-12)


def test_a_pulse_train_keeps_its_width_at_awkward_sample_times_and_starts_from_the_inputs_value():
    _, values = sampled("{pulse: 1, at: 0.1, width: 0.3, period: 0.7}", "ambient", sample=0.1)
    assert values[1:1996].reshape(-1, 7).tolist() == [[21, 21, 21, 20, 20, 20, 20]] * 285


def test_a_prbs_is_a_maximum_length_sequence():
    bits = sampled("{prbs: 1, order: 5, every: 2}")[1]
    period = bits[:62:2]
    assert (bits[62:124] == np.repeat(period, 2)).all()
    assert [period @ np.roll(period, lag) for lag in range(31)] == [31] + [-1] * 30


def test_noise_is_gaussian_and_depends_only_on_its_seed_and_name():
    values = sampled("{noise: 2, offset: 5}", duration=5000)[1]
    assert stats.kstest(values, stats.norm(5, 2).cdf).pvalue > 0.01
    assert (sampled("{noise: 2, offset: 5}")[1] == values[:201]).all()
    assert (sampled("{noise: 2, offset: 5}", seed=1)[1] != values[:201]).all()
    assert (sampled("{noise: 2, offset: 5}", "other")[1] != values[:201]).all()


def test_a_signal_that_the_samples_would_miss_is_refused():
    with pytest.raises(InputError, match=r"heater.yaml:4: signals.s: its width, 0.2 s, is too short"):
        sampled("{pulse: 1, width: 0.2, at: 3.3}")
