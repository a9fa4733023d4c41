"""Plants that are a user's class, or python-control's systems."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import run
from studies import column, rows_of
from support import cli, write

pytestmark = pytest.mark.usefixtures("here")
PLANTS = """
import math, random
from collections import deque
import numpy as np
from plantloop import LinearModel, Variable

class Lag:
    inputs, outputs = [Variable("u", "W", max=100)], ["y"]
    def __init__(self, gain=2.0): self.gain, self.log = gain, []
    def reset(self, time, inputs): self.time, self.y = time, 0
    def read(self): return [self.y]
    def advance(self, inputs, duration):
        self.y += (1 - math.exp(-duration / 10)) * (self.gain * inputs[0] - self.y)
        self.time += duration
        self.log.append(self.y)

class Late(Lag):
    def reset(self, time, inputs): super().reset(time, inputs); self.pipe = deque([0.0, 0.0])
    def advance(self, inputs, duration): self.pipe.append(inputs[0]); super().advance([self.pipe.popleft()], duration)

class Declared(Lag):
    states = ["x"]
    def read_states(self): return [self.y]
    def move_to(self, states): self.y = states[0]

class Derived(Lag):
    states = ["x"]
    def linearize(self, time, x, u):
        return LinearModel([[-0.1]], [[0.2]], [[1]], x0=x, u0=u, y0=x, drift=0.2 * u - 0.1 * x)

class Noisy(Lag):
    def read(self): return [self.y + random.random()]

class Broken(Lag):
    def advance(self, inputs, duration):
        self.y = self.share(self.time)
        self.time += duration
    def share(self, time):
        return 1 / (3 - time)

class Short(Lag):
    def read(self): return []

class Closing(Lag):
    def close(self): open("closed", "a").write("x")

class Hanging(Lag):
    def __init__(self):
        while True: pass

class Far(Late):
    def reset(self, time, inputs): super().reset(time, inputs); self.pipe = deque([0.0] * 70)

class Sticky(Lag):
    def advance(self, inputs, duration): super().advance([max(inputs[0] - 0.1, 0)], duration)

class Clipped(Lag):
    inputs = [Variable("u", min=0, max=1)]
    def advance(self, inputs, duration): super().advance([min(max(inputs[0], 0), 1)], duration)

number = 3
"""
SYSTEMS = """
import control as ct, numpy as np
lag = ct.tf([2], [10, 1], inputs="u", outputs="y")
held = ct.c2d(lag, 1)
def made(gain=2): return ct.ss(-0.1, 0.1 * gain, 1, 0, inputs="u", outputs="y")
names = dict(inputs="u", outputs="y", states="h")
tank = ct.nlsys(lambda t, x, u, p: (u - p["drain"] * np.sqrt(x)) / 5, None, params={"drain": 1}, **names)
stepped = ct.nlsys(lambda t, x, u, p: 0.9 * x + 0.2 * u, None, dt=True, **names)
joined = ct.interconnect([ct.tf(2, 1, inputs="u", outputs="v"), ct.nlsys(
    lambda t, x, u, p: (u - x) / p["lag"], None, params={"lag": 10}, inputs="v", outputs="y", states=1)],
    inputs="u", outputs="y")
"""


@pytest.fixture(autouse=True)
def _files(here):
    write("plants.py", PLANTS)
    write("systems.py", SYSTEMS)


def scenario(use, parameters=None, **keys):
    plant = {"python": use, "parameters": parameters or {}}
    return {"plant": plant, "sample": 1, "duration": 30, "allow": "unchecked"} | keys


def ran(use, parameters=None, **keys):
    return run(scenario(use, parameters, **keys), in_process=True)


@pytest.mark.parametrize(
    "use", ["plants.py:Lag", *(f"systems.py:{name}" for name in ("lag", "held", "made", "joined"))]
)
def test_each_kind_gives_the_exact_step_response(use):
    trace = ran(use, signals={"u": 1}).trace
    assert_allclose(trace["y"], 2 * (1 - np.exp(-trace.time / 10)), atol=1e-6)


@pytest.mark.parametrize("use", ["plants.py:Lag", "systems.py:made"])
def test_parameters_are_arguments(use):
    assert ran(use, {"gain": 5}, duration=300, signals={"u": 1}).trace["y"][-1] == pytest.approx(5)


def test_a_nonlinear_tank_drains_as_torricelli_says_and_a_signal_tunes_its_drain():
    trace = ran("systems.py:tank", {"h": 4, "drain": 0.5}, signals={"drain": {"steps": [[10, 0.25]]}}).trace
    drained = (0.5 * np.minimum(trace.time, 10) + 0.25 * np.maximum(trace.time - 10, 0)) / 10
    assert_allclose(trace["y"], (2 - drained) ** 2, rtol=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        {"type": "linear-mpc", "horizon": 20},
        {"type": "sl-mpc", "horizon": 20},
        {"type": "lqr", "integral_weights": 0.01},
    ],
    ids=lambda law: law["type"],
)
@pytest.mark.parametrize(
    "use",
    [
        *(f"plants.py:{name}" for name in ("Lag", "Late", "Declared", "Derived")),
        *(f"systems.py:{name}" for name in ("lag", "held", "tank", "stepped")),
    ],
)
def test_all_can_be_linearised_for_the_built_in_controllers(use, law):
    law = law | {"measure": "y", "setpoint": 1.5, "drive": "u"}
    result = ran(use, {"h": 1, "u": 1} if "tank" in use else {}, duration=200, controllers=[law])
    assert (result.error, result.warnings, result.trace["y"][-1]) == (None, [], pytest.approx(1.5, abs=1e-4))


def test_the_states_that_are_found_give_the_moves_of_the_true_model():
    law = {"type": "linear-mpc", "horizon": 20, "measure": "y", "setpoint": 1.5, "drive": "u"}
    true = {"plant": {"transfer": {"y": {"u": {"gain": 2, "time_constants": 10, "delay": 2}}}}}
    assert_allclose(
        ran("plants.py:Late", controllers=[law]).trace["u"],
        ran("", controllers=[law], **true).trace["u"],
        atol=1e-6,
    )


def test_a_plant_whose_states_do_not_explain_it_is_not_linearised():
    with pytest.raises(InputError, match=r"controllers\[0\]: Noisy cannot be linearised.*read_states"):
        ran("plants.py:Noisy", controllers=[{"type": "lqr", "measure": "y", "setpoint": 1, "drive": "u"}])


def test_a_failure_shows_its_time_and_the_users_own_lines():
    assert run(scenario("plants.py:Broken")).error.splitlines() == [
        "at t = 3 s: the plant Broken failed in advance(): plants.py:38: ZeroDivisionError: float division by zero",
        "  plants.py:35, in advance: self.y = self.share(self.time)",
        "  plants.py:38, in share: return 1 / (3 - time)",
    ]
    assert "read() of the plant Short must return a number for each of [y]" in ran("plants.py:Short").error
    assert "timeout of 1 s" in run(scenario("plants.py:Hanging", timeout=1)).error


def test_it_is_closed_once_and_its_range_is_watched():
    result = ran("plants.py:Closing", signals={"u": 101})
    assert (Path("closed").read_text(), result.verdict, result.failing_doubts[0].name) == (
        "x",
        "fail",
        "out-of-range",
    )


@pytest.mark.parametrize(
    ("use", "parameters", "message"),
    [
        ("plants.py:Lagg", {}, 'plant.python: plants.py has no class or function "Lagg". Did you mean "Lag"'),
        ("plants.py:number", {}, "plant.python: number is neither a python-control system nor a plant"),
        ("plants.py:Lag", {"gian": 1}, 'plant.parameters.gian: no parameter "gian". Did you mean "gain"'),
        ("systems.py:tank", {"drian": 1}, 'no parameter "drian". Did you mean "drain"'),
        ("systems.py:tank", {"h": "high"}, "plant.parameters.h: h takes a number"),
    ],
)
def test_a_mistake_is_refused(use, parameters, message):
    with pytest.raises(InputError, match=message):
        ran(use, parameters)


@pytest.mark.long
def test_a_sweep_and_the_virtual_rig_take_one():
    text = """
        format: 2
        plant: {python: "plants.py:Lag"}
        sample: 1
        duration: 10
        signals: {u: 1}
        requirements: [{name: low, signal: y, max: 9}]
        sweep: {grid: {plant.parameters.gain: [1, 4]}}
        """
    assert cli("sweep", write("s.yaml", text), "-o", "out").returncode == 0
    assert_allclose(column(rows_of("out"), "low.margin"), 9 - np.array([1, 4]) * (1 - np.exp(-1)))
    assert run("s.yaml", rig="virtual", speed=50).trace["y"][-1] == pytest.approx(
        2 * (1 - np.exp(-1)), abs=0.02
    )


def test_it_runs_under_a_recipe_and_among_coupled_plants():
    steps = [{"name": "on", "duration": 10, "open": "u"}, {"name": "off", "duration": 10}]
    trace = ran("plants.py:Lag", sample="cycle", cycle={"steps": steps, "start": "steady"}).trace
    assert_allclose(trace["y"], 2 / (np.e + 1))
    plants = {"a": {"transfer": {"y": {"u": {"gain": 3}}}}, "b": {"python": "plants.py:Lag"}}
    keys = {"plant": None, "plants": plants, "connections": {"b.u": "a.y"}, "signals": {"a.u": 1}}
    assert ran("", **keys).trace["b.y"][10] == pytest.approx(6 * (1 - np.exp(-1)))


@pytest.mark.parametrize(("name", "at"), [("Far", 0), ("Sticky", 0.5), ("Clipped", 0), ("Clipped", 1)])
def test_a_long_pipe_a_dead_zone_and_a_limit_leave_the_gain_right(name, at):
    done = cli("linearize", f"plants.py:{name}", "--sample", "1", "--at", f"u={at}")
    a, b, c = (np.array(json.loads(done.stdout)[key]) for key in "ABC")
    assert (c @ np.linalg.solve(np.eye(len(a)) - a, b)).item() == pytest.approx(2)
