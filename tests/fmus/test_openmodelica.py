"""OpenModelica as the second front end, and as the last resort."""

import json
import subprocess

import numpy as np
import pytest

from plantloop import InputError
from plantloop.fmus import export
from plantloop.fmus.archive import Fmu
from plantloop.fmus.comparing import compare
from plantloop.fmus.exporter.openmodelica import program
from plantloop.fmus.exporting import export_for
from plantloop.modelica import LIBRARY
from support import HEATER, build, cli, response, shipped_fmu, write

omc = pytest.mark.omc
PLANTS = [path.stem for path in sorted((LIBRARY / "Plants").glob("*.mo")) if path.stem != "package"]
OPERATORS = """model M
  operator record Pair
    Real a, b;
    encapsulated operator function '+' import M.Pair; input Pair x, y; output Pair z;
    algorithm z := Pair(x.a + y.a, x.b + y.b); end '+';
  end Pair;
  Pair p = Pair(time, 1) + Pair(2, 3);
  output Real y = p.a*p.b;
end M;"""
EXTERNAL = """model M
  function cube input Real x; output Real y;
    external "C" annotation(Include="double cube(double x) { return x*x*x; }"); end cube;
  parameter Real k = 1;
  output Real y(start=0, fixed=true);
equation
  der(y) = 4*k*cube(time);
end M;"""
SCENARIO = (
    "format: 2\nplant: {modelica: M.mo%s}\nsample: 1\nduration: 2\nrequirements: [{signal: y, max: 100}]\n"
)


@pytest.fixture
def without_omc(monkeypatch):
    monkeypatch.setattr(program, "find", lambda: None)


def result_of(here, text, more=""):
    write("M.mo", text)
    done = cli("run", write("s.yaml", SCENARIO % more), "--out", "out")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(next(here.glob("out/**/result.json")).read_text())


def test_without_it_a_refusal_says_how_to_get_it(without_omc):
    with pytest.raises(
        InputError, match=r"M\.mo:7: the operator record .* not supported\. .*conda-forge omcompiler"
    ):
        build(OPERATORS)
    with pytest.raises(InputError, match=r"no omc is found.*OPENMODELICAHOME"):
        build(HEATER, compiler="openmodelica")
    with pytest.raises(InputError, match='no compiler "omc"'):
        build(HEATER, compiler="omc")


def test_the_result_and_the_fmu_say_that_the_built_in_front_end_built_it(here):
    assert result_of(here, "model M output Real y = time; end M;")["fmu_routes"] == {"M": "builtin"}
    assert Fmu(export("M.mo")).description.generationTool.endswith("with its built-in front end")


def test_it_is_found_under_its_home_and_a_broken_one_is_reported(here, monkeypatch):
    write("home/bin/omc", "#!/bin/sh\necho 'cannot load libomc' >&2\nexit 127\n").chmod(0o755)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("OPENMODELICAHOME", "home")
    with pytest.raises(RuntimeError, match="home/bin/omc failed with status 127: cannot load libomc"):
        build(HEATER, compiler="openmodelica")


@omc
def test_auto_turns_to_it_where_the_built_in_front_end_refuses(here):
    assert result_of(here, OPERATORS)["fmu_routes"] == {"M": "openmodelica"}
    fmu = Fmu(export("M.mo", fmi=3))
    assert f"OpenModelica {program.find().version} as its front end" in fmu.description.generationTool
    assert fmu.interface_for("auto") == "co-simulation"
    assert response(fmu)["y"][-1] == pytest.approx(12)


@omc
def test_its_own_fmu_is_the_last_resort_and_that_is_said(here):
    result = result_of(here, EXTERNAL, ", parameters: {k: 2}")
    assert result["fmu_routes"] == {"M": "openmodelica-fmu"}
    assert (
        'as Model Exchange, which is far slower, because the "external" function M.cube'
        in result["warnings"][0]
    )
    assert np.genfromtxt(next(here.glob("out/**/trace.csv")), delimiter=",", names=True)["y"][
        -1
    ] == pytest.approx(32)
    done = cli("export", "M.mo", "-o", "m.fmu")
    assert "built the FMU itself" in done.stdout + done.stderr
    assert list(Fmu("m.fmu").interfaces) == ["model-exchange"]
    with pytest.raises(InputError, match="only as FMI 2"):
        export("M.mo", fmi=3)
    with pytest.raises(InputError, match='"external" function'):
        export("M.mo", compiler="builtin")


@omc
def test_its_errors_and_our_asserts_have_file_and_line(here):
    write("my lib/Lib/package.mo", "package Lib end Lib;")
    write("my lib/Lib/Part.mo", "within Lib;\nmodel Part\n  Real y = nothere;\nend Part;")
    with pytest.raises(
        InputError, match=r"^my lib/Lib/Part\.mo:3: OpenModelica says: Variable nothere not found"
    ):
        export(write("M.mo", "model M Lib.Part part; end M;"), libraries=["my lib"], compiler="openmodelica")
    with pytest.raises(RuntimeError, match=r"M\.mo:9: the water boils"):
        response(build(HEATER, compiler="openmodelica"), signals={"power": 1e5}, duration=100)


@omc
def test_its_version_is_part_of_the_cache_key(monkeypatch):
    first = build(HEATER, compiler="openmodelica")
    monkeypatch.setattr(program.Omc, "version", "9.9.9")
    assert build(HEATER, compiler="openmodelica") != first


NAMES = r"""
model M
  type Law = enumeration(linear, square);
  record R Real a; Real b[2]; end R;
  connector C input Real u(start=3); output Real y; end C;
  model P parameter Real k = 1; Real x[2] = {k, 2*k}; end P;
  function f input R r; output Real y = r.a + sum(r.b); end f;
  parameter Integer n = 2;
  parameter Law law = Law.square;
  parameter Real gains[Law] = {1, 2}, k = 5;
  parameter String label = "it's \"[a]\"";
  P p[n](k=1:n);
  C c;
  input Real 'flow'(start=100);
  R r = R(time, {1, 2});
  Integer j = if time > 0.5 then 2 else 1;
  Real v[n];
  output Real y = f(r) + gains[law] + p[j].x[2] + v[n] + 'flow' + k + (if label == "" then 1000 else 0);
protected
  output Real hidden = 1;
equation
  c.y = 2*c.u;
algorithm
  for i in 1:n loop v[i] := 10*p[i].x[1]; end for;
end M;
"""


@omc
@pytest.mark.parametrize(
    ("parameters", "y"),
    [
        ({}, 135),
        ({"k": 6}, 136),
        ({"n": 3}, 145),
        ({"law": "linear"}, 134),
        ({"gains": [0, 4]}, 137),
        ({"label": ""}, 1135),
    ],
)
def test_names_and_parameters_are_as_with_the_built_in_front_end(here, parameters, y):
    for compiler in ("builtin", "openmodelica"):
        fmu, rest, _ = export_for(write("M.mo", NAMES), None, [], parameters, compiler)
        assert [[v.name for v in fmu.having(side)] for side in ("input", "output")] == [
            ["c.u", "flow"],
            ["c.y", "y"],
        ]
        assert response(fmu, parameters=rest)["y"][-1] == pytest.approx(y)


@omc
def test_a_setting_that_it_passes_over_is_refused():
    text = "model M record R Real a; end R; parameter R r = R(4); output Real y = r.a; end M;"
    with pytest.raises(InputError, match=r'does not let "r\.a" be set'):
        build(text, parameters={"r.a": 1.0}, compiler="openmodelica")


@omc
def test_check_compares_a_run_of_both(here):
    done = cli("export", write("Heater.mo", HEATER), "--check", "--duration", "100 s", "-o", "h.fmu")
    assert (done.returncode, (here / "h.fmu").exists()) == (0, True)
    assert "Both front ends agree on 7 variables" in done.stdout


def test_a_comparison_finds_a_gain_that_shows_only_once_an_input_moves():
    one, other = (Fmu(build(HEATER.replace("= power", f"= {gain}*power"))) for gain in (1, 1.1))
    assert compare(one, one, 100).agrees
    assert not compare(one, other, 100).agrees


def test_two_runs_that_fail_alike_do_not_count_as_agreeing():
    def with_itself(equation):
        fmu = Fmu(
            build(f"model M output Real x(start=0, fixed=true); equation der(x) = 1; {equation} end M;")
        )
        return compare(fmu, fmu, 1)

    assert not with_itself('assert(x < 0.5, "too far");').agrees
    assert with_itself('when x > 0.5 then terminate("done"); end when;').agrees


@omc
def test_the_shipped_library_is_valid_with_no_warnings(here):
    checks = "".join(f"checkModel(GasSeparation.Plants.{name}); getErrorString();\n" for name in PLANTS)
    script = write(
        "check.mos", f"loadFile({program.quoted(LIBRARY / 'package.mo')}); getErrorString();\n{checks}"
    )
    said = subprocess.run([program.find().path, script], capture_output=True, text=True, check=True).stdout
    assert said.count("completed successfully") == len(PLANTS)
    assert "Warning" not in said
    assert "Error" not in said


@omc
@pytest.mark.long
@pytest.mark.parametrize("name", PLANTS)
def test_every_shipped_plant_agrees_through_both_front_ends(name, caplog):
    one, other = (Fmu(shipped_fmu(name, compiler=compiler)) for compiler in ("builtin", "openmodelica"))
    found = compare(one, other, 20)
    assert (other.note.route, found.stopped, caplog.text) == ("openmodelica", "", "")
    assert found.compared > 0.9 * len(one.variables)
    assert found.agrees, found
