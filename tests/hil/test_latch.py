"""A rig that was stopped stays so, and a suite has the rig to itself."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Event

import pytest

from plantloop.harness import load, run
from plantloop.harness.rigs.holding import Hold
from plantloop.hil.latch import Latch
from plantloop.hil.remote import ask
from rigs import RIG, ServedRig, within, write_project
from support import cli, write


def ran(rig):
    brief = load(rig.folder / "vessel.yaml", {"duration": 1, "controllers": []})
    return run(brief, rig=rig.folder / "rig.yaml")


def test_a_trip_keeps_the_rig_stopped_across_a_restart_until_it_is_reset(here):
    write_project(here, rig=RIG.replace("max: 6, for: 0.2", "max: 6, latch: false"))
    with closing(ServedRig(here)) as rig:
        rig.boards.ask("force", "p", 6.5)
        assert "overpressure" in ran(rig).error
        rig.boards.ask("force", "door", 1)
        assert "open door: door is 1, above 0. It is in its safe state, and stays so" in ran(rig).error
    with closing(ServedRig(here)) as rig:
        assert "refused to start: it was stopped by this: the trip open door" in ran(rig).error
        assert rig.boards.ask("switches") == []
        assert "open door" in cli("rig", "reset").stdout
        assert ran(rig).passed


def test_an_idle_rig_latches_only_on_request(rig):
    assert (cli("rig", "safe", rig.folder / "rig.yaml").returncode, rig.reset()) == (0, None)
    assert "stays stopped" in cli("rig", "safe", rig.folder / "rig.yaml", "--latch").stdout
    assert "plantloop rig reset" in ran(rig).error


@pytest.mark.parametrize("fault", ["safe", "unplug"])
def test_a_stop_between_two_cases_counts(rig, fault):
    with closing(Hold(rig.folder / "rig.yaml")) as hold, rig.client() as client:
        hold.token(Event(), None)
        if fault == "safe":
            ask(client, "safe", "safe")
        else:
            rig.boards.ask("unplug", "valves")
        within(2, (rig.folder / "rig.emulated.latch").exists)
    rig.boards.ask("mend")
    assert "it was stopped by this" in ran(rig).error


def test_suites_queue_in_their_order_and_others_are_refused(rig):
    first, second, third = (Hold(rig.folder / "rig.yaml") for _ in range(3))
    stop, queued = Event(), []
    with closing(first), closing(second), closing(third), ThreadPoolExecutor() as pool:
        try:
            first.token(stop, None)
            assert "--wait" in ran(rig).error
            assert "holds the rig" in cli("rig", "check", rig.folder / "rig.yaml", "--yes").stderr
            sooner = pool.submit(second.token, stop, lambda: queued.append(2))
            within(5, lambda: 2 in queued)
            later = pool.submit(third.token, stop, lambda: queued.append(3))
            within(5, lambda: 3 in queued)
            first.close()
            assert (bool(sooner.result(5)), later.done()) == (True, False)
            second.close()
            assert later.result(5)
        finally:
            stop.set()
    assert ran(rig).passed


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}'])
def test_a_damaged_latch_is_still_set(here, text):
    assert "cannot be read" in Latch(write("rig.latch", text)).cause


def test_a_latch_that_cannot_be_written_still_holds(here):
    Path("folder").symlink_to("nowhere")
    latch = Latch(Path("folder/rig.latch"))
    assert (latch.set("too hot"), latch.cause) == (False, "too hot")
