from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from strict import strict_fmu
from third_party import openmodelica

from plantloop import InputError
from plantloop.harness import load, run
from support import heater_scenario, response, run_heater, write

pytestmark = pytest.mark.usefixtures("here")


def coupled(plants, connections, rest="sample: 0.1\nduration: 1"):
    return run(
        load(
            write("coupled.yaml", f"plants: {{{', '.join(plants)}}}\nconnections: {{{connections}}}\n{rest}")
        )
    )


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_the_coupled_halves_of_the_mass_spring_system_converge_on_the_whole(interface):
    whole = response(
        openmodelica("MassSpringSystem"), duration=3, interface="model-exchange", tolerance=1e-10
    )
    errors = []
    for step in (0.02, 0.01, 0.005, 0.0025):
        halves = [
            f"{name}: {{fmu: {openmodelica(f'MassSpringSubSystem{i}')}, step: {step}, interface: {interface}}}"
            for i, name in enumerate("ab", 1)
        ]
        trace = coupled(halves, "b.x1: a.x1, a.x2: b.x2", "sample: 0.1\nduration: 3").trace
        errors.append(
            max(np.abs(trace["a.x1"] - whole["x1"]).max(), np.abs(trace["b.x2"] - whole["x2"]).max())
        )
    assert_allclose(np.divide(errors[:-1], errors[1:]), 2, rtol=0.1)
    assert errors[-1] < 0.02


def test_a_chain_adds_no_delay_in_any_order_of_declaration():
    plants = [
        f"{name}: {{fmu: {openmodelica(fmu)}}}" for name, fmu in {"z": "ramp", "m": "add", "a": "add"}.items()
    ]
    rest = "sample: 0.1\nduration: 1\nsignals: {m.u2: 10}"
    first, *others = (
        coupled(order, "m.u1: z.out, a.u1: m.y, a.u2: z.out", rest).trace for order in permutations(plants)
    )
    assert np.ptp(first["z.out"]) > 0
    assert_allclose(first["a.y"], 2 * first["z.out"] + 10)
    assert all(trace == first for trace in others)


def test_a_command_passes_through_an_actuator_fmu_in_the_same_sample():
    heater_scenario("")
    write("Gain.mo", "model Gain input Real u; output Real y = 2*u; end Gain;")
    law = "controllers: [{{type: pid, measure: {}, setpoint: 30, drive: {}, k: {}, ti: 20}}]"
    plants = ["gain: {modelica: Gain.mo}", "heater: {modelica: Heater.mo}"]
    both = coupled(
        plants,
        "heater.power: gain.y",
        "sample: 1\nduration: 200\n" + law.format("heater.temperature", "gain.u", 5),
    )
    assert_allclose(
        both.trace["heater.temperature"],
        run_heater(law.format("temperature", "power", 10)).trace["temperature"],
    )


def test_a_slow_plant_holds_its_outputs_between_its_own_steps():
    plants = [f"slow: {{fmu: {strict_fmu()}, step: 0.5}}", f"fast: {{fmu: {strict_fmu()}, step: 0.05}}"]
    trace = coupled(plants, "fast.u: slow.x").trace
    assert trace["slow.x"].tolist() == [0] * 5 + [0.5] * 5 + [0.75]
    assert_allclose(trace["fast.x"], 0.5 * (1 - 0.95 ** (2 * np.maximum(np.arange(11) - 5, 0))), atol=1e-12)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        ("a.u: b.y, b.u: a.y", r"2: connections: .*algebraic loop: a\.[uy] -> .*b\.u"),
        ("a.y: b.u", r'2: connections.a.y: write it as "b.u: a.y"'),
        ("a.u: b.yy", r'2: connections.a.u: no output "b.yy". Did you mean "b.y"'),
        ("a.u: b.x}\nfaults: [{signal: a.u, bias: 1}]\nsignals: {", "3: .*cannot act on a connection"),
        ("a.u: b.x, a.u: b.y", r'2: "a.u" is given twice'),
        ("a.u: b.x}\nsignals: {a.u: 1", r'3: signals.a.u: "a.u" is set by the plant'),
    ],
)
def test_connections_that_cannot_work_are_refused(connections, message):
    with pytest.raises(InputError, match=f"^coupled.yaml:{message}"):
        coupled([f"{name}: {{fmu: {strict_fmu()}}}" for name in "ab"], connections)


def test_a_controller_may_run_at_a_multiple_of_the_sample_time():
    law = "controllers: [{type: pid, measure: temperature, setpoint: 30, drive: power, k: 5, ti: 20}]"
    slow, held = run_heater(law, sample=5).trace, run_heater(law, **{"controllers[0].sample": 5}).trace
    assert_allclose(held["power"], np.repeat(slow["power"], 5)[:201], rtol=1e-6)
    with pytest.raises(InputError, match="whole multiple"):
        run_heater(law, **{"controllers[0].sample": 2.5})


def test_a_controller_may_be_an_fmu_and_adds_no_delay():
    write(
        "Pi.mo",
        """model Pi parameter Real k = 1; input Real r, y; output Real u = k*(r - y) + i; Real i(start=0, fixed=true);
        equation der(i) = k*(r - y)/20; end Pi;""",
    )
    trace = run_heater(
        "controllers: [{type: fmu, modelica: Pi.mo, parameters: {k: 5}, measure: [temperature, 30],"
        " inputs: [y, r], drive: power}]"
    ).trace
    error = 30 - trace["temperature"]
    assert_allclose(trace["power"], 5 * (error + error.cumsum() / 20))


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_delayed_connection_cuts_a_loop_and_takes_the_value_of_the_step_before(order):
    plants = [f"{name}: {{fmu: {openmodelica('add')}}}" for name in order]
    rest = "sample: 1\nduration: 5\nsignals: {a.u2: 1, b.u2: 0}"
    result = coupled(plants, "a.u1: {from: b.y, delayed: true, factor: 0.5}, b.u1: a.y", rest)
    trace = result.trace
    assert_allclose(trace["b.y"], 2 - 0.5**trace.time)
    assert_allclose(trace["a.u1"], [0, *(0.5 * trace["b.y"][:-1])])
    assert result.warnings == []
