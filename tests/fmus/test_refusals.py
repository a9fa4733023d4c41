"""What the exporter cannot compile is refused by name and place. In each model, `//!` marks the line at fault."""

import pytest

from plantloop import InputError
from plantloop.fmus import export
from support import write

PARTS = "connector P Real T; flow Real Q; end P; model L P p; equation p.Q = p.T; end L; L a, l[3];\n"
LAG = "model A parameter Real k = 1; Real y = k; end A;\n"
MODELS = {
    "subscript 4 is outside 1:3": PARTS
    + "equation for i in 1:3 loop\nconnect(l[i].p, l[i + 1].p); //!\nend for;",
    "sizes [] and [3] cannot be connected": PARTS + "equation\nconnect(a.p, l.p); //!",
    "is not a connector": PARTS + "equation\nconnect(a, l[1]); //!",
    "do not hold the same variables": PARTS
    + "connector Q Real v; flow Real i; end Q; Q q; equation\nconnect(a.p, q); //!",
    "cannot depend on a variable": PARTS + "equation\nif time > 1 then connect(a.p, l[1].p); end if; //!",
    "3 values cannot modify an array of 2": LAG + "A a[2](k={1, 2, 3}); //!",
    "k is final": LAG + "model B A a(final k=2); end B;\nB b(a(k=3)); //!",
    "switched off by its condition": LAG + "A a if false;\nReal z = a.y; //!",
    "k is given two values": LAG + "A a(k=2, k=3); //!",
    "a modifier of it would have no effect": LAG + "inner A a; model B\nouter A a(k=2); //!\nend B; B b;",
    "n is Integer, so it cannot be given a value that is Real": "Real y = n;\nparameter Integer n = 7/2; //!",
    "the left side is Integer": "Integer n; equation\nn = 0.5*time; //!",
    "a condition is Boolean": "Real y; equation\ny = if time then 1 else 2; //!",
    "cannot depend on the variable x": "Real x = time;\nparameter Real k = 2*x; //!",
    "as its stateSelect demands": "Real y = der(x);\nReal x(stateSelect=StateSelect.always) = time; //!",
    "is declared twice": "Real x = 1;\nReal x = 2; //!",
    "is also inherited, in another form": LAG + "extends A;\nparameter Real k = 2; //!",
    "extends itself": "Real y = 1;\nmodel A extends A; end A; A a; //!",
    "holds itself": "Real y = 1;\nmodel A A a; end A; A a; //!",
    "is a partial class": "partial model A Real y; end A;\nA a; //!",
    "is not a constant": LAG + "Real z = A.k; //!",
    "gives no value for b": "function f input Real a, b; output Real y = a + b; end f;\nReal y = f(1); //!",
    'no input "c"': "function f input Real a = 1; output Real y = a; end f;\nReal y = f(c=1); //!",
    "a varying value for the input u": "Real y = u;\ninput Real u = time; //!",
    "pre() of it is allowed only inside a when": "Real x = time; Real y;\nequation\ny = pre(x); //!",
    "must define the same variables": "discrete Real a, b; equation\n"
    "when time > 1 then a = 1; elsewhen time > 2 then b = 1; end when; //!",
    "the left side must be one variable": "Real a; equation when time > 1 then\n2*a = 1; //!\nend when;",
    "reinit() takes a state": "Real x; equation der(x) = 1;\nreinit(x, 0); //!",
    "needs its greatest value": "Real x = time;\nReal y = delay(x, x); //!",
    "the derivative of a delay": "Real x, v = der(x); equation\nx = delay(sin(time), 1); //!",
    '"external"': 'function f input Real x; output Real y; external "C"; end f;\nReal y = f(time); //!',
    "a loop whose end depends on a variable": "function f input Real x; output Real y = x; algorithm\n"
    "while y > 1 loop y := y/2; end while; //!\nend f; Real y = f(time);",
    "operator record": "operator record C Real re; end C;\nC c(re=1); //!",
    "overconstrained": PARTS + "equation\nConnections.root(a.p); //!",
    'undeclared member "speed"': "expandable connector Bus end Bus; connector O = output Real; Bus bus; O o = 1;"
    " equation\nconnect(o, bus.speed); //!",
    "sample() with a clock": "Real x = time;\nReal y = sample(x); //!",
    "3 equations for 2 unknowns": "Real a, b;\nequation\na = 1;\nb = 2;\na + b = 3; //!",
    "No equation is left to determine b": "Real a;\nReal b; //!\nequation\na = 1;",
    "structurally singular": "Real a, b;\nequation\na = 1;\na = time; //!",
    "too many initial conditions": "Real x(start=1, fixed=true); //!\ninitial equation\nx = 2;\nequation\nder(x) = 1;",
    "no initial equation is left to determine k": "Real x = k;\nparameter Real k(fixed=false); //!",
    "the parameter k has no value": "Real x = k;\nparameter Real k; //!",
    "der() of an input": "input Real u;\nReal y = der(u); //!",
    "ties x to the input u": "input Real u; Real x, v = der(x); equation\nx = u; //!",
    'Did you mean "volume"': "model B parameter Real volume = 1; end B;\nextends B(volum=2); //!",
    'Did you mean "start"': "model B Real x = 1; end B;\nB b(x(strat=2)); //!",
    "nothere": "Real y;\nequation\ny = nothere; //!",
    "Nothing": "Real y = 1;\nNothing part; //!",
    "Standard Library is not included": "Real y = 1;\nModelica.Blocks.Sources.Step step; //!",
    "unexpected": "Real y;\nequation\ny = = 1; //!",
    "text with no end": 'Real y = 1\n"what; //!',
}


@pytest.mark.parametrize("cause", MODELS)
def test_a_model_beyond_the_exporter_is_refused_by_name_and_place(here, capfd, cause):
    text = f"model M {MODELS[cause]}\nend M;"
    line = text[: text.index("//!")].count("\n") + 1
    with pytest.raises(InputError) as caught:
        export(write("M.mo", text), "M.fmu", compiler="builtin")
    assert str(caught.value).startswith(f"M.mo:{line}: ")
    assert cause in str(caught.value)
    assert not (here / "M.fmu").exists()
    assert capfd.readouterr().err == ""


def test_a_fault_in_a_library_is_placed_in_the_library(here):
    write("lib/Parts.mo", "package Parts\nmodel Late\nReal y = dellay(time, 1);\nend Late;\nend Parts;")
    with pytest.raises(InputError, match=r'^lib/Parts.mo:3: no function "dellay"'):
        export(write("M.mo", "model M Parts.Late late; end M;"), libraries=["lib"])


def test_an_unused_class_may_hold_anything(here):
    text = """package P model A Real y = 1; end A;
        model B Nothing y; equation Connections.root(y); end B; end P;"""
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
