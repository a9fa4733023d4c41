"""The small install's list, and what is said of a library that is missing. tests/arm tries the install itself."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from plantloop.dependencies import advice_for
from plantloop.processes import python_command
from support import ROOT, write

DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def test_the_small_install_asks_for_the_versions_that_the_project_declares():
    lines = (ROOT / "requirements-rig.txt").read_text().splitlines()
    assert set() < {line for line in lines if not line.startswith("#")} < set(DECLARED)


def test_each_dependency_is_named_as_pip_knows_it():
    advised = {advice_for(ModuleNotFoundError(name=module)) for module in packages_distributions()} - {None}
    assert {re.search(r'pip install "(.*)"$', advice)[1] for advice in advised} == set(DECLARED)


@pytest.mark.parametrize(
    "error",
    [
        ModuleNotFoundError(name="their_own"),
        ModuleNotFoundError(name="scipy.misspelt"),
        ModuleNotFoundError(name="pandas"),
        ModuleNotFoundError("it has no name"),
        ImportError(name="scipy"),
    ],
    ids=repr,
)
def test_no_other_error_is_blamed_on_the_install(error):
    assert advice_for(error) is None


def test_a_child_process_keeps_its_traceback_for_any_other_error():
    done = subprocess.run(python_command("json", "loads('{')"), capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert re.match(r"Traceback.*JSONDecodeError", done.stderr, re.DOTALL)


@pytest.mark.parametrize(("module", "command"), [("typer", "--version"), ("numpy", "run")])
def test_the_command_says_what_to_install_even_if_it_cannot_start(here, module, command):
    start = f"""
        import sys
        from plantloop.harness.__main__ import main
        sys.modules["{module}"] = None
        main()
    """
    done = subprocess.run(
        [sys.executable, write("start.py", start), command], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    assert re.fullmatch(rf'this needs {module}, .* pip install "{module}>=[\d.]+"\n', done.stderr)
