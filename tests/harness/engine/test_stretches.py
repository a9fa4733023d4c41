"""The loop in C is the one loop: it gives the trace and the errors that Python gives."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from third_party import openmodelica, reference_fmu

from plantloop.controllers import Pid
from plantloop.fmus import FmuPlant
from plantloop.harness import Wiring, load, run, simulate
from plantloop.harness.engine import stretches
from support import HEATER, build, write

LAWS = """
#include <math.h>
#include <stdlib.h>
static double integral;
void outer(double time, const double *measured, double *commands) { commands[0] = measured[0] + sin(time / 9); }
void inner(double time, const double *measured, double *commands) {
  commands[0] = 20 * (measured[1] - measured[0]) + (integral += 0.1 * (measured[1] - measured[0]));
  commands[1] = time >= measured[2] ? NAN : measured[3];
}
void crash(double time, const double *measured, double *commands) { commands[0] = 0; if (time > 33) abort(); }
"""
CASCADE = [
    {
        "type": "c",
        "sources": "laws.c",
        "step": "outer",
        "measure": "target",
        "drive": "wanted",
        "sample": 1.5,
    },
    {
        "type": "c",
        "sources": "laws.c",
        "step": "inner",
        "measure": ["temperature", "wanted", "spoilt", "power"],
        "drive": ["power", "echo"],
    },
]
HEATED = {
    "sample": 0.3,
    "duration": 100,
    "signals": {
        "target": {"steps": [[0, 30], [50, 40]]},
        "ambient": {"sine": 2, "period": 40},
        "spoilt": 1e9,
    },
    "controllers": CASCADE,
    "record": ["temperature", "loss", "power", "echo", "wanted", "ambient"],
}


@pytest.fixture
def both(here, monkeypatch):
    write("laws.c", LAWS)

    def results(keys, **options):
        monkeypatch.setattr(stretches, "FEWEST_SAMPLES", 0)
        calls, original = [], stretches.Stretches.run
        monkeypatch.setattr(stretches.Stretches, "run", lambda *given: calls.append(1) or original(*given))
        in_c = run(load(keys), in_process=True, **options)
        assert calls
        with monkeypatch.context() as patch:
            patch.setattr(stretches, "FEWEST_SAMPLES", 1e9)
            in_python = run(load(keys), in_process=True, **options)
        assert (in_c.error, in_c.warnings, in_c.doubts) == (
            in_python.error,
            in_python.warnings,
            in_python.doubts,
        )
        assert list(in_c.trace) == list(in_python.trace)
        for name in in_c.trace:
            assert_array_equal(in_c.trace[name], in_python.trace[name], name)
        return in_c

    return results


def heater(fmi=2, interface="co-simulation"):
    return {"plant": {"fmu": str(build(HEATER, fmi=fmi)), "interface": interface}}


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize("fmi", [2, 3])
def test_a_cascade_at_two_rates_with_a_short_last_step(both, fmi, interface):
    result = both(HEATED | heater(fmi, interface))
    assert (result.error, result.trace.time[-2:].tolist()) == (None, [99.9, 100])


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize(
    ("changes", "said"), [({"spoilt": 60}, "echo is nan"), ({"target": 200}, "the water boils")]
)
def test_a_failure(both, interface, changes, said):
    assert said in both(HEATED | heater(2, interface) | {"signals": HEATED["signals"] | changes}).error


@pytest.mark.parametrize("seed", range(40))
def test_the_built_in_pid_with_any_settings(both, seed):
    random = np.random.default_rng(seed)
    options = {
        "td": 4,
        "n": 3,
        "b": 0.7,
        "c": 0.2,
        "limits": [30, 90],
        "rate_limits": [-9, 4],
        "output_filter": 2,
    }
    options |= {"initial": 10, "bumpless": True, "track": "loss", "sample": 0.6}
    options |= [{}, {"ti": 9, "form": "velocity"}, {"ti": 30}, {"ti": 30, "tracking_time": 5}][seed % 4]
    chosen = {key: value for key, value in options.items() if key in ("ti", "form") or random.random() < 0.6}
    pid = {"type": "pid", "measure": "temperature", "setpoint": "target", "drive": "power", "k": 20} | chosen
    signals = {"target": {"noise": 5, "every": 9, "offset": 30}}
    assert (
        both(heater() | {"sample": 0.3, "duration": 100, "signals": signals, "controllers": [pid]}).error
        is None
    )


def test_a_pid_goes_on_from_where_the_c_left_it():
    pids = [Pid(sample=0.1, k=20, ti=50, td=2) for _ in range(2)]
    with FmuPlant(build(HEATER)) as plant:
        trace = simulate(plant, [Wiring(pids[0], ["temperature", 30], ["power"])], sample=0.1, duration=300)
    assert [pids[1].step(0, [y, 30])[0] for y in trace["temperature"].tolist()] == trace["power"].tolist()
    assert pids[0].step(0, [1, 2]) == pids[1].step(0, [1, 2])


def test_generated_code(both):
    pid = {"type": "pid", "measure": "temperature", "setpoint": 30, "drive": "power", "k": 20, "ti": 50}
    assert (
        both(heater() | {"sample": 0.5, "duration": 100, "controllers": [pid]}, compiled=True).error is None
    )


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
@pytest.mark.parametrize(
    "name", ["Mass_Damper", "fmi2--BouncingBall", "fmi3--BouncingBall", "fmi3--StateSpace"]
)
def test_other_tools_fmus(both, name, interface):
    plant = {"fmu": str(reference_fmu(name) if "--" in name else openmodelica(name)), "interface": interface}
    assert both({"plant": plant, "sample": 0.01, "duration": 3}).error is None


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("most", [9, 1e10])
def test_integers_and_booleans(both, fmi, most):
    source = """model Kinds input Integer n; input Boolean on; input Real u; output Real y(start=0, fixed=true);
        output Integer less = n - 1; output Boolean off = not on; equation der(y) = if on then n else u; end Kinds;"""
    signals = {
        "n": {"ramp": [[0, -9], [18, most]]},
        "on": {"ramp": [[0, 0], [20, 1]]},
        "u": {"sine": 1, "period": 7},
    }
    result = both(
        {"plant": {"fmu": str(build(source, fmi=fmi))}, "sample": 0.125, "duration": 20, "signals": signals}
    )
    assert ("cannot hold" in (result.error or "")) == (most > 9)


def test_a_crash_keeps_the_rows_before_it(here):
    write("laws.c", LAWS)
    law = {"type": "c", "sources": "laws.c", "step": "crash", "drive": "power"}
    result = run(heater() | {"sample": 0.5, "duration": 2000, "controllers": [law]})
    assert ("at t = 33 s: the run crashed" in result.error, len(result.trace.time)) == (True, 67)
