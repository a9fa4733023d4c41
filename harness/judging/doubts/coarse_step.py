"""The plant's own solver is too simple to be trusted, and nothing checked it."""

from collections.abc import Iterator

from plantloop.harness.judging.doubts.base import Run


def find(run: Run) -> Iterator[str]:
    reruns = (judgement.requirement.rerun(run.name) for judgement in run.judged)
    if not any(rerun and rerun.half_step for rerun in reruns):
        for file in run.recording.coarse:
            yield (
                f"{file} ran as co-simulation, where it takes one Euler step for each call, so its outputs may be "
                "far off. Use  interface: model-exchange  if it has that, or give it a short step and add "
                "a step_halving requirement"
            )
