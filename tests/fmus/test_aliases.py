"""An alias is the same signal. The right values are those of the same plant under its own names."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from strict import XML, repacked
from third_party import reference_fmu

from plantloop import InputError
from plantloop.controllers import Pid
from plantloop.fmus import FmuModel, FmuPlant
from plantloop.fmus.archive import Fmu
from plantloop.harness import Wiring, load, run, simulate
from plantloop.harness.commands.first_steps import inspect
from support import HEATER, build, cli, response, write

pytestmark = pytest.mark.usefixtures("here")
ALIASES = {"power": "coil.p", "temperature": "water.T", "mass": "water.m"}
PID = "{type: pid, measure: temperature, setpoint: 30, drive: power, k: 5, ti: 20}"
MPC = "{type: linear-mpc, measure: temperature, setpoint: 30, drive: power, horizon: 5}"


def with_aliases(path, fmu, aliases):
    """They are declared as Dymola does."""

    def change(files):
        text = files[XML].decode()
        for name, alias in aliases.items():
            if 'fmiVersion="3' in text:
                declared = rf'(<Float64 name="{name}"[^>]*?)\s*(?:/>|(?<!/)>(.*?)</Float64>)'
                text = re.sub(declared, rf'\1>\2<Alias name="{alias}"/></Float64>', text, flags=re.DOTALL)
            else:
                reference = re.search(rf'name="{name}" (valueReference="\d+")', text)[1]
                local = f'<ScalarVariable name="{alias}" {reference}><Real/></ScalarVariable>'
                text = text.replace("</ModelVariables>", local + "</ModelVariables>")
        return files | {XML: text}

    return repacked(path, change, fmu)


@pytest.fixture(params=[2, 3])
def heater(request, here):
    return with_aliases("heater.fmu", build(HEATER, fmi=request.param), ALIASES)


def trace_of(keys, plant="plant: {fmu: heater.fmu}"):
    result = run(load(write("s.yaml", f"{plant}\nsample: 1\nduration: 20\n{keys}")), in_process=True)
    assert result.error is None
    return result.trace


def aliased(text):
    return re.sub("|".join(ALIASES), lambda found: ALIASES[found[0]], text)


def test_an_input_is_listed_once_and_simulate_drives_and_measures_it_under_any_name(heater):
    with FmuPlant(heater) as plant:
        assert [variable.name for variable in plant.inputs] == ["power", "ambient"]
        own, other = (
            simulate(plant, [Wiring(Pid(sample=1, k=5), ["temperature", 30], [name])], sample=1, duration=9)
            for name in ("power", "coil.p")
        )
        assert own["temperature"][-1] > 21
        assert all((own[name] == other[name]).all() for name in ("temperature", "power", "coil.p"))
        with pytest.raises(InputError, match=r'"coil\.p", which is also called "power"'):
            simulate(plant, sample=1, duration=1, signals={"power": 1, "coil.p": 2})
    with FmuModel(heater) as model:
        assert_allclose(model.linearize(0, [20], [0, 20]).b, [[1 / 250, 1 / 50]])


@pytest.mark.parametrize(
    "keys",
    [
        "signals: {power: {steps: [[0, 10], [5, 100]]}}",
        f"controllers: [{PID}]\nfaults: [{{signal: power, bias: 7}}, {{signal: temperature, bias: 1}}]",
        f"controllers: [{MPC}]",
    ],
)
def test_a_scenario_gives_the_same_run_under_the_aliases(heater, keys):
    plant, record = (
        "plant: {fmu: heater.fmu, parameters: {mass: 1}}",
        "\nrecord: [temperature, power, coil.p]",
    )
    own, other = trace_of(keys + record, plant), trace_of(aliased(keys) + record, aliased(plant))
    assert own["temperature"][-1] > 22
    assert own == other
    assert (own["power"] == own["coil.p"]).all()


@pytest.mark.parametrize("is_law_aliased", [False, True])
def test_a_fault_and_a_requirement_may_use_other_names_than_the_controller(heater, is_law_aliased):
    law = f"controllers: [{PID}]"
    rest = """
faults: [{signal: power, bias: 7}, {signal: power, lag: 2}, {signal: temperature, bias: 1}]
requirements: [{signal: temperature, final_error: 20}]
record: [temperature, power]"""
    own = trace_of(law + rest)
    mixed = trace_of(aliased(law) + rest if is_law_aliased else law + aliased(rest))
    assert (own["temperature"] == mixed["temperature" if is_law_aliased else "water.T"]).all()
    assert run(load("s.yaml"), in_process=True).requirements[0].value == pytest.approx(
        30 - own["temperature"][-1]
    )


def test_linearize_and_a_replay_take_an_alias(heater):
    model = json.loads(cli("linearize", heater, "--input", "coil.p", "--at", "coil.p=5").stdout)
    assert (model["inputs"], model["B"]) == (["coil.p"], [[pytest.approx(1 / 250)]])
    own = trace_of(f"controllers: [{PID}]\nrecord: [temperature, power, coil.p]")
    run(load("s.yaml"), in_process=True).write("out")
    assert_allclose(
        run(load("s.yaml"), in_process=True, replay="out/trace.csv").trace["coil.p"], own["power"]
    )


def test_inspect_shows_an_alias_beside_its_input(heater, capsys):
    inspect(str(heater))
    lines = [line for line in capsys.readouterr().out.splitlines() if "coil.p" in line]
    assert [line.split()[0] for line in lines] == ["power"]


def test_plants_are_connected_through_aliases(heater):
    plants = "plants: {a: {fmu: heater.fmu}, b: {fmu: heater.fmu}}"
    keys = "connections: {b.power: a.temperature}\nsignals: {a.power: 100}"
    record = "\nrecord: [b.temperature, b.power, b.coil.p]"
    own = trace_of(keys + record, plants)
    assert own["b.temperature"][-1] > 21
    assert own == trace_of(aliased(keys) + record, plants)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"plant: {{fmu: heater.fmu}}\nsignals: {{coil.p: 1}}\ncontrollers: [{PID}]", "two drivers"),
        ("plant: {fmu: heater.fmu, parameters: {mass: 1, water.m: 3}}", "two names of one variable"),
        ("plant: {fmu: heater.fmu, parameters: {coil.p: 1}}", "it is an input"),
        (
            "plants: {a: {fmu: heater.fmu}}\nconnections: {a.power: a.loss, a.coil.p: a.loss}",
            "source already",
        ),
        (
            "plants: {a: {fmu: heater.fmu}}\nconnections: {a.power: a.temperature}\nsignals: {a.coil.p: 1}",
            "set by the plant",
        ),
    ],
)
def test_one_variable_cannot_be_set_through_two_names(heater, keys, message):
    with pytest.raises(InputError, match=message):
        trace_of("", keys)


def test_a_recipe_may_set_a_valve_under_its_alias(heater):
    cycle = "cycle: {start: initial, steps: [{name: heat, duration: 50, set: {coil.p: 100}}]}"
    result = run(load(write("c.yaml", f"plant: {{fmu: heater.fmu}}\nsample: cycle\nduration: 1\n{cycle}")))
    assert result.trace["temperature"][-1] == pytest.approx(20 + 20 * (1 - np.exp(-1)), rel=1e-5)


def test_an_fmu_as_the_controller_needs_no_signals_for_its_aliases(heater):
    gain = build("model Gain input Real e; output Real u = 9*(30 - e); end Gain;", fmi=3)
    with_aliases("gain.fmu", gain, {"e": "sum.e", "u": "sum.u"})
    for keys in ("", ", inputs: [sum.e], outputs: [sum.u]"):
        trace = trace_of(
            f"controllers: [{{type: fmu, fmu: gain.fmu, measure: temperature, drive: power{keys}}}]"
        )
        assert_allclose(trace["power"], 9 * (30 - trace["temperature"]))


def test_one_element_of_an_array_that_has_an_alias_can_be_set():
    path = with_aliases("array.fmu", reference_fmu("fmi3--StateSpace"), {"D": "direct", "u": "v"})
    for name in ("D[1,2]", "direct[1,2]"):
        trace = response(path, parameters={name: 5}, signals={"v[2]": 4})
        assert trace["y[1]"][0] == 1 + 5 * 4  # D starts as the identity, and u as (1, 2, 3)


def test_fmi_2_variables_of_different_types_that_share_a_reference_are_unrelated():
    def change(files):
        whole = """
          <ScalarVariable name="mode" valueReference="2" causality="input" variability="discrete">
            <Integer start="0"/></ScalarVariable>
          <ScalarVariable name="count" valueReference="0" causality="output" variability="discrete">
            <Integer/></ScalarVariable></ModelVariables>"""
        text = files[XML].decode().replace("</ModelVariables>", whole)
        return files | {XML: text.replace("</Outputs>", '<Unknown index="8" dependencies="7"/></Outputs>')}

    fmu = Fmu(repacked("typed.fmu", change))
    assert [variable.name for variable in fmu.having("input")] == ["u", "mode"]
    assert {name: fmu.passing_to(name) for name in ("x", "y", "count")} == {
        "x": [],
        "y": ["u"],
        "count": ["mode"],
    }
