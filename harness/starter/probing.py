"""A first control loop for a plant that we know nothing about, found by trying it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from plantloop.errors import InputError, PlantError
from plantloop.harness.plants import FmuSource, PlantSpec
from plantloop.harness.result import Result
from plantloop.harness.running import run
from plantloop.harness.scenario import from_keys

_SAMPLES = 500
_PATIENCE = 30  # seconds for a trial


@dataclass(frozen=True)
class FirstLoop:
    """`drive` is None if the plant has no input. `k` is 0 if no loop that was tried settled."""

    measure: str
    drive: str | None
    sample: float
    duration: float
    interface: str | None = None
    initial: float = 0.0
    before: float = 0.0
    after: float = 0.0
    k: float = 0.0
    ti: float = 1.0
    low: float = 0.0
    high: float = 0.0
    settling_time: float = 0.0


def first_loop(spec: PlantSpec, source: FmuSource, measure: str | None, drive: str | None) -> FirstLoop:
    fmu = source.fmu
    outputs = [fmu.number(measure)] if measure else sorted(fmu.having("output"), key=lambda v: not v.is_float)
    outputs = outputs or [state for state, _ in fmu.dynamics]
    inputs = (
        [fmu.number(drive)] if drive else [variable for variable in fmu.having("input") if variable.is_float]
    )
    if not outputs:
        raise InputError(f"{fmu.name}: it has no output. Name a variable to watch with --measure.")
    if inputs and inputs[0].causality != "input":
        raise InputError(f'{fmu.name}: "{drive}" is not an input')
    experiment = fmu.description.defaultExperiment
    duration = float(getattr(experiment, "stopTime", None) or 10)
    loop = FirstLoop(
        outputs[0].name, inputs[0].name if inputs else None, _round(duration / _SAMPLES), duration
    )
    if not fmu.description.generationTool or not fmu.description.generationTool.startswith("Plantloop"):
        # Another tool's co-simulation solver may be a plain Euler step, which needs a step that we do not know.
        loop = replace(loop, interface="model-exchange") if len(fmu.interfaces) == 2 else loop
    if inputs:
        loop = replace(loop, initial=inputs[0].signal.start)
        nudge = 0.1 * (abs(loop.initial) or 10 * inputs[0].signal.nominal)
        if tuned := _tuned(spec, loop, nudge):
            return tuned
    for _ in range(4):
        result = _trial(spec, loop)
        if result.error is None:
            return _bounded(replace(loop, before=_round(result.trace[loop.measure][0], 4)), result)
        loop = replace(loop, sample=loop.sample / 10, duration=loop.duration / 10)
    raise PlantError(f"{fmu.name} does not run even with its inputs left alone: {result.error}")


def _trial(spec: PlantSpec, loop: FirstLoop, **keys: Any) -> Result:
    plant = spec.model_dump(exclude_none=True) | {"interface": loop.interface}
    basics = {"plant": plant, "sample": loop.sample, "duration": loop.duration, "timeout": _PATIENCE}
    return run(from_keys(Path("trial"), basics | {"record": [loop.measure]} | keys))


def _tuned(spec: PlantSpec, loop: FirstLoop, nudge: float) -> FirstLoop | None:
    """A PI controller by the lambda rule from a step test, made slower until it settles."""
    for _ in range(5):
        free, pushed = _trial(spec, loop), _trial(spec, loop, signals={loop.drive: loop.initial + nudge})
        rows = min(len(free.trace.time), len(pushed.trace.time))
        if rows < 10:
            return None
        change = pushed.trace[loop.measure][:rows] - free.trace[loop.measure][:rows]
        if rows <= _SAMPLES or np.ptp(change[rows // 2 :]) <= 0.1 * abs(change[-1]):
            break
        loop = replace(loop, sample=10 * loop.sample, duration=10 * loop.duration)
    if abs(change[-1]) <= 1e-9 * np.abs(free.trace[loop.measure]).max():
        return None
    lag = max(free.trace.time[np.argmax(change / change[-1] >= 0.63)], free.trace.time[1])
    before = _round(free.trace[loop.measure][0], 4)
    after = float(f"{before + _round(change[-1]):.8g}")
    for slowness in (1, 4, 16):
        duration = _round(25 * lag * slowness, 1)
        k, sample = _round(nudge / change[-1] / slowness), _round(min(lag / 10, duration / _SAMPLES), 1)
        loop = replace(
            loop, sample=sample, duration=duration, before=before, after=after, k=k, ti=_round(lag)
        )
        law = {
            "type": "pid",
            "measure": loop.measure,
            "setpoint": "setpoint",
            "drive": loop.drive,
            "k": k,
            "ti": loop.ti,
        }
        settles = {"signal": loop.measure, "settling_time": duration / 2, "from": duration / 10}
        steps = {"setpoint": {"steps": [[0, before], [duration / 10, after]]}}
        result = _trial(spec, loop, signals=steps, controllers=[law], requirements=[settles])
        if result.passed:
            taken = result.requirements[0].value or 0.0
            return replace(_bounded(loop, result), settling_time=_round(1.5 * taken + sample))
    return None


def _bounded(loop: FirstLoop, result: Result) -> FirstLoop:
    values = result.trace[loop.measure]
    room = 0.25 * np.ptp(values) or 0.1 * abs(values[0]) or 1.0
    digits = 1 - math.floor(math.log10(room))
    return replace(
        loop, low=round(float(values.min() - room), digits), high=round(float(values.max() + room), digits)
    )


def _round(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
