"""Something that the file names never happened to the plant."""

from collections.abc import Iterator

from plantloop.harness.formats.time_unit import moment
from plantloop.harness.judging.doubts.base import Run
from plantloop.harness.signals.base import Event


def find(run: Run) -> Iterator[str]:
    clock = run.clock
    sources = {f"of {name}": signal.events(clock.start) for name, signal in run.signals.items()}
    for fault in run.faults:
        if fault.start is not None:
            sources.setdefault(f"on {fault.signal}", []).append(Event("fault", fault.start))
    # The last row is recorded, but the plant takes no step after it. A cyclic plant may take its inputs later still.
    last = (
        clock.times[-2]
        + 1e-6 * clock.sample
        - (run.recording.cycles.recipe.delay if run.recording.cycles else 0)
    )
    for owner, events in sources.items():
        if late := [event for event in events if event.begins > last]:
            first = min(late, key=lambda event: event.begins)
            yield (
                f"the {first.kind} {owner} at {moment(first.begins)} never acts, since the run ends at "
                f"{moment(clock.end)}. Check the unit of that time, or make the run longer"
            )
        elif early := [event for event in events if event.ends <= clock.start]:
            yield (
                f"the {early[0].kind} {owner} is over at {moment(early[0].ends)}, and the run begins only at "
                f"{moment(clock.start)}. Move it into the run"
            )
