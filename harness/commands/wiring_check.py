"""Walking through a rig's wiring. Each test is a short run of its own, so the rig is safe while the user thinks."""

from collections.abc import Callable, Mapping
from contextlib import closing

from plantloop.errors import InputError
from plantloop.harness.commands import terminal
from plantloop.hil.link import Client
from plantloop.hil.messages import Message
from plantloop.hil.plan import Plan
from plantloop.hil.remote import RigPlant

Ask = Callable[[str], bool]
_SAMPLES = 4


def walk(client: Client, seconds: float, ask: Ask | None) -> list[str]:
    """The signals that the user found wrong or left out. With nobody to `ask`, every input is simply exercised."""
    rig = client.hello()
    safe = {channel["variable"]["name"]: channel["safe"] for channel in rig["inputs"]}
    terminal.say(
        f"The rig {rig['name']} at {client.address}" + ", on emulated boards" * rig["emulated"], "bold"
    )
    before = _hold(client, rig, safe, seconds / _SAMPLES)
    rows = [
        (c["variable"]["name"], c["place"], _shown(before[c["variable"]["name"]], c)) for c in rig["outputs"]
    ]
    terminal.tabulate(["output", "wire", "reads"], rows)
    doubts = [name for name, _, reads in rows if ask and not ask(f"Is {name} really {reads}?")]
    for channel in rig["inputs"]:
        name, value = channel["variable"]["name"], _test_value(channel)
        state = ("on" if value else "off") if channel["kind"] == "relay" else f"to {_shown(value, channel)}"
        action = f"{name} ({channel['place']}) {state} for {seconds:g} s"
        if ask and not ask(f"Set {action}?"):
            doubts.append(name)
            continue
        try:
            after = _hold(client, rig, safe | {name: value}, seconds)
        except InputError as refusal:
            terminal.say(f"{name} cannot be tested alone: {refusal}", "yellow")
            doubts.append(name)
            continue
        moved = [
            f"{key} went from {before[key]:.4g} to {_shown(after[key], output)}"
            for output in rig["outputs"]
            if abs(after[key := output["variable"]["name"]] - before[key])
            > 0.01 * max(abs(before[key]), abs(after[key]))
        ]
        terminal.say(f"Set {action}: {', '.join(moved) or 'no output moved by 1 %'}")
        before = after
        if ask and not ask(f"Did {name} do so, and nothing else?"):
            doubts.append(name)
    return doubts


def _test_value(channel: Message) -> float:
    """A relay's other state. For a set point, its start value, or else a tenth of the way to its further limit."""
    safe, start = channel["safe"], channel["variable"]["start"]
    if channel["kind"] == "relay":
        return float(safe < 0.5)
    return float(
        start
        if start != safe
        else safe + (max(channel["limits"], key=lambda limit: abs(limit - safe)) - safe) / 10
    )


def _hold(client: Client, rig: Message, inputs: Mapping[str, float], seconds: float) -> dict[str, float]:
    """The outputs after so long at these inputs."""
    with closing(RigPlant(client, rig, Plan(seconds / _SAMPLES, seconds))) as plant:
        values = [inputs[variable.name] for variable in plant.inputs]
        plant.reset(0.0, values)
        for _ in range(_SAMPLES):
            plant.advance(values, seconds / _SAMPLES)
        return {variable.name: value for variable, value in zip(plant.outputs, plant.read(), strict=True)}


def _shown(value: float, channel: Message) -> str:
    return f"{value:.4g} {channel['variable']['unit']}".strip()
