"""Lookup, modifiers and redeclaration, where flatteners go wrong. Each value is worked out by the language's rules."""

import numpy as np
import pytest

from plantloop import InputError, PlantError
from plantloop.fmus import export
from plantloop.fmus.archive import Fmu
from plantloop.fmus.exporter import libraries
from support import build, response, write

SHARED = """
connector Port Real T; flow Real Q; end Port;
model Leak parameter Real g = 1; Port p; equation p.Q = g*p.T; end Leak;
model Feed Port p(Q=-12); end Feed;
model Gain parameter Real k = 1, c = 0; Real y = k + c; end Gain;
record Pair parameter Real a = 1, b = 2*a; end Pair;
package Water
  constant Real cp = 4;
  replaceable record State Real T; end State;
  replaceable function h input Real T; output Real y; algorithm y := cp*T; end h;
  replaceable model Properties Real T = 2, u; equation u = h(T); end Properties;
end Water;
package Oil
  extends Water(cp=2);
  redeclare record extends State Real p; end State;
  redeclare function h input Real T; output Real y; algorithm y := cp*T^2; end h;
  redeclare model extends Properties(T=3) Real v = 10*u; end Properties;
end Oil;
model Vessel replaceable package Medium = Water; Real y = Medium.h(5); end Vessel;
"""
# The body of a model with a variable y, and its value at t = 1.
CASES = {
    "end in connect": ("Feed f; Leak l[3](g={1, 2, 3}); Real y = f.p.T; equation connect(f.p, l[end].p);", 4),
    "a parameter's element in connect": (
        "parameter Integer k[2] = {2, 1}; Feed f; Leak l[2](g={1, 6}); Real y = f.p.T;"
        " equation connect(f.p, l[k[1]].p);",
        2,
    ),
    "a Real condition around connect": (
        "parameter Real k = 2; Feed f; Leak a(g=3), b; Real y = f.p.T;"
        " equation if k > 1.5 then connect(f.p, a.p); else connect(f.p, b.p); end if;",
        4,
    ),
    "a component that is switched off": (
        "Feed f; Leak a(g=3), b if false; Real y = f.p.T; equation connect(f.p, a.p); connect(f.p, b.p);",
        4,
    ),
    "through an outside connector": (
        "model Box Port p; Leak a, b(g=2); equation connect(p, a.p); connect(p, b.p); end Box;"
        " Feed f; Box box; Real y = f.p.T + box.p.Q; equation connect(f.p, box.p);",
        16,
    ),
    "cardinality": (
        "model N Port p(T=1); Real n = cardinality(p); end N; N n; Leak a, b; Real y = n.n;"
        " equation connect(n.p, a.p); connect(n.p, b.p);",
        2,
    ),
    "a package for each component": ("Vessel a, b(redeclare package Medium = Oil); Real y = a.y + b.y;", 70),
    "a modified package": ("Vessel a(redeclare package Medium = Water(cp=7)); Real y = a.y + Water.cp;", 39),
    "redeclare extends": ("Oil.Properties o; Oil.State s(T=1, p=2); Real y = o.v + s.T + s.p;", 183),
    "after constrainedby": ("replaceable Gain a constrainedby Gain(k=2); Real y = a.y;", 2),
    "a constraint outlives a redeclaration": (
        "model H replaceable Gain g(c=100) constrainedby Gain(k=2); end H; H h(redeclare Gain g); Real y = h.g.y;",
        2,
    ),
    "so does a declaration without one": (
        "model H replaceable Gain g(c=100, k=3); end H; H h(redeclare Gain g(k=5)); Real y = h.g.y;",
        105,
    ),
    "a short redeclaration": (
        "model C replaceable model X = Gain; X x; end C; C c(redeclare model X = Gain(k=3)); Real y = c.x.y;",
        3,
    ),
    "a short class sees the names around it": (
        "parameter Real c = 5; model D = Gain(k=c); D d; Real y = d.y;",
        5,
    ),
    "a constant record": ("package M constant Pair p(a=9); end M; Real y = M.p.b;", 18),
    "a whole record beats inner fields": (
        "model C parameter Pair r(a=3); end C; C c(r=Pair(4)); Real y = c.r.a + c.r.b;",
        12,
    ),
    "an outer field beats a whole record": (
        "model C parameter Pair r = Pair(4); end C; C c(r(a=1)); Real y = c.r.a + c.r.b;",
        9,
    ),
    "two functions of one name": (
        "model A function f input Real u; output Real y = 2*u; end f; Real x = f(time); end A;"
        " model B function f input Real u; output Real y = 30*u; end f; Real x = f(time); end B;"
        " A a; B b; Real y = a.x + b.x;",
        32,
    ),
    "a function named like a built-in": (
        "function tanh input Real u; output Real y = 7*u; end tanh; Real y = tanh(time);",
        7,
    ),
    "an inherited name is the base's": (
        "package A constant Real k = 2; model D Real y = k*time; end D; end A; extends A.D; parameter Real k = 100;",
        2,
    ),
    "inherited twice": (
        "model A Real x; equation x = 3; end A; model B extends A; end B; extends A; extends B; Real y = x;",
        3,
    ),
    "an expression for an array of components": (
        "parameter Real w[3] = {1, 2, 3}; Gain g[3](k=2*w, c=linspace(0, 10, 3)); Real y = g.y*{1, 10, 100};",
        2 + 90 + 1600,
    ),
    "each at two depths": (
        "model C Gain g[2]; end C; C c[2](each g(k={1, 2})), d[2](g(each k=20));"
        " Real y = c[2].g[1].y + c[1].g[2].y + d[2].g[1].y;",
        23,
    ),
    "across an array of components": (
        "model C parameter Real k; Real x[2] = k*{1, 2}; end C; C c[2](k={1, 10}); Real y = c.x[2]*{1, 1};",
        22,
    ),
    "subscripts that are not linear": (
        "Real x[3], y = x*{1, 10, 100}; equation for i in {3, 1, 2} loop x[mod(i, 3) + 1] = sum(1:i); end for;",
        6 + 10 + 300,
    ),
    "Boolean and enumeration sizes": (
        "type E = enumeration(a, b); Real x[E] = {1, 2}, z[Boolean] = {10, 20}; Real y = x[E.b] + z[false];",
        12,
    ),
    "an outer with no inner": (
        "model W parameter Real g = 9; end W; model B outer W w; Real x = w.g; end B; B b; Real y = b.x;",
        9,
    ),
    "break": (
        "function f input Real x; output Real y = 0; algorithm"
        " for i in 1:5 loop if i > x then break; end if; y := y + i; end for; end f; Real y = f(3.5*time);",
        6,
    ),
    "two early returns": (
        "function f input Real x; output Real y; algorithm if x < 0 then y := 1; return; end if;"
        " if x < 2 then y := 2; return; end if; y := 3; end f; Real y = f(time);",
        2,
    ),
    "a search from a variable's position": (
        "function f input Real x, v[:]; input Integer from; output Integer i = from; algorithm"
        " while i < size(v, 1) and v[i] < x loop i := i + 1; end while; end f;"
        " Real y = f(time, {0, 0.2, 0.9, 5, 6}, 1 + integer(time));",
        4,
    ),
    "named arguments and several outputs": (
        "function g input Real a, b; output Real c = a, d = b; end g;"
        " function f input Real x; output Real y; protected Real z; algorithm (, y) := g(b=5*x, a=x); end f;"
        " Real y = f(time);",
        5,
    ),
    "arrays of records in a function": (
        "record R Real a; Real b[2]; end R; function f input Real x; output Real y; protected R r[2], s; algorithm"
        " r[1] := R(x, {2, 3}); s := r[1]; s.b[2] := 30; r[2] := s; y := r[2].b[2] + r[1].b[2] + r[2].a; end f;"
        " Real y = f(time);",
        34,
    ),
    "a function as an argument": (
        "partial function F input Real u; output Real y; end F;"
        " function line extends F; input Real k; algorithm y := k*u;"
        " end line; function twice input F f; input Real x; output Real y = f(f(x)); end twice;"
        " Real y = twice(function line(k=3), time);",
        9,
    ),
    "a function of the C library": (
        'function f input Real a, b; output Real y; external "C" y = atan2(b, a); end f; Real y = f(time, 0);',
        0,
    ),
    "der of an expression": ("Real y(start=1, fixed=true); equation der(y*y) = 3;", 2),
    "an algorithm section": (
        "Real y, x[3]; algorithm y := time; for i in 1:3 loop x[i] := y; y := 2*y; end for; y := y + x[2];",
        10,
    ),
    "branches in another order": (
        "Boolean b; Real y; equation if time > 0.5 then b = true; y = 4; else y = 0; b = false; end if;",
        4,
    ),
    "an unused member of a bus": (
        "expandable connector Bus Real used, idle; end Bus; connector O = output Real; Bus bus; O o = 3;"
        " Real y = bus.used; equation connect(o, bus.used);",
        3,
    ),
    "actualStream of an element": (
        "connector S Real p; flow Real m; stream Real h[2]; end S; model A S s(m=-1, h={1, 2}); end A;"
        " model B S s(p=1, h={0, 0}); Real y = actualStream(s.h[2]); end B; A a; B b; Real y = b.y;"
        " equation connect(a.s, b.s);",
        2,
    ),
}


def every_case(cases):
    parts = (f"model C{i} {body} end C{i}; C{i} c{i};" for i, (body, _) in enumerate(cases.values()))
    return f"model M {SHARED} {' '.join(parts)} end M;"


def ends(cases, **options):
    trace = response(build(every_case(cases), **options), [f"c{i}.y" for i in range(len(cases))])
    return {name: trace[f"c{i}.y"][-1] for i, name in enumerate(cases)}


def test_each_construct_has_the_value_that_the_language_gives_it():
    assert ends(CASES, compiler="builtin") == pytest.approx(
        {name: y for name, (_, y) in CASES.items()}, rel=1e-5
    )


@pytest.mark.omc
def test_openmodelica_gives_them_the_same_values():
    """But it takes cardinality() only in a condition, doubles what is inherited twice, and lets a whole record win."""
    apart = ("cardinality", "inherited twice", "an outer field beats a whole record")
    cases = {name: case for name, case in CASES.items() if name not in apart}
    assert ends(cases, compiler="openmodelica") == pytest.approx(
        {name: y for name, (_, y) in cases.items()}, rel=1e-5
    )


def test_an_assert_in_a_branch_holds_only_there():
    fmu = build(
        'model M Real y; equation if time > 0.5 then y = 1; assert(time < 0, "late"); else y = 0; end if; end M;'
    )
    assert response(fmu, ["y"], duration=0.4)["y"][-1] == 0
    with pytest.raises(PlantError, match=r"t = 0\.5 s: assert failed: M.mo:1: late"):
        response(fmu, ["y"])


def test_a_models_own_variables_come_before_those_that_it_inherits():
    """Programs give a plant its inputs by position."""
    text = """model M model A input Real a; end A; model B extends A; input Real b; end B;
        extends B; input Real c; end M;"""
    assert [variable.name for variable in Fmu(build(text)).having("input")] == ["c", "b", "a"]


def test_only_the_files_that_the_model_uses_are_parsed(here, monkeypatch):
    write("lib/Big/package.mo", "package Big end Big;")
    write("lib/Big/Used.mo", f"within Big; model Used Real y = {np.random.default_rng().random()}; end Used;")
    write("lib/Big/Unused.mo", "within Big; model Unused this is not Modelica")
    parsed, parse = [], libraries.parse
    monkeypatch.setattr(libraries, "parse", lambda shown, text: parsed.append(shown) or parse(shown, text))
    export(write("M.mo", "model M Big.Used used; end M;"), libraries=["lib"])
    assert set(parsed) == {"M.mo", "lib/Big/package.mo", "lib/Big/Used.mo"}


def test_libraries_are_found_in_order_and_by_version(here, monkeypatch):
    def k(uses="", **options):
        model = write("M.mo", f"model M output Real y = Lib.k; {uses} end M;")
        return response(export(model, compiler="builtin", **options))["y"][0]

    monkeypatch.setenv("HOME", str(here.absolute()))
    monkeypatch.delenv("MODELICAPATH", raising=False)
    with pytest.raises(InputError, match='no variable "Lib"'):
        k()
    for folder, value in {
        ".openmodelica/libraries/Lib 3.2.3": 1,
        ".openmodelica/libraries/Lib 4.0.0+maint.om": 2,
        "path/Lib": 3,
        "own/Lib": 4,
    }.items():
        write(f"{folder}/package.mo", f"package Lib constant Real k = {value}; end Lib;")
    assert (k(), k('annotation(uses(Lib(version="3.2.1")));')) == (2, 1)
    monkeypatch.setenv("MODELICAPATH", "missing:path")
    assert (k(), k(libraries=["own"])) == (3, 4)


def test_a_library_finds_those_that_it_uses_beside_it(here):
    write(
        "all/Top/package.mo",
        'package Top constant Real k = Base.k; annotation(uses(Base(version="1"))); end Top;',
    )
    write("all/Base.mo", "package Base constant Real k = 7; end Base;")
    assert (
        response(export(write("M.mo", "model M output Real y = Top.k; end M;"), libraries=["all/Top"]))["y"][
            0
        ]
        == 7
    )
