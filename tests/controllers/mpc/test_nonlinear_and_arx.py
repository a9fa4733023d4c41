"""On a linear plant, both must move as the linear MPC does. They are also held to do-mpc and to exact answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from do_mpc_twin import both
from plantloop import InputError, LinearModel
from plantloop.controllers import MpcSettings
from plantloop.controllers.arx import arx_of
from plantloop.controllers.identification.least_squares import identify_arx
from plantloop.controllers.mpc.arx import ArxMpc
from plantloop.harness import run
from support import cli, write

long = pytest.mark.long
PLANTS = """
package Plants
  model Linear
    parameter Real gain = 1;
    input Real a, b, load;
    Real x(start=0, fixed=true), v(start=0, fixed=true);
    output Real y = x + 0.1*b, w = v - x;
  equation
    4*der(x) = -x + gain*a + 0.5*v + load;
    3*der(v) = -v + b - 0.3*a;
  end Linear;
  model Tank
    parameter Real loss = 1;
    input Real u(start=1);
    output Real y(start=1, fixed=true);
    Real out(start=1);
  equation
    5*der(y) = u - out;
    out^3 + out = 2*loss*y;
  end Tank;
  model Ticking
    input Real u;
    output Real y(start=0, fixed=true);
    discrete Real held(start=0, fixed=true);
  equation
    der(y) = u - held;
    when sample(0, 1) then held = y; end when;
  end Ticking;
end Plants;
"""
LINEAR = {
    "measure": ["y", "w"],
    "setpoint": ["r", 0.2],
    "drive": ["a", "b"],
    "horizon": 6,
    "disturbances": "load",
}
TANK = {"measure": "y", "drive": "u", "horizon": 12}


def trace_of(model, kind, law, parameters=None, signals=None, duration=15):
    write("Plants.mo", PLANTS)
    plant = {
        "modelica": "Plants.mo",
        "model": f"Plants.{model}",
        "parameters": parameters or {},
        "tolerance": 1e-10,
    }
    linear = {"r": {"steps": [[0, 0], [3, 1]]}, "load": {"steps": [[8, 0.3]]}} if model == "Linear" else {}
    scenario = {"plant": plant, "sample": 1, "duration": duration, "signals": signals or linear}
    result = run(scenario | {"controllers": [{"type": kind, **law}]}, in_process=True)
    assert result.error is None, result.error
    return result.trace


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        pytest.param(kind, keys, marks=[long] * (kind == "nonlinear-mpc" and "limits" not in keys))
        for kind in ("nonlinear-mpc", "arx-mpc")
        for keys in (
            {"control_horizon": 2, "input_weights": [0.05, 0], "nominal_inputs": 0.5, "preview": True},
            {"limits": [[0.5, 1.2], [-1, 1]], "move_limits": 0.2},
            {"output_limits": [[-9, 0.8], [0.1, 9]], "soft_limits": [None, 30]},
            {"output_weights": 1e-9, "move_weights": 1e-10},
        )
    ]
    + [pytest.param("nonlinear-mpc", {"delay": 2, "dead_band": 0.05}, marks=long)],
)
def test_on_a_linear_plant_it_moves_as_the_linear_mpc(here, kind, keys):
    law = LINEAR | keys | {"offset_free": False}
    expected = trace_of("Linear", "linear-mpc", law | {"state": "plant"}, {"gain": 1.5})
    trace = trace_of(
        "Linear", kind, law | ({"state": "plant"} if kind == "nonlinear-mpc" else {}), {"gain": 1.5}
    )
    assert not trace["mpc.status"].any()
    assert_allclose([trace["a"], trace["b"]], [expected["a"], expected["b"]], atol=2e-4)


@long
@pytest.mark.parametrize(("plant", "samples"), [("the CSTR", 120), ("the flash drum", 12)])
def test_its_moves_are_those_of_do_mpc(plant, samples):
    (ours, _), (theirs, _) = both(plant, samples)
    assert np.ptp(ours, axis=0).max() > 0.4
    assert_allclose(ours, theirs, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("kind", "keys"), [("nonlinear-mpc", {}), ("nonlinear-mpc", {"state": "plant"}), ("arx-mpc", {})]
)
def test_a_wrong_model_leaves_no_steady_error(here, kind, keys):
    law = TANK | keys | {"setpoint": 2.5, "model": {"modelica": "Plants.mo", "model": "Plants.Tank"}}
    trace = trace_of("Tank", kind, law, {"loss": 2}, duration=120)
    assert (trace["y"][-1], trace["u"][-1]) == pytest.approx((2.5, 2), abs=1e-5)  # since 2³ + 2 = 2·2·2.5


@long
def test_an_economic_cost_finds_the_best_steady_state(here):
    """The profit 4·out − price·u² is highest at u = out = 2/price."""
    law = TANK | {"cost": "price * u^2 - 4 * out", "horizon": 60, "limits": [0, 5]}
    trace = trace_of(
        "Tank", "nonlinear-mpc", law, signals={"price": {"steps": [[0, 4], [40, 5]]}}, duration=80
    )
    assert trace["u"][[39, 80]] == pytest.approx([0.5, 0.4], abs=1e-4)


def test_a_price_counts_for_the_sample_that_it_holds_in(here):
    law = TANK | {"cost": "(u - price)^2", "move_weights": 0, "preview": True}
    trace = trace_of("Tank", "nonlinear-mpc", law, signals={"price": {"steps": [[0, 1], [3, 2]]}}, duration=5)
    assert_allclose(trace["u"], trace["price"], atol=1e-6)


def test_limits_that_cannot_be_met_show_in_the_status_and_the_command_stays(here):
    trace = trace_of(
        "Tank", "nonlinear-mpc", TANK | {"setpoint": 1, "limits": [0, 2], "output_limits": [3, 4]}, duration=2
    )
    assert (trace["mpc.status"].tolist(), trace["u"].tolist()) == ([1, 1, 1], [1, 1, 1])


@pytest.mark.parametrize(
    ("model", "kind", "keys", "message"),
    [
        (
            "Ticking",
            "nonlinear-mpc",
            {"setpoint": 1},
            "has events, so its equations cannot be optimised over",
        ),
        ("Tank", "nonlinear-mpc", {}, "expected a cost, or a set point"),
        ("Tank", "nonlinear-mpc", {"cost": "abs(u)"}, r"cost: a cost must be smooth, and abs\(u\) is not"),
        ("Tank", "nonlinear-mpc", {"cost": "outt"}, 'Did you mean "out"'),
        ("Tank", "nonlinear-mpc", {"setpoint": 1, "solver": "osqp"}, "does not go with nonlinear-mpc"),
        (
            "Tank",
            "nonlinear-mpc",
            {"setpoint": 1, "model": {"transfer": {"y": {"u": {"gain": 1, "time_constants": [5]}}}}},
            "Modelica",
        ),
        (
            "Tank",
            "arx-mpc",
            {"setpoint": 1, "forgetting": 0.9},
            "forgetting and measurement_noise go together",
        ),
        ("Tank", "arx-mpc", {"setpoint": 1, "state": "plant"}, "needs no observer"),
    ],
)
def test_a_mistake_is_refused(here, model, kind, keys, message):
    with pytest.raises(InputError, match=message):
        trace_of(model, kind, TANK | keys)


@given(st.integers(0, 10_000), st.integers(1, 5), st.integers(1, 3), st.integers(1, 3))
def test_the_arx_form_of_any_model_gives_its_outputs_whatever_their_units(seed, n, m, p):
    random = np.random.default_rng(seed)
    a, b, c, d = (random.normal(size=shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    a *= random.uniform(0.5, 1.05) / np.abs(np.linalg.eigvals(a)).max()
    units, inputs = 10.0 ** random.integers(-6, 6, size=(p, 1)), random.normal(size=(30, m))
    model = LinearModel(a, b, units * c, units * d, sample=1)
    found = arx_of(model, None, 30)[0].realized(model)
    expected = signal.dlsim((a, b, c @ a, c @ b + d, 1), inputs)[
        1
    ]  # which is read before the next input acts
    outputs = signal.dlsim((found.a, found.b, found.c @ found.a, found.c @ found.b, 1), inputs)[1]
    assert_allclose(outputs / units.T, expected, atol=1e-5 * np.abs(expected).max())


def test_least_squares_find_a_known_model_and_its_order():
    random = np.random.default_rng(1)
    u, noise = random.normal(size=3000), 0.05 * random.normal(size=3000)
    y = signal.lfilter([0, 0, 1, 0.5], [1, -1.5, 0.7], u) + signal.lfilter([1], [1, -1.5, 0.7], noise) + 40
    found = identify_arx({"u": u, "y": y}, ["u"], ["y"], delay=1)
    assert_allclose([*found.model.a[0], found.model.b[0, 0]], [1.5, -0.7, 0.5, 0, 1], atol=0.01)
    assert (found.model.delay, found.fit["y"] > 90) == (1, True)


def test_it_learns_a_gain_that_has_changed_and_noise_alone_teaches_it_nothing():
    random, y, errors = np.random.default_rng(2), 0.0, []
    settings = MpcSettings(sample=1, horizon=8, move_weights=0.01, measurement_noise=1e-3)
    mpc = ArxMpc(LinearModel([[0.8]], [[0.2]], [[1]], sample=1), settings, forgetting=0.95)
    for k in range(2600):  # 2000 samples at rest, and then steps on a plant with three times the gain
        target = float(k >= 2000 and k // 20 % 2)
        (u,) = mpc.step(k, [y + 1e-3 * random.normal(), target])
        y = 0.8 * y + 0.2 * (1 + 2 * (k >= 2000)) * u
        errors.append(abs(y - target))
    assert max(errors[:2000]) < 0.01
    assert max(errors[-15:]) < 0.01  # with its first model, it would be unstable


def test_noise_teaches_it_nothing_behind_a_dead_time():
    law = {"type": "arx-mpc", "measure": "y", "setpoint": 0, "drive": "u", "horizon": 30}
    plant = {"transfer": {"y": {"u": {"gain": 2, "time_constants": [10, 3], "delay": 2}}}}
    keys = {"plant": plant, "sample": 1, "duration": 3000, "faults": [{"signal": "y", "noise": 0.01}]}
    laws = law, law | {"forgetting": 0.95, "measurement_noise": 0.01}
    assert_allclose(*(run(keys | {"controllers": [own]}).trace["y"] for own in laws))


def test_many_slow_lags_get_an_order_that_rounding_does_not_spoil():
    law = {"measure": "y", "setpoint": 1, "drive": "u", "horizon": 200, "control_horizon": 10}
    plant = {"transfer": {"y": {"u": {"gain": 2, "time_constants": [100, 80, 60, 40, 20]}}}}
    keys = {"plant": plant, "sample": 1, "duration": 800}
    kinds = "arx-mpc", "linear-mpc"
    assert_allclose(*(run(keys | {"controllers": [law | {"type": k}]}).trace["y"] for k in kinds), atol=0.01)


@pytest.mark.parametrize("file", ["m.json", "m.mat"])
def test_an_identified_arx_model_keeps_its_delay_in_its_file(here, file):
    plant = "{transfer: {y: {u: {gain: 2, time_constants: [10], delay: 15}}}}"
    write(
        "e.yaml",
        f"{{plant: {plant}, sample: 1, duration: 600, signals: {{u: {{excite: [-1, 1], every: 10}}}}}}",
    )
    assert cli("identify", "e.yaml", "--method", "arx", "--delay", 15, "-o", file).returncode == 0
    y = run({"plant": {"matrices": file}, "sample": 1, "duration": 40, "signals": {"u": 5}}).trace["y"]
    assert_allclose(y[:16], y[0], atol=0.05)
    assert y[17] > y[0] + 1


ODD = """model Odd parameter Real rest = 0, gain = 1; input Real u; output Real y(start=rest, fixed=true);
equation 5*der(y) = gain*u - (y - rest); end Odd;"""


@pytest.mark.parametrize(
    ("parameters", "keys"),
    [
        ({}, {"setpoint": 1, "limits": [0, 1e9]}),
        ({"rest": 300}, {"setpoint": 301, "limits": [0, 1e6]}),
        ({"rest": 1e5}, {"setpoint": 1e5 + 1, "limits": [0, 2], "output_weights": 100}),
        ({"gain": 1e7}, {"setpoint": 1e7, "limits": [-2, 2], "output_weights": 1e-14}),
    ],
)
def test_generous_limits_and_odd_sizes_leave_the_steady_command_exact(here, parameters, keys):
    law = {"type": "nonlinear-mpc", "measure": "y", "drive": "u", "horizon": 15, "state": "plant"} | keys
    plant = {"modelica": str(write("Odd.mo", ODD)), "parameters": parameters}
    trace = run({"plant": plant, "sample": 1, "duration": 50, "controllers": [law]}).trace
    assert not trace["mpc.status"].any()
    assert trace["u"][-1] == pytest.approx(1, abs=1e-4)
