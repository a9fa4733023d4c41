"""The folders import one another only as docs/architecture.md says."""

import ast
import doctest
import importlib
import re
import subprocess
import sys
import tomllib

import pytest

from support import ROOT

FOLDERS = ("modelica", "fmus", "controllers", "hil", "harness", "scenarios")
PACKAGES = {
    "harness": [
        *("formats", "engine", "signals", "faults", "plants", "laws", "requirements", "judging", "scenario"),
        *("rigs", "running", "studies", "reports", "commands"),
    ],
    "controllers": ["fuzzy", "estimation", "mpc", "identification", "embedded"],
}


def imports_of(path):
    """Also those inside a function, and modules that are named in a text, to be imported later."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"plantloop(\.\w+){2,}", str(node.value)):
            yield node.value


def imports_in(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imports_of(path)]


@pytest.mark.parametrize("folder", ["core", "modelica", "fmus", "controllers", "hil"])
def test_only_the_harness_imports_another_folder(folder):
    ours = {name.split(".")[1] for name in imports_in(folder) if name.startswith("plantloop.")}
    assert ours.intersection(FOLDERS) <= {folder}


def packages_in(folder):
    return {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")}


@pytest.mark.parametrize(("folder", "package"), [(f, p) for f in PACKAGES for p in PACKAGES[f]])
def test_no_package_imports_one_that_lies_after_it(folder, package):
    order, prefix = PACKAGES[folder], f"plantloop.{folder}."
    used = {name.split(".")[2] for name in imports_in(f"{folder}/{package}") if name.startswith(prefix)}
    allowed = set(order[: order.index(package) + 1])
    if (
        folder == "controllers"
    ):  # whose top comes first. Its public names come from anywhere, so they come last.
        allowed |= {path.stem for path in (ROOT / folder).glob("*.py")}
        allowed |= (
            set(importlib.import_module("plantloop.controllers").__all__) if package == order[-1] else set()
        )
    assert used <= allowed


def test_the_simple_laws_use_no_package_of_controllers():
    paths = [path for path in (ROOT / "controllers").glob("*.py") if path.stem != "__init__"]
    used = {
        name.split(".")[2]
        for path in paths
        for name in imports_of(path)
        if name.startswith("plantloop.controllers.")
    }
    assert used <= {path.stem for path in paths}


@pytest.mark.parametrize(("folder", "most"), [("harness", 4), ("controllers", 10)])
def test_every_package_has_its_place_its_purpose_and_its_tests(folder, most):
    assert len(list((ROOT / folder).glob("*.py"))) <= most
    assert packages_in(folder) == set(PACKAGES[folder])
    for package in PACKAGES[folder]:
        assert " use" in ast.get_docstring(ast.parse((ROOT / folder / package / "__init__.py").read_text()))
        assert list((ROOT / "tests" / folder / package).glob("test_*.py")), package
        assert f"{package}/" in (ROOT / "docs/architecture.md").read_text()


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [path.parent.relative_to(ROOT).parts for f in FOLDERS for path in (ROOT / f).rglob("__init__.py")]
    assert set(listed) == {"plantloop", *(".".join(["plantloop", *parts]) for parts in found)}


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("plantloop.controllers", {"fmpy", "casadi", "pydantic"}),
        ("plantloop.hil.service", {"fmpy", "casadi", "pydantic"}),
        ("plantloop.harness.commands.cli", {"fmpy", "casadi", "zmq"}),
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
