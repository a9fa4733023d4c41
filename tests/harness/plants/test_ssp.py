"""SSP systems, of FMUs from our own Modelica. The right values are the systems' exact solutions."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop import InputError
from plantloop.harness import run
from support import build, cli, write

pytestmark = pytest.mark.usefixtures("here")
SSD = """<?xml version="1.0" encoding="UTF-8"?>
<ssd:SystemStructureDescription version="1.0" name="Test" xmlns:ssd="urn:d" xmlns:ssc="urn:c" xmlns:ssv="urn:v">
<ssd:System name="Whole">
{}
</ssd:System>
<ssd:Units>
<ssc:Unit name="K"><ssc:BaseUnit K="1"/></ssc:Unit>
<ssc:Unit name="degC"><ssc:BaseUnit K="1" offset="273.15"/></ssc:Unit>
<ssc:Unit name="m"><ssc:BaseUnit m="1"/></ssc:Unit>
</ssd:Units>{}
</ssd:SystemStructureDescription>"""


def connectors(u="", y="", more=""):
    sides = (("u", "input", u), ("y", "output", y))
    own = "".join(
        f'<ssd:Connector name="{n}" kind="{k}"><ssc:Real unit="{unit}"/></ssd:Connector>'
        for n, k, unit in sides
    )
    return f"<ssd:Connectors>{own}{more}</ssd:Connectors>"


def component(name, fmu, inside="", **keys):
    return f'<ssd:Component name="{name}" source="resources/{fmu}.fmu">{connectors(**keys)}{inside}</ssd:Component>'


def connection(start, end, inside="", more=""):
    ends = (("start", *start.rpartition(".")[::2]), ("end", *end.rpartition(".")[::2]))
    keys = " ".join(
        f'{side}Element="{part}" ' * bool(part) + f'{side}Connector="{name}"' for side, part, name in ends
    )
    return f"<ssd:Connection {keys} {more}>{inside}</ssd:Connection>"


def system(elements, connections=(), more=""):
    parts = f"<ssd:Elements>{''.join(elements)}</ssd:Elements>"
    return f"{more}{parts}\n<ssd:Connections>{''.join(connections)}</ssd:Connections>"


def parameter_set(values, unit=""):
    rows = "".join(
        f'<ssv:Parameter name="{n}"><ssv:Real value="{v}" unit="{unit}"/></ssv:Parameter>'
        for n, v in values.items()
    )
    return (
        f'<ssv:ParameterSet version="1.0" name="p"><ssv:Parameters>{rows}</ssv:Parameters></ssv:ParameterSet>'
    )


def bindings(*given, more="", unit=""):
    def one(values):
        if isinstance(values, str):
            return f'<ssd:ParameterBinding source="{values}" {more}/>'
        inline = f"<ssd:ParameterValues>{parameter_set(values, unit)}</ssd:ParameterValues>"
        return f"<ssd:ParameterBinding {more}>{inline}</ssd:ParameterBinding>"

    return f"<ssd:ParameterBindings>{''.join(map(one, given))}</ssd:ParameterBindings>"


@pytest.fixture(autouse=True)
def _fmus(here):
    Path("s/resources").mkdir(parents=True)
    gain = 'parameter Real k = 1, rest(unit="K") = 0; input Real u; output Real y = k*u + rest;'
    lag = "input Real u; output Real y(start=0, fixed=true); equation 10*der(y) = u - y;"
    for name, body in (("gain", gain), ("slow lag", lag)):
        shutil.copy(build(f"model M {body} end M;"), f"s/resources/{name}.fmu")


def packed(body, experiment=""):
    write("s/SystemStructure.ssd", SSD.format(body, experiment))
    return Path(shutil.make_archive("s", "zip", "s")).rename("s.ssp")


def ran(path, plant=None, **keys):
    basics = {"plant": {"ssp": path} | (plant or {}), "sample": 1, "duration": 10, "allow": "unchecked"}
    return run(basics | keys, in_process=True)


CHAIN = system(
    [
        component("The lag", "slow%20lag"),
        component("gain", "gain", bindings({"k": 5, "rest": 1}, "resources/p.ssv")),
    ],
    [connection("The lag.u", "gain.y", '<ssc:LinearTransformation factor="2" offset="-1"/>')],
)


@pytest.mark.parametrize("path", ["s.ssp", "s/SystemStructure.ssd", "s"])
def test_components_connections_and_parameters_give_the_exact_response(path):
    write("s/resources/p.ssv", parameter_set({"k": 3}))
    packed(CHAIN)
    for parameters, level in (({}, 7), ({"gain.k": 4}, 9)):
        result = ran(path, {"parameters": parameters}, signals={"gain.u": 1})
        assert (result.warnings, set(result.trace["The lag.u"]), len(result.fmus)) == ([], {level}, 2)
        assert_allclose(result.trace["The lag.y"], level * (1 - np.exp(-result.trace.time / 10)), rtol=1e-5)


def test_subsystems_and_the_connectors_of_the_whole_are_followed():
    parameter = '<ssd:Connector name="k" kind="parameter"><ssc:Real/></ssd:Connector>'
    inner = system(
        [component("a", "gain", bindings({"k": 100}), more=parameter), component("b", "gain", bindings({"k": 100}))],
        [connection("u", "a.u"), connection("u", "b.u", '<ssc:LinearTransformation factor="2"/>'),
         connection("k", "a.k"), connection("a.y", "y", '<ssc:LinearTransformation offset="1"/>')],
        connectors(more=parameter),
    )  # fmt: skip
    whole = system(
        [f'<ssd:System name="sub">{inner}</ssd:System>'],
        [connection("u", "sub.u"), connection("sub.y", "y", '<ssc:LinearTransformation factor="10"/>')],
        connectors() + bindings({"k": 3, "b.k": 5}, more='prefix="sub."'),
    )
    trace = ran(packed(whole), signals={"u": 2}).trace
    assert (trace["y"][-1], trace["sub.b.y"][-1]) == (70, 20)
    assert ran("s.ssp", signals={"sub.b.u": 1}).trace["sub.b.y"][-1] == 5


@pytest.mark.parametrize(("more", "expected"), [("", 20), ('suppressUnitConversion="true"', 293.15)])
def test_units_are_converted(more, expected):
    parts = [
        component("a", "gain", bindings({"rest": 20}, unit="degC"), y="K"),
        component("b", "gain", u="degC"),
    ]
    trace = ran(packed(system(parts, [connection("a.y", "b.u", more=more)]))).trace
    assert [trace["a.y"][-1], trace["b.y"][-1]] == pytest.approx([293.15, expected])


def test_a_loop_is_cut_with_a_warning_and_an_annotation_sets_the_step():
    parts = [component("a", "gain", bindings({"k": 0.5, "rest": 1, "nonesuch": 1})), component("b", "gain")]
    step = '<ssd:Annotations><Algorithm baseStepSize="0.5"/></ssd:Annotations>'
    step = f"<ssd:DefaultExperiment>{step}</ssd:DefaultExperiment>"
    result = ran(packed(system(parts, [connection("a.y", "b.u"), connection("b.y", "a.u")]), step))
    assert_allclose(result.trace["b.y"], 2 - 0.25**result.trace.time)
    assert result.warnings == [
        's.ssp/SystemStructure.ssd:4: the system has no parameter "a.nonesuch", so its value is not used',
        "the FMUs seem to form an algebraic loop, so a.u gets b.y one step late",
    ]
    (halved,) = ran("s.ssp", requirements=[{"signal": "b.y", "step_halving": 1}]).requirements
    assert halved.value == pytest.approx(0.25 - 0.25**2)


TWO = [component("a", "gain"), component("b", "gain")]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            system(TWO, [connection("a.y", "b.u", "<ssc:IntegerMappingTransformation/>")]),
            "5: .* IntegerMappingTransformation",
        ),
        (
            system([*TWO, '<ssd:SignalDictionaryReference name="d"/>']),
            "4: .* not support a SignalDictionaryReference",
        ),
        (
            system(['<ssd:Component name="c" source="x.ssp" type="application/x-ssp-package"/>']),
            "4: .*x-ssp-package",
        ),
        (
            system(
                TWO, more=bindings({}).replace("<ssd:ParameterV", "<ssd:ParameterMapping/><ssd:ParameterV", 1)
            ),
            "4: .*ParameterMapping",
        ),
        (system([component("a", "../../gain")]), "4: .*points outside the archive"),
        (system(['<ssd:Component name="c" source="file:///x.fmu"/>']), "4: .* not support the source"),
        (system([component("a", "lost")]), '4: there is no file "resources/lost.fmu" in the archive'),
        (system([TWO[0], TWO[0]]), '4: two elements are named "a"'),
        (system(TWO, [connection("a.y", "b.y")]), "5: a connection must lead from"),
        (system(TWO, [connection("a.y", "b.uu")]), '5: there is no connector "b.uu". Did you mean "b.u"'),
        (system(TWO, [connection("a.y", "b.u"), connection("b.y", "b.u")]), '5: "b.u" has a source already'),
        (system(TWO, [connection("a.y", "b.u")]).replace('"u"', '"v"'), '5: no input "b.v"'),
        (
            system(TWO, [connection("a.y", "b.u", '<ssc:LinearTransformation factor="1,5"/>')]),
            '5: .*a number, not "1,5"',
        ),
        (
            system(
                [component("a", "gain", y="m"), component("b", "gain", u="K")], [connection("a.y", "b.u")]
            ),
            "5: .*cannot be converted",
        ),
        (system([component("a", "gain", bindings({"y": 1}))]), '4: "y" cannot be set'),
        (system(TWO) + "<open>", r"\d+: this is not valid XML"),
        (system([]), "3: the system has no component"),
    ],
    ids=lambda text: text[:40],
)
def test_what_it_cannot_run_is_refused_by_name_and_line(body, message):
    with pytest.raises(InputError, match=f"plant.ssp: s.ssp/SystemStructure.ssd:{message}"):
        ran(packed(body))


@pytest.mark.parametrize(
    ("name", "size", "text", "message"),
    [
        ("../outside", 0, "", "points outside the archive"),
        ("big", 2**40, "", "beyond the limit of 4 GiB"),
        ("other.ssd", 0, "", "there is no SystemStructure.ssd"),
        ("SystemStructure.ssd", 0, '<!DOCTYPE a [<!ENTITY e SYSTEM "secret">]><a>&e;</a>', "has no DOCTYPE"),
        (
            "SystemStructure.ssd",
            0,
            SSD.format("", "").replace('"1.0" name', '"2.0" name'),
            "not support SSP 2.0",
        ),
        ("SystemStructure.ssd", 0, "", "not valid XML"),
    ],
    ids=range(6),
)
def test_an_archive_has_the_limits_of_an_fmu(name, size, text, message):
    with zipfile.ZipFile("bad.ssp", "w") as archive:
        archive.writestr(name, text)
        archive.getinfo(name).file_size += size
    with pytest.raises(InputError, match=message):
        ran("bad.ssp")


@pytest.mark.long
def test_inspect_and_init_take_one():
    write("s/resources/p.ssv", parameter_set({"k": 3}))
    shown = " ".join(cli("inspect", packed(CHAIN)).stdout.split())
    assert all(
        text in shown for text in ("gain s.ssp/resources/gain.fmu yes", "The lag.u 2 × gain.y -1", "gain.k 3")
    )
    assert cli("init", "s.ssp", "--dir", "suite").returncode == 0
    assert [outcome.passed for outcome in run("suite/whole.yaml").requirements] == [True, True, True]
