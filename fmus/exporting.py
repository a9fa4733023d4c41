"""The way into the exporter. A build that is already cached does not load CasADi."""

import json
import logging
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Literal, get_args

from plantloop import toolchain
from plantloop.errors import InputError, unknown
from plantloop.files import replacing
from plantloop.fmus.archive import Fmu
from plantloop.fmus.exporter.project import Project, gather
from plantloop.fmus.exporter.routes import Build
from plantloop.fmus.notes import note_of
from plantloop.fmus.parameters import Setting, as_plain, is_settable
from plantloop.fmus.variables import FmuVariable
from plantloop.keeping import kept

_log = logging.getLogger("plantloop")

Compiler = Literal["auto", "builtin", "openmodelica"]
_COMPONENT = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*", re.ASCII)


def export(
    source: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    *,
    model: str | None = None,
    libraries: Sequence[str | PathLike[str]] = (),
    parameters: Mapping[str, Setting] | None = None,
    fmi: int = 2,
    target: str | None = None,
    compiler: Compiler = "auto",
) -> Path:
    """Build an FMU, and return its path: `output`, or else its place in the build cache.

    `source` is a Modelica file or package folder. `model` names the model in it if it holds several, or
    with no source, a model in one of the `libraries`. `parameters` become the FMU's own values, and may
    change the sizes of arrays. `target` is a platform such as "aarch64-linux".

    `compiler` chooses the front end. "auto" is the built-in one where that accepts the model, and else OpenModelica.
    """
    project = gather(None if source is None else Path(source), model, [Path(path) for path in libraries])
    variables: Mapping[str, FmuVariable] = {}
    if any(not isinstance(value, float | list) for value in (parameters or {}).values()):
        with suppress(InputError):  # such a value may stand for an item of an enumeration
            variables = Fmu(_build(project, {}, fmi, target, compiler)).variables
    modifiers = {name: _literal(name, value, variables) for name, value in (parameters or {}).items()}
    built = _build(project, modifiers, fmi, target, compiler)
    if (note := note_of(built)) and note.caution:
        _log.warning("%s: %s", project.name, note.caution)
    if output is None:
        return built
    with replacing(Path(output)) as draft:
        shutil.copyfile(built, draft)
    return Path(output)


def export_for(
    source: Path | None,
    model: str | None,
    libraries: Sequence[Path],
    parameters: Mapping[str, Setting],
    compiler: Compiler = "auto",
) -> tuple[Fmu, dict[str, Setting], Build]:
    """An FMU with as few of these parameters built in as can be, those that are left to set on it, and its build."""
    project = kept((source, model, *libraries), partial(gather, source, model, libraries))

    def built(modifiers: Mapping[str, str]) -> tuple[Fmu, dict[str, Setting], Build]:
        left = {name: value for name, value in parameters.items() if name not in modifiers}
        key = source, model, *libraries, compiler, *modifiers.items()
        fmu = kept(key, lambda: Fmu(_build(project, modifiers, 2, None, compiler), name=project.name))
        return fmu, left, Build(project, modifiers, 2, toolchain.target_named(None))

    try:
        plain = built({})
    except InputError:
        if not parameters:
            raise
        # The model may be whole only with them, as when a parameter has no value of its own.
        given = {name: _literal(name, value, {}) for name, value in parameters.items()}
        with suppress(InputError):
            return built(given)
        raise
    fmu = plain[0]
    built_in = {name: value for name, value in parameters.items() if _needs_export(fmu, name, value)}
    return (
        built({name: _literal(name, value, fmu.variables) for name, value in built_in.items()})
        if built_in
        else plain
    )


def _needs_export(fmu: Fmu, name: str, value: Setting) -> bool:
    named = fmu.named(name)
    is_parameter = all(variable.variability in ("constant", "fixed") for variable in named)
    return bool(named) and is_parameter and not is_settable(fmu, name, value)


def _literal(name: str, setting: Setting, variables: Mapping[str, FmuVariable]) -> str:
    """The value in Modelica. Neither name nor value can smuggle in other code."""
    if not _COMPONENT.fullmatch(name):
        raise InputError(f'"{name}" needs a new export, for which only a whole parameter can be set')
    value, variable = as_plain(setting), variables.get(name)
    if variable and variable.items:
        item = variable.item_for(value)
        return f"{variable.type_name}.{item}"
    if isinstance(value, list):
        return "{" + ", ".join(_literal(name, item, {}) for item in value) + "}"
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if variable and variable.is_whole:
        value = variable.checked(value)
    return json.dumps(value)


def _build(
    project: Project, modifiers: Mapping[str, str], fmi: int, target: str | None, compiler: str
) -> Path:
    if fmi not in (2, 3):
        raise InputError(f"the FMI version must be 2 or 3, not {fmi}")
    if compiler not in get_args(Compiler):
        raise InputError(unknown("compiler", str(compiler), get_args(Compiler)))
    return Build(project, modifiers, fmi, toolchain.target_named(target)).by(compiler)
