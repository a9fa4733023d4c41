"""`plantloop init` finds a plant's time scale by itself. The right scales follow from the equations."""

from pathlib import Path

import pytest
import yaml
from strict import XML, repacked

from plantloop.harness import load, run
from plantloop.harness.commands import starter
from plantloop.harness.commands.named_plant import keys_of
from support import build, cli, write

pytestmark = pytest.mark.usefixtures("here")


def started(fmu):
    """The scenario that it writes, which must pass with no doubt."""
    path = starter.create(keys_of(str(fmu)), Path(), measure=None, drive=None)[0]
    result = run(load(path))
    assert (result.problems, list(result.doubts), result.is_strict) == ([], [], True)
    return yaml.safe_load(path.read_text())


@pytest.mark.long
@pytest.mark.parametrize(
    ("declared", "equations", "samples", "is_tuned"),
    [
        ("input Real u(min=0, max=1e4)", '5000*der(y) = u - y; assert(y < 200, "boils")', (50, 500), True),
        ("input Real u(start=1, min=0, max=1)", "1e-4*der(y) = u - y", (1e-6, 1e-5), True),
        ("input Real u", "der(y) = u", (1e-3, 0.1), True),
        ("input Real u; Real v(start=0, fixed=true)", "der(y) = v; der(v) = 40*(u - y)", (5e-3, 0.05), False),
    ],
    ids=["slow and fragile", "fast and at its limit", "integrator", "undamped, with a period of 1 s"],
)
def test_the_sample_suits_the_plant(declared, equations, samples, is_tuned):
    scenario = started(
        build(f"model M {declared}; output Real y(start=0, fixed=true); equation {equations}; end M;")
    )
    assert samples[0] <= float(scenario["sample"]) <= samples[1]
    assert bool(scenario["controllers"][0]["arguments"]["k"]) == is_tuned


@pytest.mark.parametrize(
    "entry",
    [
        "{gain: 2, time_constants: 400, delay: 150}",
        pytest.param("{gain: -3, time_constants: [5, 2]}", marks=pytest.mark.long),
        pytest.param("{num: [1], den: [1, 0]}", marks=pytest.mark.long),
        pytest.param("{num: [1], den: [1, 0, 40]}", marks=pytest.mark.long),
    ],
)
def test_the_suite_passes_its_own_audit(entry):
    assert cli("init", f"{{transfer: {{y: {{u: {entry}}}}}}}", "--dir", "suite").returncode == 0
    done = cli("audit", "suite")
    assert done.returncode == 0, done.stdout + done.stderr


def described(header, experiment):
    def change(files):
        text = files[XML].decode().replace(" guid", f" {header} guid").replace("<ModelExchange", "<Unknown")
        return files | {XML: text.replace("<ModelV", f"<DefaultExperiment {experiment}/><ModelV")}

    return repacked("m.fmu", change)


def test_an_fmu_with_a_fixed_step_is_sampled_at_a_multiple_of_it_from_its_own_start():
    scenario = started(described('generationTool="20-sim"', 'startTime="5" stopTime="45" stepSize="0.03"'))
    assert (scenario["start"], scenario["sample"] in (0.03, 0.06)) == (5, True)


def test_an_fmu_that_can_only_take_euler_steps_gets_short_ones_and_a_check_of_them():
    scenario = started(described('generationTool="OpenModelica"', 'stopTime="1e5"'))
    assert float(scenario["plant"]["step"]) <= 0.01  # its lag is 1 s
    assert any("step_halving" in requirement for requirement in scenario["requirements"])


@pytest.mark.parametrize(
    ("word", "shown"),
    [
        ("{transfer: {y: {u: {gain: 2, time_constants: 400, delay: 150}}}}", "longest dead time 150 s"),
        ("oven.yaml", "y.u.gain -3"),
        ("model.json", "discrete at 0.3 s"),
        ("lib/tank.py:Tank", "area 4"),
        pytest.param("lib/system.py:lag", "poles -0.5", marks=pytest.mark.long),
    ],
)
def test_inspect_and_init_take_every_kind_of_plant(word, shown):
    write("oven.yaml", "transfers: {y: {u: {gain: -3, time_constants: [5, 2]}}}\nu0: {u: 40}\ny0: {y: 7}")
    write("model.json", '{"A": [[0.98]], "B": [[1]], "C": [[1]], "sample": 0.3}')
    write("lib/system.py", "import control\nlag = control.tf(3, [2, 1])")
    write(
        "lib/tank.py",
        """
        class Tank:
            inputs, outputs = ["inflow"], ["level"]
            def __init__(self, area=4): self.area = area
            def reset(self, time, inputs): self.level = 0.0
            def read(self): return [self.level]
            def advance(self, inputs, duration): self.level += duration * inputs[0] / self.area
        """,
    )
    assert shown in " ".join(cli("inspect", word).stdout.split())
    result = run(
        starter.create(keys_of(word), Path("suite" if "lib" in word else ""), measure=None, drive=None)[0]
    )
    assert (result.problems, result.requirements[-1].name) == ([], "settles after the step")
