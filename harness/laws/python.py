"""A user's own controller in Python: what `use` names, and how it is made into a `Controller`."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, Literal

from plantloop.contracts import Controller
from plantloop.control_systems import is_system
from plantloop.errors import ControllerError
from plantloop.harness.engine import argument_checks
from plantloop.harness.engine.context import Context
from plantloop.harness.engine.loop import Wiring
from plantloop.harness.engine.user_code import Reference, as_given, found_at, name_of
from plantloop.harness.engine.user_errors import described
from plantloop.harness.formats.document import Where
from plantloop.harness.laws.adapters import Flattening, MakeStep, SystemLaw
from plantloop.harness.laws.base import Law
from plantloop.harness.laws.own import OwnSpec
from plantloop.linear import LinearModel


class PythonSpec(OwnSpec):
    """A class with reset() and step(time, measured), a function law(time, measured), a python-control system, or an
    object with do-mpc's make_step. It may also be a function that makes one of these."""

    type: Literal["python"]
    use: Reference
    """ "file.py:name", or "package.module:name" for one that is installed."""
    arguments: dict[str, Any] = {}
    """Keyword arguments for the class or function. One that takes `sample` is given the sample time."""

    @property
    def default_name(self) -> str:
        return name_of(self.use)

    def build(self, sample: float, context: Context, where: Where) -> Law:
        found = found_at(self.use, context.folder, context.cleanup, where.at("use"), ControllerError)
        made = self._made(found, sample, where)
        if callable(getattr(made, "close", None)):
            context.cleanup.callback(self._close, made)
        if is_system(made) or isinstance(made, LinearModel):
            with where.blaming():
                return self.law_of(SystemLaw(made, self, sample, context, where))
        if not isinstance(made, Controller) and hasattr(made, "make_step"):
            self._check_sample(getattr(getattr(made, "settings", None), "t_step", None), sample, where)
            law = self.law_of(MakeStep(made, len(self.measure)))
            return replace(law, reports={"status": attrgetter("status")} if hasattr(made, "solve") else {})
        if not isinstance(made, Controller):
            return self.law_of(Flattening(made, lambda: None))
        if made is found or str(getattr(made.step, "__module__", "")).startswith("plantloop."):
            with where.at("use").blaming():
                argument_checks.check_samples([Wiring(made, (), (), self.name or self.default_name)], sample)
        law = self.law_of(Flattening(made.step, made.reset))
        is_our_mpc = any(base.__module__ == "plantloop.controllers.mpc.law" for base in type(made).__mro__)
        return replace(law, reports={"status": lambda _: made.status} if is_our_mpc else {})  # type: ignore[attr-defined]

    def _made(self, found: Any, sample: float, where: Where) -> Any:
        """An object that is a controller of some kind, or else a function of the time and the measurements."""
        name = self.default_name
        is_class = isinstance(found, type)
        if (
            not is_class
            and _is_a_controller(found)
            and not (callable(found) and _is_a_law(found, self.arguments))
        ):
            if self.arguments:
                raise where.at("arguments").error(
                    f"{name} is an object that is made already, so it takes none"
                )
            return found
        if is_class and not (issubclass(found, Controller) or hasattr(found, "make_step")):
            raise where.at("use").error(
                f"the class {name} needs the methods reset() and step(time, measured)"
            )
        if not callable(found):
            raise where.at("use").error(
                f"{name} is neither a class nor a function, nor an object with reset() and step(time, measured)"
            )
        signature = inspect.signature(found)
        arguments = ({"sample": sample} if "sample" in signature.parameters else {}) | as_given(
            self.arguments
        )
        why_no_maker, why_no_law = (_misfit(signature, given, arguments) for given in ((), (0.0, ())))
        if why_no_maker and (is_class or why_no_law):
            how = f"with these arguments: {why_no_maker}"
            how = how if is_class else f"as law(time, measured) with these arguments: {why_no_law}"
            raise where.at("arguments").error(f"{name} cannot be called {how}")
        if not (is_class or why_no_law):
            if not why_no_maker and not _has_any_positions(signature):  # all that it takes has a default
                with suppress(Exception):
                    if _is_a_controller(made := found(**arguments)):
                        return made
            return partial(found, **arguments) if arguments else found
        try:
            made = found(**arguments)
        except (Exception, SystemExit) as error:
            raise ControllerError(f"the controller {name} failed to start: {described(error)}") from error
        if not (_is_a_controller(made) or callable(made)):
            raise where.at("use").error(
                f"{name} must be a function law(time, measured), or return a controller, "
                f"but it returned {repr(made)[:60]}"
            )
        return made

    def _check_sample(self, own: object, sample: float, where: Where) -> None:
        if isinstance(own, int | float) and not math.isclose(own, sample, rel_tol=1e-9):
            raise where.at("use").error(
                f"{self.default_name} has a t_step of {own:g}, but would run every {sample:g}. "
                "Give both the same sample."
            )

    def _close(self, made: Any) -> None:
        try:
            made.close()
        except (Exception, SystemExit) as error:
            name = self.name or self.default_name
            raise ControllerError(f"the controller {name} failed in close(): {described(error)}") from error


def _is_a_controller(found: object) -> bool:
    return isinstance(found, Controller | LinearModel) or is_system(found) or hasattr(found, "make_step")


def _is_a_law(found: Callable[..., object], arguments: dict[str, Any]) -> bool:
    """A python-control system can be called too, but that gives its frequency response."""
    return not is_system(found) and not _misfit(inspect.signature(found), (0.0, ()), arguments)


def _has_any_positions(signature: inspect.Signature) -> bool:
    return any(parameter.kind is parameter.VAR_POSITIONAL for parameter in signature.parameters.values())


def _misfit(signature: inspect.Signature, given: tuple[object, ...], arguments: dict[str, Any]) -> str:
    try:
        signature.bind(*given, **arguments)
    except TypeError as error:
        return str(error)
    return ""
