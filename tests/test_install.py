"""Plantloop as a stranger gets it: built, installed into a clean environment, and used outside the checkout."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from support import ROOT, heater_scenario, write

pytestmark = pytest.mark.install
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NEWEST = os.environ.get("PLANTLOOP_NEWEST_PYTHON", "python3.13")
OWN = """
controllers: [{type: python, use: "controllers.law:law", measure: [temperature], drive: [power]}]
requirements: [{signal: temperature, min: 35, from: 150}]
"""


def call(*command):
    outside = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "PYTEST_"))}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=outside, check=False)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def installed(python, *requirements):
    call(python, "-m", "venv", "env")
    call("env/bin/python", "-m", "pip", "install", "--quiet", "--no-compile", *requirements)
    return Path("env/bin").absolute()


def works(scripts):
    assert "PASS: 4 passed" in call(scripts / "plantloop", "run", "flash/level-steps", "--out", "results")
    assert "PASS: 1 passed" in call(scripts / "plantloop", "run", "afti16/pitch-step", "--compiled")
    heater_scenario(OWN, "project/own.yaml")
    write("project/controllers/__init__.py", "")
    write(
        "project/controllers/law.py", "from harness import POWER\n\ndef law(time, measured): return [POWER]"
    )
    write("project/harness/__init__.py", "POWER = 100")
    os.chdir("project")
    assert "PASS: 1 passed" in call(scripts / "plantloop", "run", "own.yaml")
    assert "1 passed" in call(scripts / "python", "-m", "pytest", "-q", "own.yaml")


def clone():
    """Of what is committed, so that a file that git does not have is missed."""
    call("git", "clone", "--quiet", ROOT, "clone")
    return Path("clone").absolute()


def test_the_wheel_works_with_the_oldest_dependencies_that_it_declares(here):
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", "dist", clone())
    oldest = [re.sub(">=", "==", line) for line in PROJECT["dependencies"]]
    scripts = installed(sys.executable, *Path("dist").glob("*.whl"), *oldest, "pytest-xdist", "hypothesis")
    parts = [
        "harness/scenario/test_scenario.py",
        "harness/commands/test_regions.py",
        "hil/test_link.py",
        "controllers/mpc/test_cdal.py",
    ]
    call(
        scripts / "python",
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        *(f"clone/tests/{p}" for p in parts),
    )
    works(scripts)


def test_a_git_url_works_on_the_newest_python(here):
    assert json.loads(call(NEWEST, "-c", "import sys; print(list(sys.version_info[:2]))")) >= [3, 13]
    works(installed(NEWEST, f"git+{clone().as_uri()}"))
