"""A rig for a plant that has none, so that any scenario can run on emulated boards."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Literal

import numpy as np

from plantloop.contracts import Variable
from plantloop.cyclic import CyclicPlant
from plantloop.errors import InputError
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.judging.recording import Recording
from plantloop.harness.plants.recipe import CycleSpec
from plantloop.harness.rigs.rig_file import SHIPPED_RIG, RigFile
from plantloop.harness.scenario.case import Case
from plantloop.hil.board import driver_named
from plantloop.hil.drivers.plates import ADDRESSES
from plantloop.hil.rig import Channel, Mount, Rig, Scale
from plantloop.trace import Trace

Recorder = Callable[[Case], Recording]  # it simulates a case, and records every signal
_PROFILES = 50  # cycles in which the signals' ranges are looked at from within
_SPAN = {"dac": (0.0, 4.0), "adc": (-11.9, 11.9)}  # volts


def rig_for(case: Case, source: PlantSource, record: Recorder) -> Rig:
    """The shipped rig for its own model. For any other, second-generation boards whose ranges are three
    times those that the signals have in the simulation."""
    if case.spec.plant and case.spec.plant.model == "GasSeparation.Plants.RapidPsa":
        return RigFile(SHIPPED_RIG).rig()
    traces = _simulation(case, record)
    wanted = [
        *(variable.name for variable in source.outputs),
        *(name for name in source.others if name in traces[0]),
    ]
    with closing(source.plant(list(dict.fromkeys(wanted)))) as whole:
        plant = whole.plant if isinstance(whole, CyclicPlant) else whole
        inputs, outputs = plant.inputs, plant.outputs
    steps = source.cycles.recipe.steps if source.cycles else ()
    valves = [v for v in inputs if {step.valves.get(v.name, 0.0) for step in steps} == {0.0, 1.0}]
    boards: dict[str, Mount] = {}
    relays = [
        Channel(v, *place, limits=(0.0, 1.0))
        for v, place in zip(valves, _places("RELAYplate2", "relay", boards), strict=False)
    ]
    dacs = _analog([variable for variable in inputs if variable not in valves], "dac", traces, boards)
    return Rig(
        "wired for the plant",
        boards,
        relays + dacs,
        _analog(outputs, "adc", traces, boards),
        step_limits=(0.0, 1e9),
    )


def _simulation(case: Case, record: Recorder) -> list[Trace]:
    changes: dict[str, object] = {}
    if case.is_cyclic:
        cycles = (
            np.unique(np.linspace(case.clock.start, case.clock.end - 1, _PROFILES).round())
            .astype(int)
            .tolist()
        )
        changes["cycle"] = (case.spec.cycle or CycleSpec()).model_copy(update={"profiles": cycles})
    recording = record(replace(case, spec=case.spec.model_copy(update=changes)))
    recording.raise_error("in the simulation that sizes the virtual rig, ")
    return [recording.trace, *(recording.cycles.profiles.values() if recording.cycles else ())]


def _places(
    driver: str, kind: Literal["relay", "dac", "adc"], boards: dict[str, Mount]
) -> Iterator[tuple[str, Literal["relay", "dac", "adc"], int]]:
    """Free channels, for which it mounts boards as they are needed."""
    for address in ADDRESSES:
        boards[f"{driver} {address}"] = Mount(driver, address)
        yield from (
            (f"{driver} {address}", kind, number) for number in getattr(driver_named(driver), f"{kind}s")
        )
    raise InputError(
        f"the plant needs more {kind} channels than a stack of boards has. Give the virtual rig a rig file."
    )


def _analog(
    variables: Iterable[Variable],
    kind: Literal["dac", "adc"],
    traces: Sequence[Trace],
    boards: dict[str, Mount],
) -> list[Channel]:
    channels = []
    for variable, place in zip(variables, _places("DAQC2plate", kind, boards), strict=False):
        names = (variable.name, f"{variable.name}.faulted")
        seen = [trace[name] for trace in traces for name in names if name in trace]
        values = np.concatenate([*seen, [variable.start]] if kind == "dac" or not seen else seen)
        middle = float(values.min() + values.max()) / 2
        reach = max(1.5 * float(np.ptp(values)), 0.02 * abs(middle)) or variable.nominal
        limits = middle - reach, middle + reach
        channels.append(Channel(variable, *place, Scale(_SPAN[kind], limits), limits, variable.start))
    return channels
