import json
import time
from contextlib import closing

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from plantloop import InputError, PlantError, Recipe, Step
from plantloop.harness import load, run
from plantloop.harness.rigs.rig_file import RigFile
from plantloop.hil.link import Client
from plantloop.hil.messages import RefusedError, numbers
from plantloop.hil.plan import Plan, plan_in
from rigs import RIG, within, write_project
from support import write

RECIPE = Recipe([Step("fill", 0.2, {"fill": 1}), Step("drain", 0.2, {"drain": 1})], delay=1)
INPUTS = {"t_fill": 0.2, "t_drain": 0.2, "supply": 4, "back": 0.5}


def next_of(client, *kinds):
    while (message := client.receive(5))["type"] not in kinds:
        assert message["type"] != "ended", message
    return message


def started(client):
    run_id = client.hello()["next_run"]
    start = client.stamped("start", run=run_id, plan=Plan(1, None, RECIPE).as_data(), inputs=INPUTS)
    client.socket.send(start)
    assert next_of(client, "row")["row"] == 0
    return run_id, start


def keeps_cycling(rig):
    count = len(rig.boards.ask("switches"))
    within(2, lambda: len(rig.boards.ask("switches")) > count + 1)
    return rig.boards.ask("inputs")["supply"] == pytest.approx(4, abs=0.005)


def test_an_unlisted_key_and_a_second_client_are_refused_while_the_cycle_goes_on(rig):
    address = RigFile(rig.folder / "rig.yaml").address()
    with rig.running():
        with closing(Client(address._replace(own_keys=zmq.curve_keypair()))) as stranger:
            with pytest.raises(PlantError, match="no agent answers"):
                stranger.hello(0.5)
            stranger.send("safe", expires=1e18)
        assert "refused the key" in rig.log
        second = run(load(rig.folder / "vessel.yaml"), rig=rig.folder / "rig.yaml")
        assert "another client is commanding the rig" in second.error
        with rig.client() as other:
            other.hello()
            other.send("stop", run=rig.log.split(" started")[-2].split()[-1])
            assert next_of(other, "refused")["kind"] == "busy"
        assert keeps_cycling(rig)


def test_stale_replayed_malformed_and_excessive_commands_are_refused_while_the_cycle_goes_on(rig):
    with rig.client() as client:
        run_id, start = started(client)

        def refusal(data=None, **changes):
            row = next_of(client, "row")["row"]
            command = json.loads(
                client.stamped("command", run=run_id, row=row, inputs=INPUTS | {"supply": 5})
            )
            client.socket.send(data or json.dumps(command | changes).encode())
            found = next_of(client, "refused")
            client.send("command", run=run_id, row=row, inputs=INPUTS)
            return found["kind"], found["reason"]

        assert refusal(expires=time.monotonic() - 0.01) == ("stale", "the message has expired")
        assert "sequence number" in refusal(sequence=1)[1]
        assert refusal(run="0123") == ("stale", "that run is over")
        assert refusal(row=0) == ("stale", "row 0 does not wait for a command")
        assert refusal(row=10**6)[0] == "stale"
        assert refusal(b"\xff\x00 not JSON")[0] == "malformed"
        assert refusal(b"[" * 100_000)[0] == "malformed"
        assert "version 2" in refusal(version=2)[1]
        assert refusal(inputs=INPUTS | {"supply": float("nan")})[0] == "malformed"
        assert refusal(inputs=INPUTS | {"fill": 1})[0] == "malformed"
        assert "outside the rig's limits of 0 to 6" in refusal(inputs=INPUTS | {"supply": 6.1})[1]
        assert "t_fill is 9 s" in refusal(inputs=INPUTS | {"t_fill": 9})[1]
        assert keeps_cycling(rig)

        client.send("stop", run=run_id)
        next_of(client, "ended")
        client.socket.send(json.dumps(json.loads(start) | {"expires": 1e18}).encode())
        assert next_of(client, "refused")["reason"] == "the id of that run has been used"
        assert rig.is_safe()


def test_a_late_answer_repeats_the_last_durations_and_is_counted(rig):
    law = "import time\ndef law(t, measured):\n    time.sleep(0.9 * (t == 2))\n    return [0.3 + t / 100]"
    write(rig.folder / "slow.py", law)
    before = len(rig.boards.ask("switches"))
    changes = {"duration": 7, "controllers[0].use": "slow.py:law", "signals.t_drain": 0.3}
    result = run(load(rig.folder / "vessel.yaml", changes), rig=rig.folder / "rig.yaml")
    fills = [0.2, 0.3, 0.31, 0.31, 0.33, 0.34, 0.35]
    assert result.trace["cycle.duration"][1:] - 0.3 == pytest.approx(fills)
    assert (result.trace["rig.late"].tolist(), result.metrics["rig.late"]) == ([0] * 4 + [1] * 4, 1)
    assert "repeated its last inputs at 1 sample," in result.warnings[0]
    opened = rig.boards.ask("switches")[before::2]
    assert opened == pytest.approx([sum(fills[:k]) + 0.3 * k for k in range(7)], abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cycle.delay": 0}, "Give the recipe  delay: 1"),
        (
            {"cycle.steps[0].open": ["fill", "drain"]},
            "in the step fill, the rig forbids fill on with drain on",
        ),
        ({"signals.supply": 7}, "supply is 7 bar, outside the rig's limits"),
        ({"signals.heat": 7}, 'signals.heat: nothing reads this signal, and the rig has no input "heat"'),
        ({"cycle.outputs.q": {"mean": "flow"}}, 'the rig has no output "flow"'),
    ],
)
def test_a_scenario_that_the_rig_cannot_run_moves_nothing(rig, changes, message):
    before = rig.boards.ask("switches")
    with pytest.raises(InputError, match=message):
        run(load(rig.folder / "vessel.yaml", changes), rig=rig.folder / "rig.yaml")
    assert rig.boards.ask("switches") == before


def test_a_command_beyond_the_limits_ends_the_run(rig):
    changes = {"signals.supply": {"steps": [[1, 7]]}}
    result = run(load(rig.folder / "vessel.yaml", changes), rig=rig.folder / "rig.yaml")
    assert result.error.startswith("at cycle 1: the rig refused a command: in the step fill, supply is 7 bar")
    assert rig.is_safe()


def test_the_agent_listens_on_loopback_unless_told_otherwise(rig):
    assert "listening on 127.0.0.1:" in rig.log
    assert "listen" not in RIG


DATA = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["fill", "p", "t_fill", ""]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["fill", "name", "signal"]), inner)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def limits(tmp_path_factory):
    write_project(folder := tmp_path_factory.mktemp("limits"))
    return RigFile(folder / "rig.yaml").rig()


@given(st.data())
def test_any_change_to_a_start_is_refused_or_stays_within_the_limits(limits, data):
    for _ in range(10):
        node = message = json.loads(json.dumps({"plan": Plan(1, 5, RECIPE).as_data(), "inputs": INPUTS}))
        while True:
            key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
            if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 4))):
                break
            node = node[key]
        node[key] = data.draw(DATA)
        try:
            plan = plan_in(message, limits)
            plan.check(limits, inputs := numbers(message, "inputs"))
        except RefusedError:
            continue
        assert 0 <= inputs["supply"] <= 6
        assert all(0.05 <= inputs[step.timer] <= 5 for step in plan.recipe.steps)
