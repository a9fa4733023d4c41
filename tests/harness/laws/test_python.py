"""Other libraries' controllers under `type: python`, with the real libraries."""

import warnings
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import run
from support import write

pytestmark = pytest.mark.usefixtures("here")
PLANT = control.tf([2], [10, 1])
WIRING = {"type": "python", "measure": "y", "setpoint": 1, "drive": "u"}


def ran(use, in_process=True, **keys):
    plant = {"transfer": {"y": {"u": {"gain": 2, "time_constants": 10}}}}
    law = WIRING | {"use": use} | keys
    basics = {"plant": plant, "sample": 0.5, "duration": 20, "allow": "unchecked", "controllers": [law]}
    return run(basics, in_process=in_process)


@pytest.mark.parametrize(
    "form", [lambda c: c, control.ss, lambda c: control.c2d(c, 0.5), lambda c: control.nlsys(control.ss(c))]
)
def test_a_system_gives_the_loop_that_python_control_closes(form):
    lead = control.tf([8, 2, 0.1], [2, 1, 0])
    loop = control.feedback(control.c2d(lead, 0.5) * control.c2d(PLANT, 0.5))
    trace = ran(form(lead)).trace
    assert_allclose(trace["y"], control.step_response(loop, trace.time).outputs, atol=1e-6)


def test_a_system_with_two_inputs_gets_the_measurement_and_then_the_set_point():
    trace = ran(control.ss([], [], [], [[-3, 4]])).trace
    assert_allclose(trace["u"], 4 - 3 * trace["y"])


@pytest.mark.parametrize(
    ("use", "keys", "message"),
    [
        (control.tf([1, 0], [1]), {}, "Add a fast lag"),
        (control.c2d(PLANT, 1), {}, "discrete at 1, but would run every 0.5"),
        (
            PLANT,
            {"measure": ["y", 1], "setpoint": []},
            "measure: .*For one that takes errors, give a setpoint",
        ),
        (PLANT, {"drive": ["u", "v"]}, "drive: expected one for each"),
        (PLANT, {"arguments": {"k": 1}}, "made already"),
        (PLANT, {"setpoint": [1, 2]}, "each set point belongs to the signal"),
        (lambda: 3, {}, "or return a controller, but it returned 3"),
    ],
)
def test_what_does_not_fit_is_refused(use, keys, message):
    with pytest.raises(InputError, match=message):
        ran(use, **keys)


def built(horizon=10, t_step=0.5, least=-np.inf):
    with warnings.catch_warnings(action="ignore"):
        import do_mpc
    model, pole = do_mpc.model.Model("discrete"), np.exp(-0.05)
    y, u = model.set_variable("_x", "y"), model.set_variable("_u", "u")
    model.set_rhs("y", pole * y + 2 * (1 - pole) * u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = horizon, t_step
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=(model.x["y"] - 1) ** 2, mterm=(model.x["y"] - 1) ** 2)
    mpc.set_rterm(u=0.1)
    mpc.bounds["upper", "_u", "u"], mpc.bounds["lower", "_x", "y"] = 2, least
    mpc.setup()
    return mpc


def test_do_mpc_makes_the_moves_of_our_own_mpc():
    ours = {"type": "linear-mpc", "horizon": 10, "limits": [None, 2]}
    plant = {"transfer": {"y": {"u": {"gain": 2, "time_constants": 10}}}}
    expected = run({"plant": plant, "sample": 0.5, "duration": 20, "controllers": [WIRING | ours]}).trace["u"]
    for use in (built, built()):
        result = ran(use, in_process=use is built)
        assert result.passed
        assert_allclose(result.trace["u"], expected, atol=1e-4)


def test_do_mpc_that_finds_no_solution_or_has_another_step_does_not_pass():
    assert [doubt.name for doubt in ran(built, arguments={"least": 0.9}).failing_doubts] == ["unsolved"]
    with pytest.raises(InputError, match=r"t_step of 1, but would run every 0\.5"):
        ran(built, arguments={"t_step": 1})


@pytest.mark.parametrize(
    "shape", [lambda u: np.array([[u], [2]]), lambda u: np.array([[u, 2]]), lambda u: [np.array([u]), 2]]
)
def test_commands_may_be_a_column_or_a_row(shape):
    trace = ran(lambda time, measured: shape(measured[1] - measured[0]), drive=["u", "extra"]).trace
    assert_allclose([trace["u"], trace["extra"]], [1 - trace["y"], 2 + 0 * trace.time])


def test_a_matrix_is_no_list_of_commands():
    assert ran(lambda time, measured: np.ones((2, 2)), drive=["u", "a", "b", "c"]).verdict == "error"


LAW = """
import numpy as np

class Law:
    def __init__(self, fails=""): self.fails = fails
    def reset(self): pass
    def step(self, time, measured):
        return [self.solved(time)]
    def solved(self, time):
        return np.linalg.inv([[3 - time * (self.fails == "step")]])[0, 0]
    def close(self):
        open("closed", "a").write("x")
        assert self.fails != "close", "the log is cut short"

def law(time=0, measured=()):
    return [1.0]
"""


def test_close_is_called_however_the_run_ends_and_a_failure_shows_the_users_own_lines():
    write("law.py", LAW)
    good, broken, late = (
        ran("law.py:Law", False, arguments={"fails": when}) for when in ("", "step", "close")
    )
    assert (good.verdict, Path("closed").read_text()) == ("pass", "xxx")
    assert broken.error.splitlines() == [
        "at t = 3 s: the controller Law failed: law.py:9: LinAlgError: Singular matrix",
        "  law.py:7, in step: return [self.solved(time)]",
        '  law.py:9, in solved: return np.linalg.inv([[3 - time * (self.fails == "step")]])[0, 0]',
    ]
    assert late.error.startswith("the controller Law failed in close(): law.py:12: AssertionError: the log")


def test_a_law_whose_arguments_all_have_defaults_is_still_a_law():
    write("law.py", LAW)
    assert set(ran("law.py:law").trace["u"]) == {1}


def test_the_names_of_a_systems_signals_win_over_their_order():
    system = control.ss([], [], [], [[0, 0], [4, -3]], inputs=["r", "y"], outputs=["extra", "u"])
    trace = ran(system, drive=["u", "extra"]).trace
    assert_allclose(trace["u"], 4 - 3 * trace["y"])
    trace = ran(control.tf(2, 1, inputs="y")).trace  # which is no error, but the measurement
    assert not trace["u"].any()


def test_a_law_that_drives_nothing_is_refused():
    with pytest.raises(
        InputError, match=r'drive: nothing reads this signal, and the plant has no input "heater"'
    ):
        ran(lambda time, measured: [1000.0], drive="heater", setpoint=[])
