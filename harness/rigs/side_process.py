"""A process beside a run, which does one job for it."""

import os
import pickle
import subprocess
from contextlib import ExitStack, suppress
from typing import Any

from plantloop.errors import PlantError, PlantloopError
from plantloop.processes import python_command, python_environment

_SECONDS_TO_END = 10.0


def started(module: str, job: object, cleanup: ExitStack) -> Any:
    """A process's answer to its job. It ends when its input closes, as it does if we are killed."""
    from_answers, to_answers = os.pipe()  # not standard output, since any library may print there
    process = subprocess.Popen(
        python_command(module, f"main({to_answers})"),
        stdin=subprocess.PIPE,
        stdout=2,
        pass_fds=[to_answers],
        env=python_environment(),
    )
    assert process.stdin
    os.close(to_answers)
    answers = cleanup.enter_context(os.fdopen(from_answers, "rb"))

    @cleanup.callback
    def stop() -> None:
        with suppress(subprocess.TimeoutExpired, OSError):
            process.communicate(timeout=_SECONDS_TO_END)
        process.kill()

    try:
        process.stdin.write(pickle.dumps(job))
        process.stdin.flush()
        answer = pickle.load(answers)
    except (OSError, EOFError):
        raise PlantError("a process that the rig needs ended as it started") from None
    if isinstance(answer, PlantloopError):
        raise answer
    return answer
