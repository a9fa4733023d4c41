"""Plants that are transfer functions or matrices. The right values are exact solutions, or python-control's."""

import json

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from plantloop import InputError, LinearModel
from plantloop.harness import load, run
from studies import column, rows_of
from support import cli, write

pytestmark = pytest.mark.usefixtures("here")
LAG = {"gain": 2, "time_constants": [10], "delay": 3.3}
MPC = {"horizon": 30, "move_weights": 0.1}
TANK = {"A": [[-0.1]], "B": [[0.2]], "C": [[1]], "states": ["h"], "inputs": ["u"], "outputs": ["y"]}


def ran(plant, *, in_process=True, **keys):
    return run(
        {"plant": plant, "sample": 1, "duration": 40, "allow": "unchecked"} | keys, in_process=in_process
    )


def siso(entry):
    return {"transfer": {"y": {"u": entry}}}


@given(
    st.floats(0, 6) | st.sampled_from([0.0, 0.3, 0.7, 2.1]),
    st.sampled_from([0.1, 0.7, 1.0]),
    st.lists(st.floats(-5, 5), min_size=1, max_size=8),
)
def test_a_lag_is_exact_at_the_samples_for_any_dead_time(delay, sample, levels):
    steps = [[round(2 * k * sample, 9), level] for k, level in enumerate(levels)]
    trace = ran(
        siso(LAG | {"delay": delay}), sample=sample, duration=20.05, signals={"u": {"steps": steps}}
    ).trace
    jumps = zip(steps, np.diff([0, *levels]), strict=True)
    exact = sum(
        2 * jump * (1 - np.exp(-np.maximum(trace.time - at - delay, 0) / 10)) for (at, _), jump in jumps
    )
    assert_allclose(trace["y"], exact, atol=1e-7)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([-1, 1], [1, 3, 3, 1]),
        ([1], [1, 0, 0]),
        ([0, 3], [0, 1, -0.05]),
        ([1e-9], [1, 3e-3, 3e-6, 1e-9]),
        ([5e8], [1, 1e3, 1e8]),
    ],
)
def test_polynomials_give_python_controls_step_response(num, den):
    trace = ran(siso({"num": num, "den": den}), signals={"u": 1}).trace
    assert_allclose(
        trace["y"], control.step_response(control.tf(num, den), trace.time).outputs, rtol=1e-8, atol=1e-13
    )


@pytest.mark.parametrize(("delay", "rows"), [(0, 1), (0.3, 3), (0.25, 3)])
def test_a_plain_gain_shows_a_command_as_soon_as_its_dead_time_allows(delay, rows):
    trace = ran(siso({"gain": 2, "delay": delay}), sample=0.1, signals={"u": {"noise": 1}}).trace
    assert_allclose(trace["y"][rows:], 2 * trace["u"][:-rows])


def test_a_matrix_rests_at_the_values_that_it_is_given_and_has_units():
    plant = {
        "transfer": {
            "y": {"u": LAG, "w": {"gain": -1, "time_constants": 5}},
            "z": {"w": {"num": 1, "den": [1, 0]}},
        },
        "parameters": {"y": 20, "u": 50, "y.u.gain": 3},
        "units": {"y": "degC"},
    }
    trace = ran(plant, duration=200, signals={"u": {"steps": [[10, 51]]}, "w": 0.5}).trace
    assert (trace["y"][0], trace["u"][0], trace.units["y"]) == (20, 50, "degC")
    assert [trace["y"][-1], trace["z"][-1]] == pytest.approx([22.5, 100])


def test_entries_that_share_an_unstable_pole_can_be_held_steady_for_long():
    unstable = {"num": 1, "den": [1, -1]}
    law = {"type": "pid", "measure": "y", "setpoint": 1, "drive": "u", "k": 4, "ti": 2}
    keys = {"sample": 0.05, "duration": 200, "signals": {"w": 1}, "controllers": [law]}
    trace = ran({"transfer": {"y": {"u": unstable, "w": unstable}}}, **keys).trace
    assert [trace["y"][-1], trace["u"][-1]] == pytest.approx([1, -2])


def test_matrices_start_where_they_are_told_and_show_their_states():
    plant = {"matrices": TANK | {"x0": [2], "y0": [7], "u0": [1]}, "parameters": {"h": 3}}
    trace = ran(plant, record=["h", "y", "u"]).trace
    assert_allclose(
        [trace["h"], trace["y"], trace["u"]],
        [2 + np.exp(-0.1 * trace.time), 7 + np.exp(-0.1 * trace.time), 1 + 0 * trace.time],
    )


@pytest.mark.parametrize("sample", [0.5, 1.5])
def test_an_identified_model_runs_from_its_file_with_its_delay(sample):
    write(
        "m.json",
        json.dumps(TANK | {"A": [[0.9]], "sample": 0.5, "delay": 2, "K": [[0.1]], "innovations": [[1]]}),
    )
    trace = ran({"matrices": "m.json"}, sample=sample, duration=30, signals={"u": 1}).trace
    assert_allclose(trace["y"], 2 * (1 - 0.9 ** np.maximum(2 * trace.time - 2, 0)), atol=1e-12)


def test_a_model_of_cycles_is_a_plant_of_cycles():
    trace = ran(
        {"matrices": TANK | {"A": [[0.9]], "sample": "cycle"}}, sample="cycle", signals={"u": 1}
    ).trace
    assert (trace.units["time"], trace["y"][-1]) == ("cycles", pytest.approx(2 * (1 - 0.9**40)))


@pytest.mark.parametrize(
    "law",
    [
        {"type": "linear-mpc"} | MPC,
        {"type": "sl-mpc"} | MPC,
        {"type": "linear-mpc", "sample": 2} | MPC,
        {"type": "lqr", "integral_weights": 0.01},
        {"type": "pfc", "transfer": LAG},
        {"type": "pid", "k": 0.6, "ti": 10},
    ],
    ids=lambda law: law["type"],
)
@pytest.mark.parametrize(
    "plant",
    [
        siso(LAG) | {"parameters": {"y": 0.5, "u": 4}},
        {"matrices": TANK | {"A": [[0.9]], "sample": 1, "delay": 2}},
    ],
)
def test_the_built_in_controllers_work_on_them(plant, law):
    result = ran(plant, duration=300, controllers=[law | {"measure": "y", "setpoint": 1, "drive": "u"}])
    assert (result.error, result.warnings, result.trace["y"][-1]) == (None, [], pytest.approx(1, abs=1e-4))


def test_an_mpc_predicts_a_fractional_dead_time_exactly():
    law = {
        "type": "linear-mpc",
        "measure": "y",
        "setpoint": 1,
        "drive": "u",
        "horizon": 30,
        "move_weights": 1e-9,
    }
    assert_allclose(ran(siso(LAG), controllers=[law]).trace["y"][4:], 1, atol=1e-5)


def test_an_mpc_works_on_a_tank_with_an_inflow_and_a_measured_outflow():
    plant = {
        "transfer": {"y": {"u": {"num": 1, "den": [5, 0], "delay": 1.5}, "w": {"num": -1, "den": [5, 0]}}}
    }
    law = {"type": "linear-mpc", "measure": "y", "setpoint": 1, "drive": "u", "disturbances": "w"} | MPC
    trace = ran(plant, duration=200, signals={"w": {"steps": [[50, 2]]}}, controllers=[law]).trace
    assert [trace["y"][-1], trace["u"][-1]] == pytest.approx([1, 2], abs=1e-4)


def test_linearize_is_exact_with_a_sample_and_says_when_it_is_not():
    word = "{transfer: {y: {u: {gain: 2, time_constants: 10, delay: 3.3}}}}"
    exact, pade = (cli("linearize", word, *flags) for flags in (["--sample", "1"], []))
    for done, near in ((exact, 1e-12), (pade, 0.02)):
        found = json.loads(done.stdout)
        system = control.ss(*(found[key] for key in "ABCD"), found["sample"] or 0)
        times = np.arange(40.0)
        right = 2 * (1 - np.exp(-np.maximum(times - 3.3, 0) / 10))
        assert_allclose(control.step_response(system, times).outputs, right, atol=near)
    assert ("Padé" in exact.stderr, "Padé" in pade.stderr) == (False, True)
    assert "u 1.5" in " ".join(cli("trim", word, "--hold", "y=3", "--free", "u").stdout.split())


@pytest.mark.parametrize(
    ("plant", "path"),
    [
        ("{transfer: {y: {u: {gain: 2, time_constants: 1}}}}", "plant.transfer.y.u.gain"),
        ("{transfer: m.yaml}", "plant.parameters.y.u.gain"),
        ("{matrices: {A: [[-1]], B: [[2]], C: [[1]], inputs: u, outputs: y}}", "plant.matrices.B[0][0]"),
    ],
)
def test_a_sweep_varies_their_numbers(plant, path):
    write("m.yaml", "transfers: {y: {u: {gain: 2, time_constants: 1}}}")
    rest = f"signals: {{u: 1}}\nrequirements: [{{name: low, signal: y, max: 9}}]\nsweep: {{grid: {{'{path}': [1, 4]}}}}"
    done = cli(
        "sweep", write("s.yaml", f"format: 2\nplant: {plant}\nsample: 1\nduration: 40\n{rest}"), "-o", "out"
    )
    assert done.returncode == 0, done.stderr
    assert_allclose(column(rows_of("out"), "low.margin"), [8, 5])


@pytest.mark.parametrize("plant", [siso(LAG), {"matrices": TANK | {"A": [[0.9]], "sample": 1}}])
def test_the_virtual_rig_stands_before_them(plant):
    law = {"type": "pid", "measure": "y", "setpoint": 1, "drive": "u", "k": 0.6, "ti": 10}
    scenario = {"plant": plant, "sample": 1, "duration": 40, "controllers": [law]}
    assert_allclose(run(scenario, rig="virtual", speed=50).trace["y"], run(scenario).trace["y"], atol=0.03)


def test_a_case_with_other_transfer_functions_has_another_plant():
    cases = {"same": {"plant": {"parameters": {"u": 1}}}, "other": {"plant": siso({"gain": 1})}}
    scenario = load(
        {"plant": siso(LAG) | {"parameters": {"y": 5}}, "sample": 1, "duration": 9, "cases": cases}
    )
    assert [run(scenario, name, in_process=True).trace["y"][0] for name in cases] == [5, 0]


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (
            "transfer: {y: {u: {num: [1, 0, 0], den: [1, 1]}}}",
            "plant.transfer.y.u: its numerator is of a higher degree",
        ),
        ("transfer: {y: {u: {num: [1], den: [0]}}}", "denominator is zero"),
        ("transfer: {y: {u: {num: [1]}}}", 'the key "den" is missing'),
        ("transfer: {y: {u: {num: 1, den: [1, 1], gain: 2}}}", "y.u.gain: num and den say it all"),
        ("transfer: {y: {u: {gain: 2, dealy: 1}}}", 'Did you mean "delay"'),
        ("transfer: {gain: 2, time_constants: [1]}", "name the output and then the input"),
        ("transfer: {y: {y: {gain: 2}}}", '"y" is the name of two signals'),
        ("transfer: {y: {u: {gain: 2}}}, parameters: {y.u.gian: 1}", 'Did you mean "y.u.gain"'),
        (
            "transfer: {y: {u: {gain: 2}}}, parameters: {y.u.delay: -1}",
            "parameters.y.u.delay: it cannot be negative",
        ),
        ("transfer: {y: {u: {gain: 2}}}, units: {z: m}", 'units.z: no signal "z"'),
        ("transfer: {y: {u: {gain: 2}}}, fmu: a.fmu", "a plant is of one kind"),
        ("transfer: {y: {u: {gain: 2}}}, interface: auto", "interface: it does not go with transfer"),
        ("transfer: none.json", "none.json: cannot read it"),
        ("matrices: {A: [[1, 2]], B: [[1]], C: [[1]]}", "plant.matrices: A has size 1 × 2"),
        ("matrices: {A: [[0.5]], B: [[1]], C: [[1]], sample: 2}", "discrete at a sample time of 2 s"),
    ],
)
def test_a_mistake_is_refused_with_its_line(plant, message):
    with pytest.raises(InputError, match=f"^s.yaml:3: .*{message}"):
        run(write("s.yaml", f"sample: 1\nduration: 5\nplant: {{{plant}}}"), in_process=True)


def test_a_plant_that_blows_up_is_an_error():
    result = ran(siso({"num": 1, "den": [1, -30]}), signals={"u": 1}, in_process=False)
    assert "y is inf" in result.error or "y is nan" in result.error


@pytest.mark.parametrize("sample", [0, 0.5])
def test_a_linear_model_goes_to_python_control_and_back(sample):
    system = control.ss([[-0.3, 1], [0, 0.2]], [[1], [2]], [[1, 0]], [[0.5]], sample, inputs="power")
    back = LinearModel.from_control(system).to_control()
    assert (back.dt, back.input_labels) == (sample, ["power"])
    assert back(0.3j) == pytest.approx(system(0.3j))
    square = control.tf([[[1], [2, 1]], [[0], [3]]], [[[1, 2], [1, 1]], [[1], [1, 0.5, 2]]], sample)
    assert_allclose(LinearModel.from_control(square).to_control()(0.3j), square(0.3j), atol=1e-12)


def test_a_delay_and_a_dotted_name_reach_python_control():
    system = LinearModel([[0.5]], [[1]], [[1]], sample=2, delay=3, inputs=["valve.u"]).to_control()
    assert (system.input_labels, system(0.7j)) == (["valve_u"], pytest.approx(0.7j**-3 / (0.7j - 0.5)))


def test_an_override_that_a_parameter_hides_is_refused():
    keys = {"plant": siso(LAG) | {"parameters": {"y.u.gain": 2}}, "sample": 1, "duration": 5}
    with pytest.raises(InputError, match="it has no effect, since the parameter"):
        run(load(keys, {"plant.transfer.y.u.gain": 200}), in_process=True)
