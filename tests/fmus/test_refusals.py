"""What the exporter cannot compile is refused by name and place. In each model, `//!` marks the line at fault."""

import pytest

from plantloop import InputError
from plantloop.fmus import export
from support import write

PARTS = "connector P Real T; flow Real Q; end P; model L P p; equation p.Q = p.T; end L; L a, l[3];\n"
MEDIA = """package A replaceable function h input Real T; output Real y; algorithm y := T; end h; end A;
package B extends A; redeclare function h input Real T; output Real y; algorithm y := 2*T; end h; end B;
model C replaceable package Medium = A; Real y = Medium.h(time); end C;
"""
LAG = "model A parameter Real k = 1; Real y = k; end A;\n"
MODELS = {
    "subscript in connect": PARTS + "equation\nconnect(a.p, l[end].p); //!",
    "kind of subscript": PARTS + "parameter Integer k[2] = {3, 1}; equation\nconnect(a.p, l[k[1]].p); //!",
    "subscript 4 is outside 1:3": PARTS
    + "equation for i in 1:3 loop\nconnect(l[i].p, l[i + 1].p); //!\nend for;",
    "condition around connect": PARTS + "parameter Real k = 2; equation if k > 1.5 then\n"
    "connect(a.p, l[1].p); //!\nelse connect(a.p, l[2].p); end if;",
    "functions of the package Medium": MEDIA
    + "model H C a;\nC b(redeclare package Medium = B); //!\nend H; H h;",
    "after constrainedby": LAG + "replaceable A a constrainedby A(k=2); //!",
    "short definition of the model X": LAG + "model C replaceable model X = A; X x; end C;\n"
    "C c(redeclare model X = A(k=3)); //!",
    "constant record copper": "record R parameter Real rho = 1; end R;\n"
    "package Metals constant R copper(rho=9); end Metals; //!\nReal y = Metals.copper.rho;",
    "the record r a whole value": "record R parameter Real a = 1; end R; model C parameter R r(a=3); end C;\n"
    "C c(r=R(4)); //!",
    "two different functions as f()": "".join(
        f"model {name} function f input Real u; output Real y; algorithm y := {k}*u; end f;\n"
        f"Real x = f(time); end {name};"
        for k, name in enumerate("AB")
    )
    + " A a; B b; //!",
    "your own named tanh": "function tanh input Real u; output Real y; algorithm y := u; end tanh;\n"
    "Real x = tanh(time); //!",
    "both the package A and B": "package A constant Real k = 2; end A;\npackage B extends A(k=5); end B; //!\n"
    "Real y = A.k + B.k;",
    "not a plain value": LAG + "parameter Real b = 5;\nmodel D = A(k=b); //!\nD d;",
    'the name "k", which Heir': "package A constant Real k = 2; model D Real x; equation\nx = k*time; //!\n"
    "end D; end A; model Heir extends A.D; parameter Real k = 100; end Heir; Heir heir;",
    "a varying value for the input u": "Real y = u;\ninput Real u = time; //!",
    '"when"': "discrete Real y(start=0, fixed=true);\nequation\nwhen time > 1 then //!\ny = 1; end when;",
    "delay()": "Real y;\nequation\ny = delay(time, 1); //!",
    "sample()": "Boolean y;\nequation\ny = sample(0, 1); //!",
    "pre()": "Real x = time; Real y;\nequation\ny = pre(x); //!",
    "initial()": "Real y;\nequation\ny = if initial() then 1 else 2; //!",
    "terminate()": 'Real y = time;\nequation\nterminate("done"); //!',
    '"algorithm"': "Real y;\nalgorithm\ny := time; //!",
    '"external"': 'function f input Real x; output Real y; external "C" y = sin(x); end f; Real y = f(time); //!',
    '"break"': "function f input Real x; output Real y; algorithm y := 0;\n"
    "for i in 1:3 loop if x > i then break; end if; y := i; end for; //!\nend f; Real y = f(time);",
    "higher index": "Real a, b, q;\nequation\nder(a) = -q;\nder(b) = q;\na = b; //!",
    "3 equations for 2 unknowns": "Real a, b;\nequation\na = 1;\nb = 2;\na + b = 3; //!",
    "No equation is left to determine b": "Real a;\nReal b; //!\nequation\na = 1;",
    "structurally singular": "Real a, b;\nequation\na = 1;\na = time; //!",
    "too many initial conditions": "Real x(start=1, fixed=true); //!\ninitial equation\nx = 2;\nequation\nder(x) = 1;",
    "no initial equation is left to determine k": "Real x = k;\nparameter Real k(fixed=false); //!",
    "the parameter k has no value": "Real x = k;\nparameter Real k; //!",
    "an assert inside an if-equation": "Real y;\nequation\nif time > 1 then y = 1;\n"
    'assert(y < 0, "no"); //!\nelse y = 0; end if;',
    "der(x*x)": "Real x(start=1);\nequation\nder(x*x) = 1; //!",
    "der() of an input": "//!\ninput Real u; Real y = der(u);",
    "a named argument": "function g input Real a; input Real b; output Real c; output Real d;"
    " algorithm c := a; d := b; end g;\n"
    "function f input Real x; output Real y; protected Real z; algorithm\n"
    "(y, z) := g(b=1, a=x); //!\nend f; Real y = f(time);",
    "across an array of components": "model C Real x[2] = {1, 2}; end C; C c[2];\n"
    "Real y[2];\nequation\ny = c.x[1]; //!",
    'Did you mean "volume"': "model B parameter Real volume = 1; end B;\nextends B(volum=2); //!",
    'Did you mean "start"': "model B Real x = 1; end B;\nB b(x(strat=2)); //!",
    "nothere": "Real y;\nequation\ny = nothere; //!",
    "Nothing": "Real y = 1;\nNothing part; //!",
    "unexpected": "Real y;\nequation\ny = = 1; //!",
}


@pytest.mark.parametrize("cause", MODELS)
def test_a_model_beyond_the_exporter_is_refused_by_name_and_place(here, capfd, cause):
    text = f"model M {MODELS[cause]}\nend M;"
    line = text[: text.index("//!")].count("\n") + 1
    with pytest.raises(InputError) as caught:
        export(write("M.mo", text), "M.fmu")
    assert str(caught.value).startswith(f"M.mo:{line}: ")
    assert cause in str(caught.value)
    assert not (here / "M.fmu").exists()
    assert capfd.readouterr().err == ""


def test_a_fault_in_a_library_is_placed_in_the_library(here):
    write("lib/Parts.mo", "package Parts\nmodel Late\nReal y = delay(time, 1);\nend Late;\nend Parts;")
    with pytest.raises(InputError, match=r"^lib/Parts.mo:3: delay\(\)"):
        export(write("M.mo", "model M Parts.Late late; end M;"), libraries=["lib"])


def test_an_unused_class_may_hold_anything(here):
    text = """package P model A Real y = 1; end A;
        model B Real y; equation when time > 1 then y = 1; end when; end B; end P;"""
    assert export(write("P.mo", text), model="A").is_file()


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        ("package P model A end A; model B end B; end P;", None, "several models.*P.A, P.B"),
        ("package P model Tank end Tank; end P;", "P.Tnak", 'Did you mean "P.Tank"'),
        ("package P partial model A end A; end P;", "P.A", "P.A is a partial model"),
        ("", None, "holds no Modelica model"),
    ],
)
def test_the_model_must_be_one_that_is_there(here, text, model, message):
    with pytest.raises(InputError, match=f"^P.mo.*{message}"):
        export(write("P.mo", text), model=model)
