import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from plantloop.fmus.exporter.openmodelica import program

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
signal.signal(
    signal.SIGINT, signal.default_int_handler
)  # a background job ignores it, and so would its children
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
collect_ignore = ["cases", "released"]  # scenarios that tests run, and that are not meant to pass


@pytest.fixture(scope="session", autouse=True)
def _build_cache(tmp_path_factory):
    """One fresh cache for all workers, unless the developer keeps one."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    os.environ.setdefault("PLANTLOOP_CACHE", str(shared / "cache"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("omc") and not program.find():
        (pytest.fail if os.environ.get("PLANTLOOP_NEEDS_OMC") else pytest.skip)(
            f"No omc. {program.HOW_TO_INSTALL}"
        )


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return Path()
