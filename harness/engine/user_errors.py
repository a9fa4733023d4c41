"""An exception from a user's Python, told with the user's own lines and without ours."""

import linecache
import sys
import traceback
from pathlib import Path
from types import FrameType

from plantloop.dependencies import advice_for
from plantloop.errors import PlantloopError

_MOST_FRAMES = 8


def described(error: BaseException) -> str:
    """The innermost of the user's places and the exception. The calls that led there follow, the innermost last."""
    if isinstance(error, PlantloopError):
        return str(error)
    frames = [(frame, line) for frame, line in traceback.walk_tb(error.__traceback__) if _is_foreign(frame)]
    own = [(frame, line) for frame, line in frames if "-packages" not in frame.f_code.co_filename]
    # With no file of their own in it, the user's code is the installed package that we called.
    own = own or [(frame, line) for frame, line in frames if _package(frame) == _package(frames[0][0])]
    try:
        cause = advice_for(error) or f"{type(error).__name__}: {error}"
    except Exception:  # its __str__ is the user's too
        cause = type(error).__name__
    if not own:
        return cause
    calls = [
        f"  {_place(frame, line)}, in {frame.f_code.co_name}: "
        f"{linecache.getline(_file(frame), line).strip()[:200]}".removesuffix(": ")
        for frame, line in own[-_MOST_FRAMES:]
    ]
    return "\n".join([f"{_place(*own[-1])}: {cause}", *calls])


def is_users(module: str, file: str) -> bool:
    """Whether this module is the user's own source, and no installed library."""
    top = module.partition(".")[0]
    return (
        file.endswith(".py")
        and "-packages" not in file
        and top not in ("plantloop", *sys.stdlib_module_names)
    )


def _file(frame: FrameType) -> str:
    """Code that was copied from another process may have lost the name of its file."""
    name = frame.f_code.co_filename
    return str(frame.f_globals.get("__file__", name)) if name == "<dynamic-code>" else name


def _place(frame: FrameType, line: int) -> str:
    return f"{Path(_file(frame)).name}:{line}"


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _is_foreign(frame: FrameType) -> bool:
    """Neither ours nor Python's own. A compiled library's sources are of no use either."""
    file, package = frame.f_code.co_filename, _package(frame)
    is_pythons = (
        file.startswith((str(Path(traceback.__file__).parent), "<frozen"))
        and package in sys.stdlib_module_names
    )
    return package != "plantloop" and not is_pythons and not file.endswith(".pyx")
