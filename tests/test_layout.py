"""The folders import one another only as docs/architecture.md says."""

import ast
import doctest
import importlib
import subprocess
import sys
import tomllib

import pytest

from support import ROOT

FOLDERS = ("modelica", "fmus", "controllers", "hil", "harness", "scenarios")


def imports_in(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ["core", "modelica", "fmus", "controllers", "hil"])
def test_only_the_harness_imports_another_folder(folder):
    ours = {name.split(".")[1] for name in imports_in(folder) if name.startswith("plantloop.")}
    assert ours.intersection(FOLDERS) <= {folder}


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [path.parent.relative_to(ROOT).parts for f in FOLDERS for path in (ROOT / f).rglob("__init__.py")]
    assert set(listed) == {"plantloop", *(".".join(["plantloop", *parts]) for parts in found)}


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("plantloop.controllers", {"fmpy", "casadi", "rumoca", "pydantic"}),
        ("plantloop.hil.service", {"fmpy", "casadi", "rumoca", "pydantic"}),
        ("plantloop.harness.commands.cli", {"fmpy", "casadi", "rumoca", "zmq"}),
    ],
)
def test_heavy_libraries_load_only_where_they_are_needed(module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert heavy.isdisjoint(loaded)


@pytest.mark.parametrize(
    "path",
    [p for f in ("core", *FOLDERS) for p in sorted((ROOT / f).rglob("*.py")) if ">>>" in p.read_text()],
    ids=lambda p: p.name,
)
def test_the_examples_in_docstrings_run(path):
    parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "core"]
    results = doctest.testmod(importlib.import_module(".".join(["plantloop", *parts])))
    assert results.attempted
    assert not results.failed
