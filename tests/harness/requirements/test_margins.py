"""Measured margins. The right ones are python-control's, for the sampled loop."""

import control
import numpy as np
import pytest

from plantloop import InputError
from plantloop.harness import run
from support import write

pytestmark = pytest.mark.usefixtures("here")
LIMITS = {"gain_margin": 1.01, "phase_margin": 1, "delay_margin": 1e-3, "max_sensitivity": 99}
SAMPLE = 0.1
Z = control.tf([1, 0], [1], SAMPLE)
PI = """
static double integral;
void step(double time, const double *measured, double *commands) {
  commands[0] = 1.5 * (measured[1] - measured[0]) + integral;
  integral += 1.5 * 0.1 / 3 * (measured[1] - measured[0]);
}
"""
CUBE = {"num": [1], "den": [1, 3, 3, 1]}


def pid(k, ti=None, **keys):
    return (
        {"type": "pid", "measure": "y", "setpoint": 1, "drive": "u", "k": k}
        | ({"ti": ti} if ti else {})
        | keys
    )


def pi(k, ti=None):
    return k * (1 + SAMPLE / ti / (Z - 1)) if ti else control.tf([k], [1], SAMPLE)


def sampled(entry):
    plain = control.c2d(control.tf(entry["num"], entry["den"]), SAMPLE)
    return plain / Z ** round(entry.get("delay", 0) / SAMPLE)


def ran(entry, *laws, loop="u", more=None, **keys):
    scenario = {
        "plant": {"transfer": {"y": {"u": entry}}},
        "sample": SAMPLE,
        "duration": 80,
        "controllers": list(laws),
        "requirements": [{"loop": loop, key: limit} | (more or {}) for key, limit in LIMITS.items()],
    }
    return run(scenario | keys, in_process=True)


def measured(result):
    assert result.passed, result.problems
    return [outcome.value for outcome in result.requirements]


def margins(loop, sample=SAMPLE):
    """`loop` gives L at a z."""
    w = np.geomspace(1e-3, 0.9999 * np.pi, 1500) / sample
    gains = loop(np.exp(1j * w * sample))
    factors, phases, _, _, crossovers, _ = control.stability_margins(control.frd(gains, w), returnall=True)
    factors = [*factors, *(-1 / gain.real for gain in gains[-1:] if gain.real < 0)]
    found = (
        min(max(factor, 1 / factor) for factor in factors),
        min(abs(phases)),
        min(np.radians(phases % 360) / crossovers),
        max(1 / abs(1 + gains)),
    )
    return pytest.approx(found, rel=0.02)


@pytest.mark.parametrize(
    ("entry", "gains"),
    [
        (CUBE, (1.5, 3)),
        (CUBE, (4,)),
        ({"num": [1], "den": [1, 1, 0]}, (0.6, 8)),
        ({"num": [1], "den": [0.2, 0.8, -1]}, (2.5, 4)),
        ({"num": [2], "den": [5, 1], "delay": 2}, (0.7, 5)),
        ({"num": [-1, 1], "den": [2, 3, 1]}, (0.8, 2.5)),
        ({"num": [9], "den": [1, 1.3, 9.3, 9]}, (0.2, 0.8)),
    ],
    ids=["stable", "proportional", "integrating", "unstable", "dead-time", "inverse", "resonant"],
)
def test_margins_agree_with_python_control(entry, gains):
    assert measured(ran(entry, pid(*gains), duration=160)) == margins(pi(*gains) * sampled(entry))


def test_one_loop_of_two_is_measured_with_the_other_closed():
    lags = [[(2, 4, 0.5), (-1.2, 6, 1)], [(1, 5, 0.7), (1.5, 3, 0.4)]]
    entries = [[{"num": [k], "den": [t, 1], "delay": d} for k, t, d in row] for row in lags]
    plant = {"transfer": {y: dict(zip("uv", row, strict=True)) for y, row in zip("yz", entries, strict=True)}}
    (a, b), (c, d) = [map(sampled, row) for row in entries]
    one, other = pi(1.2, 4), pi(1.5, 3)
    result = ran(CUBE, pid(1.2, 4), pid(1.5, 3, measure="z", drive="v"), plant=plant)
    assert measured(result) == margins(
        lambda z: one(z) * (a(z) - b(z) * c(z) * other(z) / (1 + other(z) * d(z)))
    )


def test_a_controller_in_c():
    write("pi.c", PI)
    law = {"type": "c", "sources": "pi.c", "measure": "y", "setpoint": 1, "drive": "u"}
    assert measured(ran(CUBE, law)) == margins(pi(1.5, 3) * sampled(CUBE))


def test_the_outer_loop_of_a_cascade():
    inner, outer = {"num": [1], "den": [1, 1]}, {"num": [1], "den": [4, 5, 1]}
    plant = {"transfer": {"z": {"u": inner}, "y": {"u": outer}}}
    laws = pid(2, 4, drive="wanted"), pid(2, 1, measure="z", setpoint="wanted")
    right = margins(lambda z: pi(2, 4)(z) * sampled(outer)(z) / (1 / pi(2, 1)(z) + sampled(inner)(z)))
    assert measured(ran(CUBE, *laws, plant=plant, loop="wanted")) == right


def test_a_controller_that_is_slower_than_the_run():
    assert measured(ran(CUBE, pid(1.5, 3, sample=SAMPLE), sample=SAMPLE / 4)) == margins(
        pi(1.5, 3) * sampled(CUBE)
    )


def test_an_mpc_is_stable_just_within_its_gain_margin_and_not_beyond():
    law = {
        "type": "linear-mpc",
        "measure": "y",
        "setpoint": 1,
        "drive": "u",
        "horizon": 40,
        "move_weights": 0.3,
    }
    law |= {"limits": [-9, 9], "model": {"transfer": {"y": {"u": CUBE}}}}
    factor = measured(ran(CUBE, law))[0]
    for share, grows in ((0.98, False), (1.02, True)):
        y = ran(
            CUBE | {"num": [share * factor]}, law | {"setpoint": 1e-3}, requirements=[], duration=60
        ).trace["y"]
        assert (np.ptp(y[-100:]) > np.ptp(y[-300:-200])) == grows


def test_a_cyclic_plant():
    write(
        "Tank.mo",
        """model Tank input Real fill(start=0), supply(start=0); output Real p(start=0, fixed=true);
        equation der(p) = fill*(supply - p)/3; end Tank;""",
    )
    steps = [{"name": "fill", "duration": 1, "open": ["fill"]}, {"name": "hold", "duration": 1.5}]
    keys = {"plant": {"modelica": "Tank.mo"}, "sample": "cycle", "duration": 60, "cycle": {"steps": steps}}
    result = ran(CUBE, pid(2, 3, measure="p", drive="supply"), loop="supply", **keys)
    pole = np.exp(-1 / 3)
    assert measured(result) == margins(lambda z: 2 * (1 + 1 / 3 / (z - 1)) * (1 - pole) / (z - pole), 1)


def test_noise_and_earlier_steps_do_not_change_them():
    keys = {
        "faults": [{"signal": "y", "noise": 0.05}],
        "signals": {"r": {"steps": [[0, 0], [5, 2], [30, 1]]}},
    }
    assert measured(ran(CUBE, pid(1.5, 3, setpoint="r"), **keys)) == margins(pi(1.5, 3) * sampled(CUBE))


def test_a_margin_below_its_limit_fails_by_the_difference():
    outcome = ran(CUBE, pid(4), requirements=[{"loop": "u", "phase_margin": 45}]).requirements[0]
    right = control.margin(4 * sampled(CUBE))[1]
    assert (outcome.passed, outcome.margin) == (False, pytest.approx(right - 45, abs=0.1))


@pytest.mark.parametrize(
    ("law", "keys", "reason"),
    [
        (pid(7.2), {}, "not settled"),
        (pid(7.2, limits=[-2, 2]), {}, "not settled"),
        (pid(1.5, 3), {"duration": 3}, "not settled"),
        (pid(1.5, 3, limits=[0, 0.5]), {}, "at a limit"),
        (pid(1.5, 3, limits=[0, 1.001]), {"more": {"amplitude": 0.1}}, "linearly"),
        (pid(1.5, 3), {"faults": [{"signal": "y", "stuck": True, "from": 70}]}, ""),
        (pid(0), {}, "loop is open"),
        (pid(1.5, 3), {"faults": [{"signal": "y", "dropout": 0.1}]}, "at random"),
        (pid(1.5, 3), {"faults": [{"signal": "y", "delay": 200}]}, "dead time"),
    ],
)
def test_what_cannot_be_measured_fails_with_the_reason(law, keys, reason):
    outcomes = ran(CUBE, law, **keys).requirements
    assert [(o.passed, o.margin, reason in o.message) for o in outcomes] == [(False, None, True)] * 4, (
        outcomes[0].message
    )


@pytest.mark.parametrize(
    ("num", "den", "word"),
    [
        ([1, 0.06, 9], [1, 0.006, 9], "rings"),
        ([0.98, 0.012, 9], [1, 0.012, 9], "rings"),
        ([1, -1e-4], [1, 1e-4], "creeps"),
    ],
    ids=["unstable", "a gain margin of 1.5", "slowly unstable"],
)
def test_a_faint_mode_that_does_not_die_away_is_not_overlooked(num, den, word):
    entry = {"num": num, "den": np.polymul(den, [1, 2.5, 1]).tolist()}
    outcomes = ran(entry, pid(2, 2), duration=40).requirements
    assert [(o.passed, word in o.message) for o in outcomes] == [(False, True)] * 4


def test_a_fault_that_lasts_to_the_end_counts():
    faults = [{"signal": "y", "delay": 0.5, "to": 80}]
    assert measured(ran(CUBE, pid(1, 3), faults=faults)) == margins(pi(1, 3) * sampled(CUBE | {"delay": 0.5}))


def test_a_single_loop_has_the_same_margins_at_its_sensor():
    result = ran(CUBE, pid(1.5, 3, sample=SAMPLE), sample=SAMPLE / 2, loop="y")
    assert measured(result) == margins(pi(1.5, 3) * sampled(CUBE))


def test_a_loop_must_be_a_signal():
    with pytest.raises(InputError, match=r"requirements\[0\].loop"):
        ran(CUBE, pid(1), loop="w")


def test_all_four_share_one_measurement_of_under_ten_runs():
    times = []

    def law(time, measured):
        times.append(time)
        return [1 - measured[0]]

    measured(ran(CUBE, {"type": "python", "use": law, "measure": "y", "drive": "u"}))
    assert 2 < len(times) / (80 / SAMPLE) < 10
