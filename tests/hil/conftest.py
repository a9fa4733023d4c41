from contextlib import closing
from threading import Event

import pytest

from equipment import KINDS, EquippedRig
from rigs import ServedRig, within, write_project


def _served(folder, kind):
    """`kind` is a generation of Pi-Plates, or other equipment."""
    if kind in KINDS:
        return EquippedRig(folder, kind)
    write_project(folder, kind)
    return ServedRig(folder)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """An agent for each kind of boards, started on first use. It must outlive every fault, but not slow later tests."""
    rigs = {}

    def rig_of(kind):
        if kind not in rigs:
            rigs[kind] = _served(tmp_path_factory.mktemp("rig"), kind)
        return rigs[kind]

    yield rig_of
    for rig in rigs.values():
        rig.close()


@pytest.fixture
def rig(served, request):
    found = served(getattr(request, "param", 1))
    scanning = getattr(found, "is_scanning", Event())
    scanning.set()
    yield found
    found.boards.ask("mend")
    within(10, found.is_safe)
    within(10, lambda: found.log.count(" started") == found.log.count(" ended"))
    found.reset()
    scanning.clear()


@pytest.fixture
def own_rig(here, request):
    """For a test that ends the agent."""
    with closing(_served(here, getattr(request, "param", 1))) as found:
        yield found
