"""Finding what a scenario names in a user's Python, as in "law.py:Law"."""

import importlib
import sys
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainValidator

from plantloop.errors import PlantloopError, unknown
from plantloop.harness.engine.plain_python import keeps_to_itself
from plantloop.harness.engine.user_errors import described
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import refusal, shown
from plantloop.keeping import admit, kept, process


def _reference(value: Any) -> Any:
    if (
        value is None
        or isinstance(value, int | float | list | dict)
        or (isinstance(value, str) and not value)
    ):
        raise refusal(f'expected "file.py:name" or "package.module:name", not {shown(value)}')
    return value


# From Python, it may also be the object itself.
Reference = Annotated[Any, PlainValidator(_reference, json_schema_input_type=str)]


def name_of(reference: Any) -> str:
    if isinstance(reference, str):
        return reference.rpartition(":")[2]
    return str(getattr(reference, "__name__", type(reference).__name__)).strip("<>")


def as_given(values: dict[str, Any]) -> dict[str, Any]:
    """For a user's code, which may change them. That must not reach the next run of a study."""
    return deepcopy(values) if process.is_shared else values


def found_at(
    reference: Any, folder: Path, cleanup: ExitStack, where: Where, failure: type[PlantloopError]
) -> Any:
    """A file is executed anew for each call. If it raises an exception, that is a `failure`."""
    if not isinstance(reference, str):
        return reference
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise where.error(f'expected "file.py:name" or "package.module:name", not "{reference}"')
    path = path_from(folder, source) if source.endswith(".py") else None
    if path and not path.is_file():
        raise where.error(f"{path}: there is no such file")
    if process.is_shared:
        admit(is_stateless=bool(path and kept((path, "plain"), partial(keeps_to_itself, path))))
    # An included file's own package comes with the way to it, as in lib/package.module.
    _import_from(path_from(folder, source).parent.absolute(), cleanup)
    try:
        module = _executed(path, cleanup) if path else importlib.import_module(Path(source).name)
    except SyntaxError as error:
        raise where.error(f"{error.filename}:{error.lineno}: {error.msg}") from None
    except ImportError as error:
        raise where.error(described(error)) from None
    except (Exception, SystemExit) as error:
        raise failure(f"{source} failed as it was imported: {described(error)}") from error
    if not hasattr(module, name):
        names = (key for key, value in vars(module).items() if not isinstance(value, ModuleType))
        raise where.error(
            f"{source} has " + unknown("class or function", name, (key for key in names if key[0] != "_"))
        )
    return getattr(module, name)


def _import_from(folder: Path, cleanup: ExitStack) -> None:
    """For the run, the modules beside the controller can be imported. The next run imports them anew."""
    beside = kept((folder, "modules"), lambda: {path.stem for path in folder.glob("*.py")} - {"__main__"})
    namesakes = [name for name in beside if name in sys.modules]
    hidden = {name: sys.modules.pop(name) for name in namesakes if _is_a_users(sys.modules[name])}
    cleanup.callback(sys.modules.update, hidden)
    cleanup.callback(setattr, sys, "dont_write_bytecode", sys.dont_write_bytecode)
    sys.dont_write_bytecode = True  # a cached .pyc misses an edit within the same second
    before = sys.modules.copy()
    sys.path.insert(0, str(folder))
    kept((folder, "looked"), importlib.invalidate_caches)

    @cleanup.callback
    def forget() -> None:
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in sys.modules.keys() - before.keys() if sys.modules != before else ():
            top, file = name.partition(".")[0], Path(getattr(sys.modules[name], "__file__", None) or "")
            if file == folder / f"{top}.py" or file.is_relative_to(folder / top):
                del sys.modules[name]


def _is_a_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None) or ""
    is_library = (
        module.__name__ in sys.stdlib_module_names or "site-packages" in file or hasattr(module, "__path__")
    )
    return bool(file) and not is_library


def _executed(path: Path, cleanup: ExitStack) -> ModuleType:
    module = ModuleType(f"plantloop_user_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module  # dataclasses look their module up
    cleanup.callback(sys.modules.pop, module.__name__, None)
    source = path.read_bytes()
    exec(kept((path, source), lambda: compile(source, str(path), "exec", dont_inherit=True)), vars(module))
    return module
