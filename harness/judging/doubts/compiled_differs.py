"""The generated C is not the controller that was designed."""

from collections.abc import Iterator

from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run
from plantloop.harness.requirements.base import quantity


def find(run: Run) -> Iterator[str]:
    for found in run.recording.departures:
        unit = run.recording.watched.units.get(found.signal, "")
        in_c, in_python, explained = (
            quantity(v, unit) for v in (found.in_c, found.in_python, found.explained)
        )
        yield (
            f"at {moment(found.time)} the C sets {found.signal} to {in_c}, where the Python gives {in_python} for "
            f"the same measurements. Its precision explains a difference of {explained}. Under codegen, allow "
            "more iterations, tighten the tolerance, or use double precision"
        )
