"""The build cache, the compilers, and which parameters need a new export."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from plantloop import InputError, PlantError, toolchain
from plantloop.fmus import export
from plantloop.fmus.exporting import export_for
from support import HEATER, build, response, write


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PLANTLOOP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_builds_are_cached_by_content_and_not_by_place(here):
    first = export(write("a/Heater.mo", HEATER))
    built = first.stat().st_mtime_ns
    assert export(write("b/Heater.mo", HEATER)) == first
    assert first.stat().st_mtime_ns == built
    assert export(write("a/Heater.mo", HEATER.replace("125", "126"))) != first


def test_a_change_in_a_library_rebuilds(here):
    model = write("M.mo", "model M output Real y = Lib.k; end M;")
    for k in (1, 2):
        write("lib/Lib.mo", f"package Lib constant Real k = {k}; end Lib;")
        assert response(export(model, libraries=["lib"]))["y"][0] == k


def test_a_damaged_cache_entry_is_built_again_to_the_same_bytes(empty_cache):
    path = build(HEATER)
    whole = path.read_bytes()
    path.write_bytes(whole[:1000])
    assert build(HEATER).read_bytes() == whole


def test_parallel_exports_build_once(here, empty_cache, monkeypatch):
    real = " ".join(toolchain.compiler(toolchain.target_named(None)))
    counting = write("counting-cc", f'#!/bin/sh\necho "$@" >> {Path("calls").absolute()}\nexec {real} "$@"\n')
    counting.chmod(0o755)
    monkeypatch.setenv("CC", str(counting.absolute()))
    write("Heater.mo", HEATER)
    command = [sys.executable, "-m", "plantloop.harness", "export", "Heater.mo", "-o"]
    runs = [subprocess.Popen([*command, f"{i}.fmu"], stdout=subprocess.DEVNULL) for i in range(4)]
    assert [run.wait() for run in runs] == [0] * 4
    assert len({Path(f"{i}.fmu").read_bytes() for i in range(4)}) == 1
    assert Path("calls").read_text().count("-shared") == 1


def test_with_no_compiler_the_message_says_how_to_get_one(empty_cache, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(toolchain, "find_spec", lambda name: None)
    with pytest.raises(PlantError, match=r'needs a C compiler.*pip install "plantloop\[ziglang\]"'):
        build(HEATER)


@pytest.mark.zig
def test_zig_stands_in_for_a_missing_compiler(empty_cache, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    trace = response(build(HEATER), duration=50, sample=50, signals={"power": 100})
    assert trace["temperature"][-1] == pytest.approx(40 - 20 / np.e)


@pytest.mark.zig
@pytest.mark.parametrize(("fmi", "folder"), [(2, "linux64"), (3, "aarch64-linux")])
def test_a_cross_build_holds_an_arm_library(fmi, folder):
    path = build(HEATER, target="aarch64-linux", fmi=fmi)
    library = zipfile.ZipFile(path).read(f"binaries/{folder}/Heater.so")
    assert (library[:4], library[18]) == (b"\x7fELF", 183)
    assert f"fmi{fmi}DoStep".encode() in library
    trace = response(path, duration=50, sample=50, signals={"power": 100})  # elsewhere, from its sources
    assert trace["temperature"][-1] == pytest.approx(40 - 20 / np.e)


def test_an_unknown_target_is_refused():
    with pytest.raises(InputError, match='Did you mean "aarch64-linux"'):
        build(HEATER, target="arm64-linux")


SHAPED = """
model Shaped
  type Law = enumeration(linear, square);
  model Extra output Real y = 100; end Extra;
  connector Out = output Real;
  parameter Integer n = 2;
  parameter Real weights[:] = {1, 2};
  parameter Real gain = 1;
  parameter Real offset = 2*gain;
  parameter Real threshold = 0;
  parameter Integer repeats = 1;
  parameter Boolean squared = false;
  parameter Law law = Law.linear;
  parameter String name = "a";
  Extra extra if threshold > 1;
  Real x[n] = {i*gain for i in 1:n};
  Real chosen;
  output Real y = sum(x) + sum(weights) + offset + repeats + chosen + (if name == "a" then 0 else 7);
equation
  if law == Law.square then chosen = 50; elseif squared then chosen = gain^2; else chosen = 0; end if;
end Shaped;
"""


@pytest.mark.parametrize(
    ("parameters", "y", "is_rebuilt"),
    [
        ({"gain": 3}, 9 + 3 + 6 + 1, False),
        ({"weights": [5, 5]}, 3 + 10 + 2 + 1, False),
        ({"weights[2]": 7, "repeats": 4}, 3 + 8 + 2 + 4, False),
        ({"squared": True, "gain": 3}, 9 + 3 + 6 + 1 + 9, None),
        ({"law": "square"}, 3 + 3 + 2 + 1 + 50, None),
        ({"n": 4, "gain": 2}, 20 + 3 + 4 + 1, True),
        ({"weights": [1, 1, 1, 1]}, 3 + 4 + 2 + 1, True),
        ({"offset": 10}, 3 + 3 + 10 + 1, True),
        ({"name": 'b"); end'}, 3 + 3 + 2 + 1 + 7, True),
        ({"threshold": 2}, 9, True),
    ],
)
def test_only_what_shapes_the_model_needs_a_new_export(here, parameters, y, is_rebuilt):
    source = write("Shaped.mo", SHAPED)
    fmu, rest, _ = export_for(source, None, [], parameters)
    assert response(fmu, parameters=rest)["y"][0] == y
    assert is_rebuilt in (None, fmu.path != export(source))
    assert ("extra.y" in fmu.variables) == ("threshold" in parameters)


def test_a_branch_chosen_through_a_final_parameter_follows_its_source(here):
    text = """model M parameter Real k = 2; final parameter Real twice = 2*k; output Real y;
        equation if twice > 1 then y = 1; else y = 2; end if; end M;"""
    fmu, rest, _ = export_for(write("M.mo", text), None, [], {"k": 0})
    assert response(fmu, parameters=rest)["y"][0] == 2


def test_a_size_inside_a_component_exports_again(here):
    text = "model M model C parameter Integer n = 2; Real x[n] = ones(n); end C; C c; output Real y = sum(c.x); end M;"
    fmu, rest, _ = export_for(write("M.mo", text), None, [], {"c.n": 5})
    assert response(fmu, parameters=rest)["y"][0] == 5


def test_a_record_that_is_passed_whole_carries_a_new_value_with_it(here):
    text = """model M record R parameter Real a = 1; end R; model C parameter R data; Real x = data.a; end C;
        parameter R data(a=4); C c(data=data); output Real y = c.x; end M;"""
    fmu, rest, _ = export_for(write("M.mo", text), None, [], {"data.a": 6})
    assert response(fmu, parameters=rest)["y"][0] == 6


def test_a_parameter_without_a_value_may_get_one_from_outside(here):
    fmu, rest, _ = export_for(
        write("M.mo", "model M parameter Real k; output Real y = k; end M;"), None, [], {"k": 4}
    )
    assert response(fmu, parameters=rest)["y"][0] == 4


def test_an_fmu_keeps_working_when_it_is_moved(here):
    shutil.copy(build(HEATER), moved := write("a folder/é 100%.fmu", ""))
    assert response(moved)["temperature"][-1] == 20
