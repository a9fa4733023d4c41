"""The runs that measure a loop's margins. Each goes on past the scenario's end, with its signals held.

One is left alone, and two get a small step in a command. What they differ by is the loop's answer alone, whatever
is still left of the scenario's own transients.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from plantloop.contracts import Variable
from plantloop.errors import PlantError
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.formats.time_unit import span
from plantloop.harness.judging.recording import Recording
from plantloop.harness.requirements.base import Probe
from plantloop.harness.requirements.margins import RUNS, SIZE
from plantloop.harness.scenario.case import Case, Probing
from plantloop.trace import Trace

_SUM, _COMMAND = "probe.sum", "probe.command"
RECORDED = (_COMMAND, SIZE)
_LONGER = 1.5  # how long the answer is watched, in lengths of the scenario
_FEWEST = 30  # samples of the answer
_SHARE = 0.01  # of the command's movement


def measured(case: Case, probe: Probe, record: Callable[[Case], Recording]) -> Recording:
    """One whose trace has the columns that a margin needs, at the samples of the loop's controller."""
    clock, laws = case.clock, case.spec.controllers
    strides = [round((law.sample or clock.sample) / clock.sample) for law in laws]
    driving = [own for own, law in zip(strides, laws, strict=True) if probe.loop in law.drive]
    stride = min(driving or strides, default=1)
    period = math.lcm(1, *strides)
    first = period * math.ceil((clock.count - 1) / period)
    count = first + max(math.ceil(_LONGER * (clock.count - 1)), _FEWEST * stride)
    # Noise and rounding would hide a small step, and a margin says nothing of them.
    faults = [
        fault.model_copy(update={"end": None}) if fault.end is not None and fault.end >= clock.end else fault
        for fault in case.spec.faults
        if not {"noise", "quantization"} & fault.model_fields_set
        and (fault.start or clock.start) <= clock.end
    ]
    if any(0 < getattr(fault, "dropout", 0) < 1 and fault.end is None for fault in faults):
        return Recording(error="samples are lost at random, so the loop has no one frequency response")
    timeout = case.spec.timeout and case.spec.timeout * count / (clock.count - 1)
    changes: dict[str, object] = {
        "faults": faults,
        "timeout": timeout,
        "record": [],
        "requirements": [],
        "totals": [],
        "baseline": {},
    }
    longer = replace(
        case,
        clock=replace(clock, duration=count * clock.sample),
        spec=case.spec.model_copy(update=changes),
        setup=replace(case.setup, speed=None, overlay=None),
    )
    runs = []
    for share in RUNS.values():
        runs.append(record(replace(longer, probing=Probing(probe, share, first, clock.end))))
        if runs[-1].error is not None:
            return runs[-1]
    rest = runs[0].trace
    columns = {"time": rest.time, SIZE: rest[SIZE]} | {name: rest[name] for name in runs[0].tracks}
    columns |= {name: run.trace[_COMMAND] for name, run in zip(RUNS, runs, strict=True)}
    return replace(
        runs[0], trace=Trace(list(columns), np.column_stack(list(columns.values()))[::stride]), hidden=0
    )


def check_length(case: Case, dead_time: float) -> None:
    """What comes back only after the run has ended would look like a loop at rest."""
    assert case.probing
    dead_time += sum(getattr(fault, "delay", 0.0) for fault in case.spec.faults)
    if 2 * dead_time > (case.clock.count - case.probing.first) * case.clock.sample:
        raise PlantError(f"the scenario is too short for its dead time of {span(dead_time)}. Make it longer")


def with_probe(
    stages: Sequence[Wiring], applied: dict[str, str], probing: Probing, variable: Variable | None
) -> tuple[list[Wiring], dict[str, str]]:
    """`variable` is the plant's input, if the loop is at one. Otherwise the step goes to the stages that follow."""
    loop = probing.probe.loop
    source = applied.get(loop, loop)
    after = max((i + 1 for i, stage in enumerate(stages) if source in stage.drive), default=0)
    adding = Wiring(
        _Adding(probing, variable or Variable(loop)),
        [source],
        [_SUM, *RECORDED],
        "that probes the loop",
    )
    if variable:
        return [*stages[:after], adding, *stages[after:]], applied | {loop: _SUM}
    later = [
        replace(s, measure=[_SUM if name == loop else name for name in s.measure]) for s in stages[after:]
    ]
    return [*stages[:after], adding, *later], applied


class _Adding:
    """It gives the command with the step added, the command alone, and the size of the step."""

    def __init__(self, probing: Probing, variable: Variable) -> None:
        self._probing, self._variable = probing, variable

    def reset(self) -> None:
        self._seen: list[float] = []
        self._size = 0.0

    def step(self, time: float, measured: Sequence[float]) -> Sequence[float]:
        command = measured[0]
        if not self._size:
            self._seen.append(command)
            if len(self._seen) > self._probing.first:
                self._size = self._probing.probe.amplitude or self._usual_size()
        return command + self._probing.share * self._size, command, self._size

    def _usual_size(self) -> float:
        """A brief kick, as of a derivative, says nothing of the command's scale."""
        variable, last = self._variable, self._seen[-1]
        low, high = np.percentile(self._seen, [2, 98])
        size = max(_SHARE * float(high - low), _SHARE / 10 * abs(last)) or _SHARE / 10 * variable.nominal
        room = min(variable.max - last, last - variable.min) / 4
        return min(size, room) if room > size / 100 else size
