"""The Standard Library's tables, through blocks of our own that call the same functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator, RegularGridInterpolator
from scipy.io import savemat

from plantloop import InputError, PlantError
from plantloop.fmus import FmuModel, export
from support import MODELS, response, write

both = pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
X, Y = np.array([0, 1, 1.5, 3, 4, 6]), np.array([0, 2, 3, 3.5, 1, 0.5])
TABLE = "table=[" + "; ".join(f"{x}, {y}" for x, y in zip(X, Y, strict=True)) + "]"


def built(body, **options):
    return export(
        write("M.mo", f"model M import Parts.Tables.*;\n{body} end M;"),
        libraries=[MODELS / "Parts"],
        **options,
    )


@pytest.mark.parametrize("compiler", ["builtin", pytest.param("openmodelica", marks=pytest.mark.omc)])
def test_each_smoothness_and_extrapolation_agrees_with_scipy(here, compiler):
    kinds = ["linear", "constantSegments", "akima", "modifiedAkima", "fritschButland", "steffen"]
    body = "".join(f"Curve {kind}({TABLE}, smoothness=Smoothness.{kind}, u=time - 2);" for kind in kinds)
    body += "".join(
        f"Curve {way}({TABLE}, extrapolation=Extrapolation.{way}, u=time - 2);"
        for way in ("hold", "periodic")
    )
    trace = response(
        built(body, compiler=compiler),
        [f"{kind}.y" for kind in (*kinds, "hold", "periodic")],
        sample=0.13,
        duration=13,
    )
    u = trace.time - 2
    inside, inner = (u >= 0) & (u <= 6), (u >= 1) & (u <= 4)
    assert_allclose(trace["hold.y"], np.interp(u, X, Y), atol=1e-12)
    assert_allclose(trace["periodic.y"], np.interp(u % 6, X, Y), atol=1e-12)
    assert_allclose(trace["linear.y"], np.interp(u, [-10, *X, 16], [-20, *Y, -2]), atol=1e-12)
    assert_allclose(trace["constantSegments.y"][inside], Y[np.searchsorted(X, u[inside], "right") - 1])
    assert_allclose(trace["akima.y"][inside], Akima1DInterpolator(X, Y)(u[inside]), atol=1e-12)
    assert_allclose(
        trace["modifiedAkima.y"][inside], Akima1DInterpolator(X, Y, method="makima")(u[inside]), atol=1e-12
    )
    assert_allclose(trace["fritschButland.y"][inner], PchipInterpolator(X, Y)(u[inner]), atol=1e-12)
    rising, falling = trace["steffen.y"][inside & (u < 3)], trace["steffen.y"][inside & (u > 3)]
    assert (np.diff(rising) >= 0).all() and (np.diff(falling) <= 0).all() and rising.max() <= 3.5  # noqa: PT018


def test_a_table_of_two_inputs_is_bilinear_and_has_its_slopes(here):
    body = (
        "input Real a, b; output Real y = m.y; Map m(table=[0, 1, 2, 4; 0, 1, 3, 2; 5, 0, 7, 9], u1=a, u2=b);"
    )
    peer = RegularGridInterpolator(
        ([0, 5], [1, 2, 4]), [[1, 3, 2], [0, 7, 9]], bounds_error=False, fill_value=None
    )
    with FmuModel(built(body)) as model:
        for point in np.random.default_rng(0).uniform(-2, 7, (30, 2)):
            linear, (here_, *moved) = model.linearize(0, [], point), peer(point + 1e-6 * np.eye(3, 2, -1))
            assert_allclose([*linear.y0, *linear.d[0]], [here_, *(np.array(moved) - here_) / 1e-6], atol=1e-6)


@both
@pytest.mark.parametrize("sample", [0.5, 30])
def test_no_row_of_a_table_in_time_is_stepped_over(here, interface, sample):
    spike = "table=[0, 0; 3, 0; 3.001, 1000; 3.002, 0; 4, 0"
    body = f"""Schedule a({spike}; 4, 500; 4.002, 500; 4.002, 0; 7, 0],
        extrapolation=Extrapolation.periodic, startTime=2);
        Curve b({spike}], u=time); output Real x, z; equation der(x) = a.y; der(z) = b.y;"""
    trace = response(built(body), sample=sample, duration=30, interface=interface)
    assert (trace["x"][-1], trace["z"][-1]) == pytest.approx((8, 1), rel=1e-5)


def test_a_jump_at_a_sample_time_is_seen_at_that_sample(here):
    rows = "; ".join(f"{k / 10}, {k}" for k in range(40))
    fmu = built(f"Schedule s(table=[{rows}], smoothness=Smoothness.constantSegments);")
    assert list(response(fmu, ["s.y"], duration=3)["s.y"]) == list(range(31))


def test_with_no_extrapolation_the_end_of_a_table_is_an_error(here):
    fmu = built(f"Curve c({TABLE}, extrapolation=Extrapolation.none, u=time);")
    with pytest.raises(PlantError, match="the table has no value at 6, outside 0 to 6"):
        response(fmu, ["c.y"], duration=7)


FROM_FILE = 'Schedule s(tableName="feed", fileName="%s", nHeaderLines=1); output Real y = s.y;'


def test_a_file_is_built_in_and_a_change_in_it_builds_again(here):
    for name in ("t.txt", "t.csv", "t.mat"):
        for top in (10, 20, 10):
            write("t.txt", f"#1\ndouble other(1,1)\n5\nfloat feed(2,2) # rows\n0, 0; 2\n  {top}\n")
            write("t.csv", f"time,feed\n0,0\n2,{top}\n")
            savemat("t.mat", {"feed": [[0, 0], [2, top]]})
            fmu = built(FROM_FILE % name)
            (here / name).unlink()
            assert response(fmu)["y"][-1] == top / 2
    with pytest.raises(InputError, match=r"^t\.mat: cannot read it"):
        built(FROM_FILE % "t.mat")


def test_a_year_of_hourly_rows_is_no_burden(here):
    hours = np.arange(8760.0)
    np.savetxt("t.csv", np.transpose([hours, np.sin(hours)]), delimiter=",", header="t,y")
    trace = response(built(FROM_FILE % "t.csv"), sample=87.5, duration=8750)
    assert_allclose(trace["y"], np.interp(trace.time, hours, np.sin(hours)), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.txt", "double feed(1,2)\n0 1", r"t\.txt:1: .*must begin with #1"),
        ("t.txt", "#1\ndouble fead(1,2)\n0 1", r't\.txt: no table "feed". Did you mean "fead"'),
        ("t.txt", "#1\ndouble feed(2,2)\n0 1\n2", r"t\.txt:2: feed has 3 numbers, not 2 rows of 2"),
        ("t.csv", "t,y\n0,1\n1,nan", r't\.csv:3: "nan" is not a number'),
        ("t.csv", "t,y\n0,1\n1,2,5", r"t\.csv:3: this row has 3 values"),
        ("t.csv", "t,y\n", r"t\.csv: it holds no numbers"),
        ("t.csv", "t,y\n1,1\n0,2", "must rise, but 0 comes after 1"),
        ("t.csv", "t\n0\n1", "has no column 2"),
        ("t.mat", "not MATLAB", r"t\.mat: it is not a MATLAB file"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(here, name, text, message):
    write(name, text)
    with pytest.raises(InputError, match=message):
        built(FROM_FILE % name, compiler="builtin")
