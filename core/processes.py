"""Starting another Python process that has this very Plantloop."""

import gc
import os
import sys
from pathlib import Path

_HOOK = "from plantloop.dependencies import report_uncaught; sys.excepthook = report_uncaught"


def python_command(module: str, call: str, *arguments: str) -> list[str]:
    """It makes the `call` in the module, and does not look for modules in the working folder."""
    return [
        sys.executable,
        "-P",
        "-u",
        "-c",
        f"import sys; {_HOOK}; import {module}; {module}.{call}",
        *arguments,
    ]


def settle_imports() -> None:
    """Collect garbage as usual from here on, but never among what is loaded, which also keeps forks' pages shared."""
    gc.freeze()
    gc.set_threshold(2000)


def python_environment() -> dict[str, str]:
    """With one thread and one hash seed, so that results do not depend on the machine or its load."""
    path = os.pathsep.join(entry for entry in sys.path if Path(entry, "plantloop", "py.typed").is_file())
    fixed = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "PYTHONHASHSEED": "0"}
    return {"PYTHONPATH": path} | dict(os.environ) | fixed
