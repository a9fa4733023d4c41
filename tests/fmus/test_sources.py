"""FMUs that come with C sources and no binary for this machine. The right values are those of their own binaries."""

import pytest
from strict import XML, repacked
from third_party import openmodelica, reference_fmu

from plantloop import PlantError
from support import HEATER, build, cli, response

pytestmark = pytest.mark.usefixtures("here")


def without_binaries(files):
    return {name: data for name, data in files.items() if not name.startswith("binaries/")}


def for_another_cpu(files):
    return {
        name: data[:18] + b"\xf3\0" + data[20:] if name.endswith(".so") else data
        for name, data in files.items()
    }


@pytest.mark.parametrize(
    ("fmu", "change"),
    [
        (lambda: reference_fmu("fmi2--BouncingBall"), without_binaries),
        (lambda: reference_fmu("fmi2--VanDerPol"), for_another_cpu),
        (lambda: reference_fmu("fmi3--StateSpace"), without_binaries),
        pytest.param(lambda: build(HEATER, fmi=3), without_binaries, marks=pytest.mark.long),
        pytest.param(lambda: openmodelica("Mass_Damper"), without_binaries, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_it_is_compiled_and_runs_as_its_own_binary_does(fmu, change, interface):
    ours, theirs = (response(path, interface=interface) for path in (repacked("m.fmu", change, fmu()), fmu()))
    assert {name: pytest.approx(theirs[name], rel=1e-9) for name in theirs} == {
        name: list(ours[name]) for name in ours
    }


def test_sources_that_do_not_compile_are_shown_with_their_line():
    def broken(files):
        return without_binaries(files) | {"sources/model.c": b"\nint broken = ;"}

    done = cli("inspect", repacked("m.fmu", broken, reference_fmu("fmi2--Stair")))
    assert done.returncode == 3
    assert all(text in done.stderr for text in ("m.fmu: it has no binary for this platform", "model.c:2:"))


def test_a_source_outside_the_fmu_is_not_compiled():
    def reaching(files):
        return without_binaries(files) | {XML: files[XML].replace(b'"all.c"', b'"../../all.c"')}

    with pytest.raises(PlantError, match="not within its folder sources"):
        response(repacked("m.fmu", reaching, reference_fmu("fmi2--Stair")))
