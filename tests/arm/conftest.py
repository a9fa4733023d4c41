import os
import subprocess
from pathlib import Path

import pytest


class ArmPython:
    """One of the environments of arm_python.py. Calling it runs the `plantloop` command there."""

    def __init__(self, name, cache):
        self.python = Path(os.environ.get("PLANTLOOP_ARM", "missing"), name, "bin", "python")
        if not self.python.is_file():
            pytest.fail("There is no arm64 Python. Run these tests with: tox -e arm")
        self.command = [self.python, "-m", "plantloop.harness"]
        # It can build nothing, and finds nothing that was built here. So it must load the binary that it is given.
        self.environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
        self.environment |= {"CC": "false", "PLANTLOOP_CACHE": str(cache)}

    def __call__(self, *arguments, status=0):
        """All that it printed."""
        return self._run([*self.command, *map(str, arguments)], status)

    def execute(self, code):
        return self._run([self.python, "-c", code], 0)

    def _run(self, command, status):
        done = subprocess.run(
            command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
            check=False,
        )
        assert done.returncode == status, done.stdout
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout


@pytest.fixture
def full(here, tmp_path):
    return ArmPython("full", tmp_path / "cache")


@pytest.fixture
def small(here, tmp_path):
    return ArmPython("small", tmp_path / "cache")
