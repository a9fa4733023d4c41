"""A user's own controller. This is the only part of a scenario that runs a user's Python."""

import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from plantloop.contracts import Controller
from plantloop.errors import ControllerError, unknown
from plantloop.harness.engine.context import Context
from plantloop.harness.engine.loop import described
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Sources, Text
from plantloop.harness.laws.base import Law, LawSpec


class PythonSpec(LawSpec):
    """A class with reset() and step(time, measured), or a function law(time, measured)."""

    type: Literal["python"]
    use: Text
    """ "file.py:name", or "package.module:name" for one that is installed."""
    measure: Sources = []
    """The signals or numbers that it is given, in order."""
    arguments: dict[str, Any] = {}
    """Keyword arguments for the class or function. One that takes `sample` is given the sample time."""

    @property
    def default_name(self) -> str:
        return self.use.rpartition(":")[2]

    def build(self, sample: float, context: Context, where: Where) -> Law:
        found = self._found(context, where.at("use"))
        if isinstance(found, type) and not issubclass(found, Controller):
            raise where.at("use").error(
                f"the class {found.__name__} needs the methods reset() and step(time, measured)"
            )
        if not callable(found):
            raise where.at("use").error(f"{self.default_name} is neither a class nor a function")
        signature = inspect.signature(found)
        arguments = ({"sample": sample} if "sample" in signature.parameters else {}) | self.arguments
        try:
            signature.bind(*(() if isinstance(found, type) else (0.0, ())), **arguments)
        except TypeError as error:
            how = (
                "with these arguments"
                if isinstance(found, type)
                else "as law(time, measured) with these arguments"
            )
            raise where.at("arguments").error(
                f"{self.default_name} cannot be called {how}: {error}"
            ) from None
        try:
            controller = (
                found(**arguments) if isinstance(found, type) else _Function(partial(found, **arguments))
            )
        except (Exception, SystemExit) as error:
            raise ControllerError(
                f"the controller {self.default_name} failed to start: {described(error)}"
            ) from error
        return Law(controller, {"measure": self.measure})

    def _found(self, context: Context, where: Where) -> Any:
        source, _, name = self.use.rpartition(":")
        if not source or not name:
            raise where.error(f'expected "file.py:name" or "package.module:name", not "{self.use}"')
        path = path_from(context.folder, source) if source.endswith(".py") else None
        if path and not path.is_file():
            raise where.error(f"{path}: there is no such file")
        # An included file's own package comes with the way to it, as in lib/package.module.
        _import_from(path_from(context.folder, source).parent.absolute(), context.cleanup)
        try:
            module = _executed(path, context.cleanup) if path else importlib.import_module(Path(source).name)
        except SyntaxError as error:
            raise where.error(f"{error.filename}:{error.lineno}: {error.msg}") from None
        except ImportError as error:
            raise where.error(described(error)) from None
        except (Exception, SystemExit) as error:
            raise ControllerError(f"{source} failed as it was imported: {described(error)}") from error
        if not hasattr(module, name):
            names = (key for key, value in vars(module).items() if callable(value))
            raise where.error(f"{source} has " + unknown("class or function", name, names))
        return getattr(module, name)


class _Function:
    def __init__(self, law: Callable[[float, Sequence[float]], Sequence[float]]) -> None:
        self.step = law

    def reset(self) -> None:
        """A function's file is executed anew for every run, so its globals are fresh."""


def _import_from(folder: Path, cleanup: ExitStack) -> None:
    """For the run, the modules beside the controller can be imported. The next run imports them anew."""
    namesakes = {path.stem for path in folder.glob("*.py")} & (sys.modules.keys() - {"__main__"})
    hidden = {name: sys.modules.pop(name) for name in namesakes if _is_a_users(sys.modules[name])}
    cleanup.callback(sys.modules.update, hidden)
    cleanup.callback(setattr, sys, "dont_write_bytecode", sys.dont_write_bytecode)
    sys.dont_write_bytecode = True  # a cached .pyc misses an edit within the same second
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()

    @cleanup.callback
    def forget() -> None:
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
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
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module
