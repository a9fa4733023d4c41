import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import CyclicPlant, InputError, Reading, Recipe, Step, Variable, steady
from plantloop.fmus import FmuPlant
from plantloop.fmus.archive import Fmu
from plantloop.harness import load, run, simulate
from support import build, cli, write

VESSEL = """
model Vessel "Fills towards its supply and empties towards 0, with a slow store behind it"
  input Real fill(start=0), drain(start=0), supply(unit="bar", start=4);
  output Real p(unit="bar", start=0, fixed=true), store(start=0, fixed=true);
  Real inflow = fill*(supply - p);
equation
  der(p) = inflow - drain*p;
  300*der(store) = p - store;
end Vessel;
"""
HEAD = """
plant: {modelica: Vessel.mo}
sample: cycle
duration: 10 cycles
cycle:
  steps:
    - {name: fill, duration: 1, open: [fill]}
    - {name: hold, duration: 0.5}
    - {name: drain, duration: 2, set: {drain: 0.5}}
"""
RECIPE = Recipe([Step("fill", 1, {"fill": 1}), Step("hold", 0.5), Step("drain", 2, {"drain": 0.5})])


def scenario(text="", **overrides):
    write("Vessel.mo", VESSEL)
    return load(write("vessel.yaml", HEAD + text), overrides)


def exact(fills, p=0.0):
    """The pressure after filling, at the end, and its mean, in each cycle."""
    rows = []
    for fill in fills:
        top = 4 + (p - 4) * np.exp(-fill)
        area = 4 * fill - (top - p) + 0.5 * top + 2 * top * (1 - np.exp(-1))
        p = top * np.exp(-1)
        rows.append((top, p, area / (fill + 2.5)))
    return np.transpose(rows)


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_a_row_has_the_cycle_before_it_and_the_durations_that_follow(here, delay):
    text = f"""\
  delay: {delay}
  outputs: {{top: {{signal: p, end_of: fill}}, mean: {{mean: p}}, mean_inflow: {{mean: inflow}}}}
signals:
  t_fill: {{steps: [[3 cycles, 0.2], [6, 0]]}}
"""
    trace = run(scenario(text)).trace
    fills = np.append([1] * delay, trace["t_fill"])[:10]
    top, end, mean = exact(fills)
    assert (trace.time.tolist(), trace.units["time"], trace.units["top"]) == (
        list(range(11)),
        "cycles",
        "bar",
    )
    assert trace["t_fill"].tolist() == [1] * 3 + [0.2] * 3 + [0] * 5
    assert_allclose([trace["top"][1:], trace["p"][1:]], [top, end], rtol=1e-5)
    assert_allclose(trace["mean"][1:], mean, rtol=2e-4)
    assert_allclose(trace["mean_inflow"][1:] * (fills + 2.5), top - trace["p"][:-1], rtol=2e-4, atol=1e-6)
    assert_allclose(trace["cycle.elapsed"][1:], np.cumsum(fills + 2.5))
    assert "fill" not in trace


def test_steps_can_share_a_duration_and_need_no_scenario():
    steps = [Step("a", 1, {"fill": 1}, "t_both"), Step("b", 1, {"drain": 1}, "t_both")]
    with FmuPlant(build(VESSEL)) as inner:
        plant = CyclicPlant(inner, Recipe(steps, {"top": Reading("p", "a")}))
        trace = simulate(plant, sample=1, duration=1, signals={"t_both": 0.5})
    assert [variable.name for variable in plant.inputs] == ["t_both", "supply"]
    assert_allclose([trace["top"][1], trace["p"][1]], 4 * (1 - np.exp(-0.5)) * np.exp([0, -0.5]), rtol=1e-5)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_a_steady_start_is_the_exact_one_whether_it_is_cached_or_not(here, monkeypatch, interface):
    stored = Path(os.environ["PLANTLOOP_CACHE"], "steady")
    fill = (
        0.7 + os.getpid() % 1000 * 1e-9 + (interface == "co-simulation") * 1e-6
    )  # a start that is not cached yet
    loaded = scenario(f"  start: steady\nsignals: {{t_fill: {fill!r}}}", **{"plant.interface": interface})
    first = run(loaded, in_process=True)
    _, end, mean = exact([fill] * 50)[:, -1]
    assert_allclose(first.trace["p"], end, rtol=1e-5)
    assert_allclose(first.trace["store"], mean, rtol=0.002)  # it ripples a little about the mean
    assert np.ptp(first.trace["store"]) < 1e-4
    assert (first.metrics["cycle.steady_from"], first.trace["cycle.elapsed"][0]) == (0, 0)

    with monkeypatch.context() as patch:
        patch.setattr(steady, "search", None)
        assert run(loaded, in_process=True).trace == first.trace
    own = [
        path
        for path in stored.glob("*.npy")
        if np.load(path).shape == (2,) and abs(np.load(path)[0] - end) < 1e-4
    ]
    for path in own:
        path.write_bytes(b"cut short")
    assert run(loaded).trace == first.trace
    for path in own:
        path.unlink()


def test_the_search_takes_a_fraction_of_the_cycles_that_waiting_does():
    with FmuPlant(build(VESSEL)) as inner:
        plant, inputs = CyclicPlant(inner, RECIPE), [1, 0.5, 2, 4]
        plant.reset(0, inputs)
        waited, states = steady.settle(plant, inputs), inner.read_states()
        plant.reset(0, inputs)
        found = steady.search(plant, inputs)
    assert_allclose(found.states, states, rtol=1e-4)
    assert found.cycles < waited / 10


def test_another_tools_fmu_is_moved_through_its_start_values(monkeypatch):
    monkeypatch.setattr(Fmu, "is_ours", False)
    with FmuPlant(build(VESSEL)) as inner:
        plant = CyclicPlant(inner, RECIPE)
        plant.reset(0, [1, 0.5, 2, 4])
        assert steady.search(plant, [1, 0.5, 2, 4]).states[0] == pytest.approx(
            exact([1] * 50)[1, -1], rel=1e-5
        )


def test_an_fmu_whose_states_cannot_be_set_cycles_up_to_its_steady_state(here, monkeypatch):
    monkeypatch.setattr(FmuPlant, "states", [])
    result = run(scenario("  start: steady\nsignals: {supply: 4e-4}"), in_process=True)
    assert_allclose(
        result.trace["store"], 1e-4 * exact([1] * 50)[2, -1], rtol=0.002
    )  # small, but not nothing
    assert "could not be solved for" in result.warnings[0]


def test_a_counter_does_not_keep_a_very_slow_state_from_its_steady_one(here):
    loaded = scenario("  start: steady\nrecord: [store, total]")
    counting = VESSEL.replace(
        "equation", "  Real total(start=0, fixed=true);\nequation\n  der(total) = inflow;"
    )
    write("Vessel.mo", counting.replace("300*", "1e6*"))
    result = run(loaded)
    assert_allclose(result.trace["store"], exact([1] * 50)[2, -1], rtol=0.001)
    assert (np.diff(result.trace["total"]) > 1).all()
    assert not result.warnings


def test_a_slow_drift_is_not_taken_for_a_steady_state(here):
    short, long = (run(scenario(duration=cycles)) for cycles in (400, 1500))
    assert short.trace["cycle.change"][-1] < 2e-4
    assert "cycle.steady_from" not in short.metrics
    assert long.metrics["cycle.steady_from"] == pytest.approx(300 / 3.5 * np.log(1e4), rel=0.01)


def test_a_plant_that_never_repeats_itself_is_an_error():
    class Counter:
        inputs, outputs, total = (), (Variable("total"),), 0.0

        def reset(self, time, inputs): ...

        def advance(self, inputs, duration):
            self.total += duration

        def read(self):
            return [self.total]

    plant = CyclicPlant(Counter(), Recipe([Step("wait", 1)]), prepare=steady.settle)
    with pytest.raises(RuntimeError, match=r"no cyclic steady state .* total still changes"):
        plant.reset(0, [1])


def test_profiles_are_written_and_drawn(here):
    scenario("  profiles: [0, 4]\n  points: 5\nrecord: [p, inflow]")
    assert cli("run", "vessel.yaml", "--out", "out").returncode == 0
    table = np.genfromtxt("out/vessel/profiles.csv", delimiter=",", names=True)
    filling = table[(table["cycle"] == 0) & (table["cyclestep"] == 1)]
    assert_allclose(filling["time"], [0.1, 0.3, 0.5, 0.7, 0.9, 1])
    assert_allclose(
        [filling["p"], filling["inflow"]],
        [4 - 4 * np.exp(-filling["time"]), 4 * np.exp(-filling["time"])],
        rtol=1e-4,
    )
    assert (len(table), table["cycle"][-1], table["time"][-1], table["drain"][-1]) == (36, 4, 3.5, 0.5)
    assert "within a cycle" in Path("out/report.html").read_text()
    cli("run", "vessel.yaml", "--out", "out", "--set", "cycle.profiles=[]")
    assert not Path("out/vessel/profiles.csv").exists()
    assert json.loads(Path("out/vessel/result.json").read_text())["units"]["time"] == "cycles"


def test_a_recipe_file_is_shared_and_its_mistakes_are_placed_in_it(here):
    steps = "format: 1\ndelay: 1\nsteps:\n  - {name: fill, duration: 2, open: [fill]}\n"
    write("recipe.yaml", steps)
    loaded = scenario(cycle={"recipe": "recipe.yaml", "delay": 0}, signals={"t_fill": {"steps": [[1, 1]]}})
    assert run(loaded).trace["cycle.duration"][:3].tolist() == [2, 2, 1]
    write("recipe.yaml", steps.replace("[fill]", "[fil]"))
    with pytest.raises(
        InputError, match=r'recipe.yaml:4: steps\[0\]: the plant has no input "fil". Did you mean'
    ):
        run(loaded)


def test_messages_count_cycles(here):
    text = "requirements: [{signal: p, max: 1, from: 2 cycles}, {signal: p, setpoint: 1, iae: 0.1}]"
    bound, total = run(scenario(text)).requirements
    assert bound.name == "p at most 1 from 2 cycles"
    assert "at cycle 10," in bound.message
    assert "bar·cycles" in total.message
    broken = run(scenario("signals: {t_drain: {steps: [[4, -1]]}}"))
    assert broken.error == "at cycle 4: t_drain is -1 s, and a step cannot last less than 0 s"
    assert len(broken.trace.time) == 5


def test_recovery_is_the_time_until_the_signal_is_back_for_good(here):
    text = """
signals: {supply: {pulse: 4, at: 12, width: 1}}
requirements:
  - {signal: p, recovery_time: 3 cycles, band: 0.01, from: 12}
  - {signal: store, recovery_time: 100, band: 0.01, from: 12}
"""
    back, never = run(scenario(text, duration=30)).requirements
    assert (back.passed, back.value) == (False, 4)  # 0.93 bar shrinks e²-fold each cycle
    assert (never.passed, never.message) == (False, "store is not back within 0.01 by cycle 30")


def test_a_csv_signal_counts_cycles(here):
    write("supply.csv", "seconds,cycle,supply\n0,0,4\n35,10,5")
    assert run(scenario("signals: {supply: {csv: supply.csv}}")).trace["supply"][5] == 4.5
    write("supply.csv", "time [min],supply\n0,4\n10,5")
    with pytest.raises(InputError, match="needs a column that counts cycles"):
        run(scenario("signals: {supply: {csv: supply.csv}}"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": "10 min"}, "duration: a cycle has no fixed length"),
        ({"duration": 2.5}, "whole numbers of cycles"),
        ({"sample": 1}, "counts cycles, which needs a scenario with  sample: cycle"),
        ({"sample": 1, "duration": 10}, "sample: a plant with a recipe is sampled once a cycle"),
        ({"sample": "2 cycles"}, "sampled at every cycle"),
        ({"cycle": None}, "a cyclic plant needs a recipe"),
        ({"cycle.steps[1].name": "fill"}, 'two steps are named "fill"'),
        ({"cycle.steps[1].input": "t_fill"}, "share t_fill must have one duration"),
        ({"cycle.steps[1].input": "supply"}, 'has an input "supply" of its own'),
        ({"cycle.steps[0].duration": "2 cycles"}, 'no unit of time "cycles"'),
        ({"cycle.outputs.p": {"mean": "p"}}, 'there is a signal "p" already'),
        ({"cycle.outputs.supply": {"mean": "p"}}, 'cycle.outputs.supply: there is a signal "supply" already'),
        ({"cycle.steps[1].input": "store"}, 'there is a signal "store" already'),
        ({"cycle.outputs.x": {"mean": "stor"}}, r'cycle.outputs.x: .* Did you mean "store"'),
        ({"cycle.outputs.x": {"signal": "p", "end_of": "drian"}}, 'no step "drian"'),
        ({"cycle.outputs.x": {"signal": "p"}}, "expected {signal: NAME, end_of: STEP}"),
        ({"cycle.profiles": [10]}, "the cycles 0 to 9, not 10"),
        ({"signals.fill": 1}, "the recipe sets"),
        (
            {
                "controllers": [
                    {"type": "sl-mpc", "measure": "p", "setpoint": 1, "drive": "t_fill", "horizon": 3}
                ]
            },
            "plantloop identify",
        ),
    ],
)
def test_mistakes_are_refused(here, changes, message):
    with pytest.raises(InputError, match=message):
        run(scenario(**changes))


def test_extremes_catch_a_flow_as_its_valve_opens_and_durations_can_start_elsewhere(here):
    text = "  durations: {t_fill: 0.3}\n  outputs: {surge: {max: inflow}, top: {max: p}, low: {min: p}}"
    trace, (tops, ends, _) = run(scenario(text)).trace, exact([0.3] * 10)
    starts = np.append(0, ends[:-1])
    assert_allclose(
        [trace[name][1:] for name in ("surge", "top", "low")], [4 - starts, tops, starts], atol=1e-4
    )
    with pytest.raises(InputError, match=r'cycle.durations.t_fil: .*Did you mean "t_fill"'):
        run(scenario("  durations: {t_fil: 0.3}"))
