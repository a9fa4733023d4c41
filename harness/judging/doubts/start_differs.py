"""A case on a rig began with what the cases before it had left there."""

from collections.abc import Iterator

import numpy as np

from plantloop.errors import listed
from plantloop.harness.judging.doubts.base import Run
from plantloop.harness.requirements.base import quantity

_OF_ITS_SIZE = 0.05  # beyond which a controlled or judged signal differs, however wide its valid range is


def find(run: Run) -> Iterator[str]:
    recording = run.recording
    if not (first := recording.suite_start):
        return
    moved = []
    for name, own in recording.first_readings.items():
        matters = name in recording.tracks or run.judged_until(name) > -np.inf
        if (then := first.readings.get(name)) is None or name in run.ready or (run.ready and not matters):
            continue
        tolerance = max(own.tolerance, then.tolerance)
        if matters and not own.is_given and name in recording.watched:
            tolerance = min(
                tolerance, _OF_ITS_SIZE * max(np.abs(recording.watched[name]).max(), abs(then.value))
            )
        if abs(own.value - then.value) > tolerance:
            moved.append(f"{name} at {quantity(own.value, own.unit)}, not {quantity(then.value, own.unit)}")
    if moved:
        yield (
            f'the rig did not begin as it did for "{first.run}", but with {listed(moved)}. '
            "Say what it must wait for, with  ready: {SIGNAL: [lowest, highest]}"
        )
