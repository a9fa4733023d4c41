from contextlib import closing

import pytest

from rigs import ServedRig, within, write_project


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """An agent for each generation of boards, started on first use. It must outlive every fault."""
    rigs = {}

    def rig_of(generation):
        if generation not in rigs:
            write_project(folder := tmp_path_factory.mktemp("rig"), generation)
            rigs[generation] = ServedRig(folder)
        return rigs[generation]

    yield rig_of
    for rig in rigs.values():
        rig.close()


@pytest.fixture
def rig(served, request):
    found = served(getattr(request, "param", 1))
    yield found
    found.boards.ask("mend")
    within(10, found.is_safe)
    within(10, lambda: found.log.count(" started") == found.log.count(" ended"))
    found.reset()


@pytest.fixture
def own_rig(here):
    """For a test that ends the agent."""
    write_project(here)
    with closing(ServedRig(here)) as found:
        yield found
