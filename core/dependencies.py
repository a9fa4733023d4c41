"""What to say when a library that Plantloop depends on is absent, as most are from a Pi's small install."""

import re
import sys
from importlib.util import find_spec
from types import TracebackType

from plantloop.errors import InputError

_PROJECTS = {"elftools": "pyelftools", "piplates": "pi-plates", "yaml": "pyyaml", "zmq": "pyzmq"}


def advice_for(error: BaseException) -> str | None:
    """One line that says what to install, if the error is a failed import of one of Plantloop's dependencies.

    Any other error gives None, and so does a missing part of a library that is there.

    >>> advice_for(ModuleNotFoundError(name="zmq"))
    'this needs pyzmq, which is not installed. To get it, run: pip install "pyzmq>=26"'
    """
    return _advice(error.name) if isinstance(error, ModuleNotFoundError) and error.name else None


def require(module: str, purpose: str) -> None:
    """Refuse now what would fail only after a long run. It imports nothing."""
    if not find_spec(module) and (advice := _advice(module, purpose)):
        raise InputError(advice)


def report_uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """A `sys.excepthook` for our child processes, which prints the advice in the place of a traceback."""
    if advice := advice_for(error):
        print(advice, file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


def _advice(module: str, purpose: str = "this") -> str | None:
    from importlib.metadata import requires

    project = _PROJECTS.get(module, module)
    for requirement in requires("plantloop") or ():
        if re.fullmatch(rf"{re.escape(project)}[<>=][^;]*", requirement):  # an extra's has a marker after a ;
            return f'{purpose} needs {project}, which is not installed. To get it, run: pip install "{requirement}"'
    return None
