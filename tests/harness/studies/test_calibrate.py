import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from plantloop.harness.formats import document
from support import cli, write

LAG = """
model Lag
  parameter Real gain = 1, more = 1, tau = 10, idle = 1;
  input Real u(start=0);
  output Real y(start=0, fixed=true), z = idle*u;
equation
  tau*der(y) = gain*more*u - y;
end Lag;
"""
TIMES = np.arange(0, 120.0, 2)


def exact(t, gain, tau):
    return 3 * gain * (1 - np.exp(-np.maximum(t - 10, 0) / tau))


def calibrated(data, names=("gain", "tau"), **options):
    write("Lag.mo", LAG)
    limits = ", ".join(f"plant.parameters.{name}: [0.5, {50 if name == 'tau' else 5}]" for name in names)
    keys = f"calibrate: {{parameters: {{{limits}}}, data: [{data}]}}"
    write("lag.yaml", "plant: {modelica: Lag.mo}\nsample: 1\nduration: 600\n" + keys)
    return cli("calibrate", "lag.yaml", "--out", "out", **options)


def fitted():
    return document.read(Path("out/calibrated.yaml"))[0]["plant"]["parameters"]


@pytest.fixture
def noisy(here):
    measured = exact(TIMES, 2.5, 17) + np.random.default_rng(1).normal(0, 0.1, len(TIMES))
    table = np.column_stack((TIMES, 3 * (TIMES >= 10), measured))
    np.savetxt("log.csv", table, delimiter=",", header="time,u,TI101", comments="")
    return measured


def test_known_parameters_come_back_from_a_noisy_log_with_scipys_intervals(noisy):
    done = calibrated("{csv: log.csv, inputs: u, measure: y=TI101}")
    assert (done.returncode, "warning" in done.stdout) == (0, False)
    values, covariance = optimize.curve_fit(exact, TIMES, noisy, [1, 10])
    halves = [float(half) for half in re.findall(r"± (\S+)", done.stdout)]
    assert_allclose(list(fitted().values()), values, rtol=1e-3)
    assert_allclose(halves, stats.t.ppf(0.975, 58) * np.sqrt(np.diag(covariance)), rtol=0.05)  # two digits
    assert (np.abs(np.subtract(list(fitted().values()), [2.5, 17])) < halves).all()


@pytest.mark.long
def test_it_warns_of_parameters_that_the_data_does_not_settle(noisy):
    done = calibrated("{csv: log.csv, inputs: u, measure: y=TI101}", ["gain", "more", "tau", "idle"])
    assert sorted(re.findall("warning: (.*)", done.stdout.replace("plant.parameters.", ""))) == [
        "idle has no effect on the data",
        "the data cannot tell gain apart from more",
        "the data cannot tell more apart from gain",
    ]
    assert done.stdout.count("±") == 1
    assert_allclose(fitted()["gain"] * fitted()["more"], 2.5, rtol=0.02)


def test_steady_states_and_single_figures_are_fitted_together(here):
    write("points.csv", "u,y\n1,2.1\n2,3.9\n")
    calibrated(
        "{steady: points.csv, inputs: u, measure: y}, {set: {signals.u: 3}, expect: {y.max: 6}}", ["gain"]
    )
    weights = np.array([1 / 0.9, 1 / 0.9, 1 / 6]) ** 2
    u, y = np.array([1, 2, 3]), np.array([2.1, 3.9, 6])
    assert_allclose(fitted()["gain"], (weights * u) @ y / ((weights * u) @ u), rtol=1e-4)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("{csv: log.csv, measure: y}", "lag.yaml:4: calibrate.data[0]: log.csv"),
        ("{csv: log.csv, measure: yy=TI101}", '"yy"'),
        ("{csv: log.csv, inputs: flow=u, measure: y=TI101}", 'the plant has no input "flow"'),
        ("{csv: log.csv}", "a file needs the key measure"),
    ],
)
def test_bad_data_is_refused(noisy, data, cause):
    done = calibrated(data)
    assert done.returncode == 2
    assert cause in done.stderr


def test_a_run_begins_where_its_log_does(here):
    table = np.column_stack((TIMES + 600, np.full(len(TIMES), 3), exact(TIMES + 10, 2.5, 17)))
    np.savetxt("log.csv", table, delimiter=",", header="time,u,y", comments="")
    calibrated("{csv: log.csv, inputs: u, measure: y}")
    assert_allclose(list(fitted().values()), [2.5, 17], rtol=1e-3)


def test_a_log_in_epoch_milliseconds_begins_with_the_run_and_is_said_to(here):
    table = np.column_stack((1.7e12 + 1000 * TIMES, 3 * (TIMES >= 10), exact(TIMES, 2.5, 17)))
    np.savetxt("log.csv", table)
    done = calibrated("{csv: log.csv, inputs: u=2, measure: y=3}")
    assert_allclose(list(fitted().values()), [2.5, 17], rtol=1e-3)
    assert "warning: log.csv: the column 1 is taken as milliseconds since 1970" in done.stdout


def test_it_warns_of_a_run_too_short_to_settle_and_of_inputs_between_samples(noisy):
    write("points.csv", "u,y\n1,2.5\n")
    data = "{steady: points.csv, inputs: u, measure: y, set: {duration: 30}}, "
    data += "{csv: log.csv, inputs: u, measure: y=TI101, set: {sample: 4}}"
    assert re.findall("warning: (.*)", calibrated(data, ["gain"]).stdout) == [
        "log.csv: its inputs change between samples, and act up to 2 s late. Shorten the scenario's sample",
        "the model has not settled by the end of the run for points.csv:2: raise duration",
    ]


def test_a_bad_first_point_is_not_taken_for_the_header(here):
    write("points.csv", "u,y\n1,n/a\n2,3.9\n")
    done = calibrated("{steady: points.csv, inputs: u, measure: y}")
    assert "points.csv:2: this row is neither units nor numbers" in done.stderr


@pytest.mark.long
def test_each_point_is_predicted_by_a_fit_without_it(here):
    u, y = np.array([1.0, 2, 3, 4]), np.array([2.1, 3.7, 6.6, 7.5])
    write("points.csv", "u,y\n" + "".join(f"{a},{b}\n" for a, b in zip(u, y, strict=True)))
    calibrated("{steady: points.csv, inputs: u, measure: y}", ["gain"])
    said = cli("calibrate", "lag.yaml", "--leave-one-out").stdout.partition("each point left out")[2]
    gains, means = (u @ y - u * y) / (u @ u - u**2), (y.sum() - y) / 3
    expected = [np.sqrt(np.mean((guess - y) ** 2)) for guess in (gains * u, means)]
    assert_allclose([float(x) for x in re.search(r"y +4 +(\S+) +(\S+)", said).groups()], expected, rtol=5e-3)
