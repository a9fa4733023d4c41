"""The files that a study depends on: to tell when it has changed, and to take it to another machine."""

import ast
import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from plantloop import __version__, toolchain
from plantloop.cache import digest
from plantloop.errors import InputError, PlantloopError
from plantloop.fmus.native import calls
from plantloop.harness.engine.context import Site
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Spec
from plantloop.harness.laws.c.keys import CSpec
from plantloop.harness.laws.process import ProcessSpec
from plantloop.harness.plants.fmu import FmuSource
from plantloop.harness.plants.keys import FmuKeys
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import case_of, checked, opened
from plantloop.harness.studies.study import Study

_LONGEST_PATH = 1000


def named_file(text: str, folder: Path) -> Path | None:
    """The file or folder that a value of a scenario names, as "law.py:Law" does, if there is one."""
    written = text.replace("\\", "/")
    written = written.rpartition(":")[0] if ".py:" in written else written
    is_plain = 0 < len(written) < _LONGEST_PATH and "\0" not in written
    return folder / written if is_plain and os.path.exists(folder / written) else None  # noqa: PTH110


def files_of(study: Study, folder: Path) -> list[Path]:
    """The scenario, the files that it names, and the modules that its controllers import from beside them."""
    file = opened(study.path, study.overrides)
    found = set(file.files)
    for key, text in _texts([[file.merged(name)[0].data for name in file.cases], study.overrides]):
        path = named_file(text, folder)
        if path and path.is_dir():
            is_library = key.endswith(("modelica", "libraries")) or (path / "package.mo").exists()
            found |= {*path.rglob("*.mo"), *path.rglob("package.order")} if is_library else set()
        elif path and path.suffix == ".py":
            _add_module(path, path.parent, found)
        elif path:
            found.add(path)
            if path.name == "package.mo":
                found |= {*path.parent.rglob("*.mo"), *path.parent.rglob("package.order")}
        elif key.endswith(("use", "python")):
            _add_import(text.partition(":")[0], folder, found)
    for name in file.cases:
        with suppress(PlantloopError):  # which a run will report
            found.update(_behind(case_of(checked(file, study.overrides, name and [name]), name)))
    found |= {
        table for path in found if path.suffix == ".mo" and path.is_file() for table in _tables_of(path)
    }
    return sorted({Path(os.path.normpath(path.absolute())) for path in found if path.is_file()})


def _behind(case: Case) -> Iterator[Path]:
    """The files that its C includes, that its programs are given in another folder, and that an SSP refers to."""
    for law in case.spec.controllers:
        if isinstance(law, CSpec) and law.sources:
            yield from law.checked_sources(case.folder, Where("")).headers()
        elif isinstance(law, ProcessSpec):
            yield from filter(
                None, (named_file(word, path_from(case.folder, law.folder or "")) for word in law.command)
            )
    for plant in case.plants:
        if plant.ssp:
            from plantloop.harness.plants.ssp import system_of

            yield from system_of(plant, case.folder).files


def _tables_of(model: Path) -> Iterator[Path]:
    """The files of tables that a Modelica file may name: beside it, or by a URI within its own library."""
    for package, name in re.findall(
        r'"(?:modelica://([\w.]+)/)?([^"\n\0]{1,200}\.(?:txt|csv|mat))"', model.read_text("latin-1")
    ):
        top, *inner = package.split(".")
        homes = [folder for folder in model.absolute().parents if folder.name.split(" ")[0] == top] or [
            model.parent
        ]
        yield Path(homes[0], *inner, name)


def fingerprint(study: Study, folder: Path, *more: object) -> dict[str, str]:
    """A digest of each file, by its path from the folder, and one of the settings."""
    files = [*files_of(study, folder), *filter(None, [study.setup.rig])]
    more += ("strict",) * study.setup.is_strict
    settings = json.dumps([__version__, study.overrides, study.setup.has_rig, study.setup.is_virtual, more])
    return {"": digest([settings])} | {
        os.path.relpath(path, folder): digest([path.read_bytes()]) for path in files
    }


def built_fmus(case: Case) -> Iterator[Path]:
    """Those in the cache that a run of this case needs, and the solver for Model Exchange."""
    for plant in _plants(case.spec):
        for parameters in ({}, plant.parameters) if plant.modelica or plant.model else ():
            with suppress(InputError):
                spec = plant.model_copy(update={"parameters": parameters})
                yield FmuSource(spec, Site(case.folder, case.where, ExitStack())).fmu.path
    # A worker with no compiler would otherwise use another solver, and so get other last digits.
    yield from filter(None, [toolchain.own_library(*calls.sources(with_solver=True))])


def has_own_code(case: Case) -> bool:
    """Whether it runs code or an FMU of the user's, which may open any file."""
    return case.has_own_code or any(plant.fmu or getattr(plant, "ssp", None) for plant in _plants(case.spec))


def _plants(node: Any) -> Iterator[FmuKeys]:
    if isinstance(node, FmuKeys):
        yield node
    elif isinstance(node, Spec | dict | list):
        for item in node if isinstance(node, list) else dict(node).values():
            yield from _plants(item)


def _texts(node: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each text, with the nearest key above it."""
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, dict):
        for name, item in node.items():
            yield from _texts(item, name)
    elif isinstance(node, list):
        for item in node:
            yield from _texts(item, key)


def _add_import(name: str, folder: Path, found: set[Path]) -> None:
    if (top := name.partition(".")[0]).isidentifier():
        for path in (folder / f"{top}.py", *(folder / top).rglob("*.py")):
            _add_module(path, folder, found)


def _add_module(path: Path, folder: Path, found: set[Path]) -> None:
    if path in found or not path.is_file():
        return
    found.add(path)
    with suppress(SyntaxError, ValueError, OSError):  # which the run will report
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    _add_import(alias.name, folder, found)
            elif isinstance(node, ast.ImportFrom):
                _add_import(node.module or "", folder, found)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                found.update(filter(None, [named_file(node.value, path.parent)]))  # as a table of gains
