"""Runs in a batch must give, to the last bit, what each gives in a fresh process."""

import zipfile
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from plantloop.harness.engine.plain_python import keeps_to_itself
from plantloop.harness.studies import batches
from plantloop.harness.studies.figures import figures_of
from plantloop.harness.studies.study import Study, Task
from plantloop.stateless import is_stateless
from plantloop.toolchain import library_of
from support import HEATER, build, write

MASSES = [1 + k / 8 for k in range(14)]
PID = "{type: pid, measure: temperature, setpoint: 30, drive: power, k: 20, ti: 50}"
IN_C = "{type: c, sources: law.c, measure: temperature, drive: power}"
IN_PYTHON = '{type: python, use: "law.py:law", measure: temperature, drive: power, arguments: {seen: []}}'
STEP = "void step(double time, const double *measured, double *commands) { %s }"


def batched(law, monkeypatch, *, fmu=None, more=""):
    """The trials, after they were held to those of fresh processes, and how many were made outside a batch."""
    plant = f"{{fmu: {fmu or build(HEATER)}}}"
    write("s.yaml", f"format: 2\nplant: {plant}\nsample: 1\nduration: 60\ncontrollers: [{law}]\n{more}")
    study, extract = Study(Path("s.yaml")), partial(figures_of, ["temperature.final", "power.mean"], 1)
    tasks, suite = [Task(None, {"plant.parameters.mass": mass}, extract) for mass in MASSES], study.suite()
    fresh, alone, attempt = [study.attempt(task, suite) for task in tasks], [], Study.attempt
    monkeypatch.setattr(Study, "attempt", lambda *given: alone.append(1) or attempt(*given))
    monkeypatch.setattr(batches, "_SHORT", 60)
    with closing(batches.Batcher(study, suite)) as batcher:
        trials = list(batcher.attempts(tasks))
        is_shared = batcher._shares[None]
    assert [replace(trial, opened={}) for trial in trials] == [replace(trial, opened={}) for trial in fresh]
    assert all((str(Path("law.py").absolute()) in trial.opened) == (law == IN_PYTHON) for trial in trials)
    return trials, len(alone), is_shared


def foreign(change):
    """The heater as another tool's FMU, whose step is changed in its sources."""
    with zipfile.ZipFile(build(HEATER)) as ours, zipfile.ZipFile("other.fmu", "w") as theirs:
        for name in (name for name in ours.namelist() if not name.startswith("binaries")):
            text = ours.read(name).decode().replace('generationTool="Plantloop', 'generationTool="Other')
            start = "Status do_step(Instance *m, double time, double duration) {"
            theirs.writestr(name, text.replace(start, start + change))
    return "other.fmu"


def test_built_in_parts_share_a_process(here, monkeypatch):
    assert batched(PID, monkeypatch)[1:] == (1, True)


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ("static int steps; if (++steps > 70) return STATUS_OK;", True),
        ("if (rand() % 9 == 0) return m->state->values[TIME] += duration, STATUS_OK;", False),
    ],
)
def test_an_fmu_with_globals_starts_afresh(here, monkeypatch, change, is_shared):
    trials, *how = batched(PID, monkeypatch, fmu=foreign(change))
    assert (trials[-1].error, how) == (None, [1 + is_shared, is_shared])


@pytest.mark.parametrize(
    ("body", "is_shared"),
    [
        ("static int count; commands[0] = ++count;", True),
        ("extern int rand(void); commands[0] = rand() % 100;", False),
    ],
)
def test_c_starts_afresh(here, monkeypatch, body, is_shared):
    write("law.c", STEP % body)
    assert batched(IN_C, monkeypatch)[2] == is_shared


@pytest.mark.parametrize(
    ("head", "command", "is_shared"),
    [
        ("import itertools; count = itertools.count()", "next(count)", True),
        ("import beside", "next(beside.count)", True),
        ("", "seen.append(1) or len(seen)", True),
        ("import random, numpy", "100 * random.random() + numpy.random.rand()", True),
        ("import os; os.environ['N'] = os.environ.get('N', '') + 'x'", "len(os.environ['N'])", False),
        ("import math; math.n = getattr(math, 'n', 0) + 1", "math.n", False),
        # Only the run that is made again shows this one.
        ("import math; m = math; m.n = getattr(m, 'n', 0) + 1", "m.n", False),
    ],
)
def test_python_starts_afresh(here, monkeypatch, head, command, is_shared):
    write("beside.py", "import itertools; count = itertools.count()")
    write("law.py", f"{head}\ndef law(time, measured, seen): return [{command}]")
    assert batched(IN_PYTHON, monkeypatch)[2] == is_shared


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("*(volatile int *)0 = 0", "crashed"),
        ("exit(0)", "ended the run's process"),
        ("for (;;) { }", "timeout"),
    ],
)
def test_a_crash_or_a_hang_costs_only_its_own_run(here, monkeypatch, fault, said):
    """After a second, only the mass of 1.5 has this temperature."""
    body = f"commands[0] = 100; if (time == 1 && measured[0] > 20.52 && measured[0] < 20.53) {fault};"
    write("law.c", "#include <stdlib.h>\n" + STEP % body)
    monkeypatch.setattr(batches, "_PATIENCE", 1.5)
    trials, _, is_shared = batched(IN_C, monkeypatch, more="timeout: 1")
    assert [
        (mass, said in trial.error) for mass, trial in zip(MASSES, trials, strict=True) if trial.error
    ] == [(1.5, True)]
    assert is_shared


def test_a_library_that_can_open_a_file_or_is_unreadable_is_not_stateless(here):
    source = "#include <math.h>\n#include <stdio.h>\ndouble f(double x) { return %s; }"
    assert is_stateless(library_of({"f.c": source % 'printf("%g", exp(x))'}))
    opening = library_of({"f.c": source % '!fopen("x", "r")'})
    assert not is_stateless(opening)
    for data in (b"", b"MZ", opening.read_bytes()[:999]):
        (here / "cut.so").write_bytes(data)
        assert not is_stateless(here / "cut.so")


def test_python_is_judged_with_the_files_that_it_imports(here):
    write("a.py", "import b"), write("b.py", "import a\ndef f():\n    import threading")
    assert not keeps_to_itself(here / "a.py")
