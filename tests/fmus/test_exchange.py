"""The solver in C for Model Exchange, and SciPy in its place on a machine with no compiler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from third_party import reference_fmu

from plantloop import PlantError
from plantloop.controllers import Pid
from plantloop.fmus import FmuPlant
from plantloop.fmus.native import calls
from plantloop.harness import Wiring, simulate
from support import HEATER, build, cli, heater_scenario, response, shipped_fmu


def exchanged(fmu, outputs=None, **options):
    return response(fmu, outputs, interface="model-exchange", **options)


@pytest.fixture(params=["c", "scipy"])
def _either_solver(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setattr(calls, "library", lambda with_solver: None)


LINEAR = """model Linear parameter Real A[4, 4] = zeros(4, 4); input Real u;
output Real x[4](each start=0, each fixed=true);
equation der(x) = A*(x - fill(u, 4)); end Linear;"""


@pytest.mark.parametrize("seed", range(12))
def test_every_sample_of_a_random_stiff_plant_is_its_exact_solution(seed):
    """With an odd seed the input is held for long, so most samples lie inside a step."""
    random = np.random.default_rng(seed)
    modes = np.eye(4) + 0.3 * random.normal(size=(4, 4))
    a = modes @ np.diag(-(10 ** random.uniform(-1, 6, 4))) @ np.linalg.inv(modes)
    levels = random.uniform(-5, 5, 11)
    signals = {"u": lambda t: levels[(t // (0.5 if seed % 2 else 1 / 64)).astype(int) % 11]}
    trace = exchanged(build(LINEAR), sample=1 / 64, duration=5, signals=signals, parameters={"A": a.tolist()})
    step, exact = expm(a / 64), [np.zeros(4)]
    for u in trace["u"][:-1]:
        exact.append(u + step @ (exact[-1] - u))
    assert_allclose([trace[f"x[{i}]"] for i in range(1, 5)], np.transpose(exact), atol=1e-6)


@pytest.mark.parametrize(
    ("equations", "exact"),
    [
        ("der(y) = -1e6*(y - sin(time)) + cos(time)", np.sin),  # Prothero and Robinson
        ("der(y) = exp(-((time - 31)/0.02)^2)/0.02/sqrt(3.141592653589793)", lambda t: 1.0 * (t > 31)),
        ("der(y) = noEvent(if y < 10 then 1 else 0.5)", lambda t: np.minimum(t, 5 + t / 2)),
        ("der(y) = 2 - noEvent(sign(y))", lambda t: t),
        ("der(y) = 1 + 1e-9*sin(1e12*y)", lambda t: t),  # as if an inner loop were solved roughly
    ],
)
def test_a_long_step_misses_nothing_that_a_sample_would_show(equations, exact):
    fmu = build(f"model M output Real y(start=0, fixed=true); equation {equations}; end M;")
    trace = exchanged(fmu, sample=0.01, duration=70)
    away = np.abs(trace.time - 31) > 0.2
    assert_allclose(trace["y"][away], exact(trace.time[away]), atol=2e-6)


def test_robertsons_problem_needs_no_nominals():
    fmu = build("""
        model Robertson output Real a(start=1, fixed=true), b(start=0, fixed=true), c(start=0, fixed=true);
        equation der(a) = -0.04*a + 1e4*b*c; der(b) = 0.04*a - 1e4*b*c - 3e7*b^2; der(c) = 3e7*b^2; end Robertson;""")

    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -slow, slow - fast, fast

    trace = exchanged(fmu, sample=100, duration=7e5)
    peer = solve_ivp(rates, (0, 7e5), [1, 0, 0], "Radau", trace.time, rtol=1e-11, atol=1e-18)
    assert_allclose([trace[name] for name in "abc"], peer.y, rtol=1e-6)


def test_a_bed_whose_flows_come_to_rest_agrees_with_its_own_solver():
    """Its upwind switches lie closer than an ordinary difference reaches."""
    options = {"sample": 0.01, "duration": 7, "signals": {"feed_valve": 1}}
    ours, own = (
        exchanged(shipped_fmu("RapidPsa"), **options),
        response(shipped_fmu("RapidPsa"), tolerance=1e-9, **options),
    )
    assert_allclose(ours["outlet_pressure"], own["outlet_pressure"], rtol=1e-6)


def test_it_does_not_look_ahead_to_where_a_controller_will_not_let_the_plant_go():
    """With its power held at the limit, the water would boil."""
    with FmuPlant(build(HEATER), interface="model-exchange") as plant:
        law = Wiring(Pid(sample=0.1, k=1e3, limits=(0, 4000)), ["temperature", 99], ["power"])
        assert simulate(plant, [law], sample=0.1, duration=60)["temperature"].max() < 99


@pytest.mark.usefixtures("_either_solver")
def test_a_ball_bounces_when_it_should():
    trace = exchanged(reference_fmu("fmi3--BouncingBall"), sample=0.01, duration=1)
    landing = np.sqrt(2 / 9.81)
    after = trace.time - landing
    assert_allclose(
        trace["h"],
        np.where(after < 0, 1 - 4.905 * trace.time**2, after * (6.867 * landing - 4.905 * after)),
        atol=1e-6,
    )


@pytest.mark.usefixtures("_either_solver")
def test_both_solvers_find_a_narrow_pulse_and_say_when_they_cannot_go_on():
    source = "model M output Real y(start=1, fixed=true); equation der(y) = %s; end M;"
    pulse = build(source % "if abs(time - 3.3) < 1e-3 then 500 else 0")
    assert exchanged(pulse, sample=10, duration=10)["y"][-1] == pytest.approx(2)
    with pytest.raises(PlantError, match=r"cannot go on at t = (1|0\.999)"):
        exchanged(build(source % "y^2"), sample=5, duration=5)


def test_a_machine_with_no_compiler_runs_it_too(here, monkeypatch):
    scenario = heater_scenario("requirements: [{signal: temperature, min: 37.29, max: 37.3, from: 100}]")
    assert cli("export", "Heater.mo", "-o", "h.fmu").returncode == 0
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("PLANTLOOP_CACHE", str(here / "cache"))
    changes = (
        "plant={fmu: h.fmu, interface: model-exchange}",
        "signals={power: 100}",
        "duration=100",
        "sample=0.5",
    )
    done = cli("run", scenario, *(f"--set={change}" for change in changes))
    assert (done.returncode, list(here.rglob("*.so"))) == (0, []), done.stdout + done.stderr
