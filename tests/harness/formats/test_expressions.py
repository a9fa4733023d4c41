"""Expressions. The right values are those of Python's own arithmetic."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantloop import InputError
from plantloop.harness import load, run
from plantloop.harness.engine.evaluation import series
from plantloop.harness.formats.expressions import Expression
from support import cli, write

pytestmark = pytest.mark.usefixtures("here")
LAG = {"transfer": {"y": {"u": {"gain": 2, "time_constants": 10}}}}


def value(text, **signals):
    return series(Expression(text).tree(signals), {k: np.float64(v) for k, v in signals.items()}, 1)[0]


def ran(**keys):
    return run({"plant": LAG, "sample": 1, "duration": 40, "allow": "unchecked"} | keys, in_process=True)


def joined(parts, forms):
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


SUMS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "3e0"]),
    lambda parts: joined(
        parts,
        ["{} + {}", "{}-{}", "{} * {}", "-{}*{}", "({}) / (1 + abs({}))", "-({})**2 - {}", "max({}, {})"],
    ),
    max_leaves=8,
)
CONDITIONS = st.recursive(
    joined(SUMS, ["{} < {}", "{} >= {}", "{} == {}", "{} != {}", "0 < {} <= {}"]),
    lambda parts: joined(parts, ["{} and {}", "{} or {}", "not {} and {}", "not ({} or {})"]),
    max_leaves=4,
)


@given(SUMS | CONDITIONS, st.integers(-3, 3), st.integers(-3, 3))
def test_operators_bind_as_in_python(text, a, b):
    assert value(text, a=a, b=b) == pytest.approx(float(eval(text, {"a": a, "b": b})))


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("atan2(1, x) + cos(pi)", math.atan2(1, 4) - 1),
        ("clip(x, 0, 3) + min(x, 2, 1) + hypot(3, x)", 9),
        ("if(x > 5, 1/0, log10(25*x))", 2),
        ("round(2.5) + round(-0.5) + mod(-1, x) + x % 3", 6),
        ("x < 0 and log(-x) > 1", 0),
        ("x > 0 or log(-x) > 1", 1),
    ],
)
def test_functions(text, right):
    assert value(text, x=4) == pytest.approx(right)


@pytest.mark.parametrize("text", ["1/(x - 4)", "1/(x - 4) > 0", "not sqrt(-x) > 1", "min(1, log(0*x))"])
def test_what_has_no_value_is_never_a_number(text):
    assert np.isnan(value(text, x=4))


def test_names_may_be_those_of_modelica_or_have_any_letters():
    names = {"bed[2].p": 1, "der(x)": 2, "a-b": 4, "a": 16, "b": 8, "flow rate": 32}
    assert value("bed[2].p + der(x) + a-b + (a - b) + `flow rate`", **names) == 47


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("y = 1", "To compare, write ==", 2),
        ("y > 1 && u < 2", "Write and", 6),
        ("(y + 1 > 2", "never closed", 0),
        ("y > 1,5", "decimal point", 5),
        ("y >", "expected a signal, a number or a bracket", 3),
        ("y + 1", "a number, not a condition", 0),
        ("1 < 2", "names no signal", 0),
        ("y < sqr(u)", "sqrt", 4),
        ("y < min(u)", "takes 2 or more arguments", 4),
        ("__import__('os').system('true') > y", "no meaning", 11),
    ],
)
def test_an_error_points_at_the_place(text, cause, place):
    with pytest.raises(InputError, match=cause) as caught:
        ran(requirements=[{"always": text}])
    shown, pointer = str(caught.value).splitlines()[-2:]
    assert (shown.strip(), pointer.index("^") - shown.index(text)) == (text, place)


@pytest.mark.parametrize(
    "text",
    ["(" * 500 + "y" + ")" * 500, "-" * 900 + "y", "y" + "+y" * 900, "not " * 400 + "y", "y" + " " * 2000],
)
def test_length_and_depth_have_limits(text):
    with pytest.raises(InputError, match="than the limit of"):
        ran(requirements=[{"always": f"{text} > 0"}])


def test_an_unknown_signal_is_named_with_its_line():
    write("a.yaml", f"plant: {LAG}\nsample: 1\nduration: 5\nsignals:\n  e: {{expression: 1 - yy}}\n")
    done = cli("run", "a.yaml")
    assert done.returncode == 2
    assert "a.yaml:5" in done.stdout + done.stderr
    assert '"yy"' in done.stdout + done.stderr


def test_a_derived_signal_can_be_measured_judged_and_built_on():
    pid = {"type": "pid", "measure": "y", "setpoint": 1, "drive": "u", "k": 1, "ti": 10}
    signals = {
        "effort": {"expression": "u * percent"},
        "percent": {"expression": "100 * y", "unit": "%"},
    }
    plain = ran(controllers=[pid]).trace
    scaled = pid | {"measure": "percent", "setpoint": 100, "k": 0.01}
    result = ran(signals=signals, controllers=[scaled], requirements=[{"signal": "percent", "max": 50}])
    assert result.trace["y"] == pytest.approx(plain["y"])
    assert result.trace["effort"] == pytest.approx(100 * plain["y"] * plain["u"])
    assert (result.passed, result.requirements[0].unit) == (False, "%")


def test_a_derived_signal_can_drive_the_plant():
    trace = ran(signals={"u": {"expression": "if(time < 10, 0, 1)"}}).trace
    assert trace["y"] == pytest.approx(2 * (1 - np.exp(-np.maximum(trace.time - 10, 0) / 10)))


def test_a_sensors_fault_deceives_the_controller_but_not_the_requirement():
    result = ran(
        duration=200,
        signals={"error": {"expression": "1 - y"}},
        faults=[{"signal": "y", "bias": 0.25}],
        controllers=[{"type": "pid", "measure": "error", "setpoint": 0, "drive": "u", "k": -1, "ti": 10}],
        requirements=[{"always": "abs(error) < 0.01", "from": 150}],
    )
    assert (result.passed, result.trace["error"][-1]) == (False, pytest.approx(0.25))


def test_a_derived_signal_with_no_value_ends_the_run():
    result = ran(signals={"u": {"steps": [[0, 1], [3, 0]]}, "ratio": {"expression": "y / u"}})
    assert (result.verdict, "ratio" in result.error, "t = 3 s" in result.error) == ("error", True, True)


def test_signals_cannot_be_derived_from_each_other():
    with pytest.raises(InputError, match=r"\ba\b.*\bb\b"):
        run(
            load(
                {
                    "plant": LAG,
                    "sample": 1,
                    "duration": 4,
                    "signals": {"a": {"expression": "b"}, "b": {"expression": "a"}},
                }
            )
        )
