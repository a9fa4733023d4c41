"""How late the valves switch on the virtual rig in real time, beside bare sleep-to-deadline loops in the same run.

The boards are the thesis's, driven through the vendor's library, and the emulated relay board notes when each
command reaches it. The controller computes for most of each cycle, and every core has a busy process besides.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from time import monotonic, sleep

import numpy as np
from timing import Row

from plantloop.harness import Wiring, load, simulate
from plantloop.harness.rigs.rig_file import SHIPPED_RIG, RigFile
from plantloop.harness.rigs.virtual import VirtualRig
from plantloop.harness.scenario.loading import case_of
from plantloop.hil.emulator.bus import Wire
from plantloop.hil.link import Client
from plantloop.hil.plan import Plan
from plantloop.hil.remote import RigPlant
from plantloop.hil.timing import ask_for_real_time
from plantloop.recipe import Recipe, Step

STEP = 0.05
VALVES = ["feed_valve", "product_valve", "vent_valve", "purge_valve"]
PLANT = f"""
model Idle "The concentrator's signals with no physics, since real boards do not wait for a solver"
  input Real {", ".join(VALVES)}, feed_flow, purge_flow, product_flow, adsorption_pressure;
  output Real purity = 90, tank_pressure = 3, inlet_pressure = 3, outlet_pressure = 3;
end Idle;
"""


class Busy:
    def reset(self) -> None: ...

    def step(self, time: float, measured: list[float]) -> list[float]:
        until = monotonic() + 2.5 * STEP
        while monotonic() < until:
            pass
        return [1 + time % 2]


def bare(is_real_time: bool, cycles: int) -> None:
    if is_real_time:
        ask_for_real_time()
    began, late = monotonic(), []
    for k in range(1, 4 * cycles + 1):
        sleep(max(began + k * STEP - monotonic(), 0))
        late.append(monotonic() - began - k * STEP)
    print(*late)


def started(cleanup: ExitStack, *arguments: str) -> subprocess.Popen:
    process = cleanup.enter_context(
        subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)
    )
    cleanup.callback(process.kill)
    return process


def rows(*, is_brief: bool) -> Iterator[Row]:
    cycles = 25 if is_brief else 250
    with ExitStack() as cleanup:
        folder = Path.cwd()
        (folder / "Idle.mo").write_text(PLANT)
        (folder / "idle.yaml").write_text("{plant: {modelica: Idle.mo}, sample: 1, duration: 1}")
        (folder / "rig.yaml").write_text(SHIPPED_RIG.read_text().replace("[0.1, 10]", f"[{STEP}, 10]"))
        virtual = VirtualRig(
            case_of(load(folder / "idle.yaml"), None), RigFile(folder / "rig.yaml").rig(), 1, cleanup
        )
        client = cleanup.enter_context(closing(Client(virtual.address)))
        description, recipe = (
            client.hello(),
            Recipe([Step(name, STEP, {name: 1}) for name in VALVES], delay=1),
        )
        plant = RigPlant(client, description, Plan(1, cycles, recipe), prepare=virtual.prepare)

        peers = {
            kind: started(cleanup, __file__, kind, str(cycles))
            for kind in ("the same priority", "ordinary priority")
        }
        for _ in range(os.cpu_count() or 1):
            started(cleanup, "-c", "while True: pass")
        simulate(plant, [Wiring(Busy(), [], ["product_flow"])], sample=1, duration=cycles)
        with closing(Wire(virtual.emulation.port)) as wire:
            switches = np.array(wire.ask("switches"))
        assert len(switches) == 4 * cycles
        theirs = {kind: np.array(peer.stdout.read().split(), dtype=float) for kind, peer in peers.items()}
    ours = switches - STEP * np.arange(4 * cycles)
    priority = "real-time" if description["real_time"] else "ordinary"
    for figure, rank in (("median", 50), ("99th percentile", 99), ("worst", 100)):
        titles = f"Valve lateness, {figure}, at {priority} priority", "The same"
        for title, (kind, late) in zip(titles, theirs.items(), strict=True):
            yield Row(title, np.percentile(ours, rank), f"A bare loop at {kind}", np.percentile(late, rank))


if __name__ == "__main__":
    bare(sys.argv[1] == "the same priority", int(sys.argv[2]))
