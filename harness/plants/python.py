"""A plant that is a user's Python: what `python` names, and which kind of source that makes."""

import inspect
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

from plantloop.control_systems import is_system, model_of
from plantloop.errors import InputError, PlantError
from plantloop.harness.engine.context import Site
from plantloop.harness.engine.user_code import found_at, name_of
from plantloop.harness.engine.user_errors import described
from plantloop.harness.plants.described import DescribedSource, refuse_unknown
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.plants.linear import LinearSource, matrices_source
from plantloop.harness.plants.nonlinear import NonlinearSource
from plantloop.harness.plants.objects import ObjectSource
from plantloop.linear import LinearModel


def python_source(spec: PlantSpec, site: Site) -> DescribedSource:
    """A class or a function is called with the parameters that it takes, and the rest are for what it gives."""
    where, name = site.where.at("python"), name_of(spec.python)
    found = found_at(spec.python, site.folder, site.cleanup, where, PlantError)
    is_maker = isinstance(found, type) or (
        callable(found) and not is_system(found) and not hasattr(found, "advance")
    )
    own, arguments = _arguments(found, spec.parameters, site) if is_maker else ({}, {})
    rest = {key: value for key, value in spec.parameters.items() if key not in arguments}

    def another() -> Any:
        try:
            return found(**deepcopy(arguments)) if is_maker else deepcopy(found)
        except (Exception, SystemExit) as error:
            doing = "failed to start" if is_maker else "cannot be copied, which linearising it needs"
            raise PlantError(f"the plant {name} {doing}: {described(error)}") from error

    made = another() if is_maker else found
    with where.blaming():
        source: DescribedSource
        if is_system(made) or isinstance(made, LinearModel):
            source = system_source(made, name, spec, site, rest)
        else:
            source = ObjectSource(made, another, name, spec, site)
        started = (
            [] if isinstance(source, ObjectSource) else [v.name for v in (*source.states, *source.inputs)]
        )
    refuse_unknown(rest, [*own, *source.parameters, *started], site)
    source.name, source.parameters = name, {**source.parameters, **own, **arguments}
    return source


def system_source(
    system: Any, name: str, spec: PlantSpec, site: Site, given: Mapping[str, object]
) -> LinearSource | NonlinearSource:
    if isinstance(system, LinearModel):
        return matrices_source(spec, site, system, given)
    if is_system(system, "LTI"):
        return matrices_source(spec, site, model_of(system, site.sample), given)
    if not is_system(system, "NonlinearIOSystem"):
        raise InputError(f"{name} has no equations to run")
    return NonlinearSource(system, name, spec, site, given)


def _arguments(
    maker: Callable[..., object], given: Mapping[str, object], site: Site
) -> tuple[dict[str, object], dict[str, object]]:
    """The default of each argument that it has, and those of the given that it takes."""
    try:
        parameters = list(inspect.signature(maker).parameters.values())
    except ValueError:  # it is compiled, and does not say
        return {}, dict(given)
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    own = {p.name: None if p.default is p.empty else p.default for p in named}
    if missing := [p.name for p in named if p.default is p.empty and p.name not in given]:
        refuse_unknown(given, list(own), site)
        raise site.where.at("parameters").error(
            f'{name_of(maker)} needs a value for its parameter "{missing[0]}"'
        )
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    return own, {key: value for key, value in given.items() if takes_any or key in own}
