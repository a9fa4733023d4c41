"""A first course's models, and plants built from a library. The values are exact, or SciPy's to 1e-12."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from plantloop.fmus import export
from support import MODELS, response

RIGHT = {
    "Textbook.Ball": (2, {"h": 0.260742}),
    "Textbook.Thermostat": (300, {"T": 19.37413}),
    "Textbook.Pwm": (100, {"T": 51.53496}),
    "Textbook.Stages": (4, {"h": 0.735759}),
    "Textbook.Transport": (5, {"y": 0.776870}),
    "Textbook.Geared": (5, {"wa": 8.241999}),
    "Textbook.Pendulum": (3, {"x": 0.831423, "y": 0.555639}),
    "Plants.Motor": (0.5, {"speed": 110.9251}),
    "Plants.Room": (7200, {"temperature": 291.6942}),
}
COMPILERS = ["builtin", pytest.param("openmodelica", marks=pytest.mark.omc)]
INTERFACES = ["co-simulation", "model-exchange"]


def exported(model, **options):
    return export(
        MODELS / f"{model.partition('.')[0]}.mo", model=model, libraries=[MODELS / "Parts"], **options
    )


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("model", RIGHT)
def test_it_has_its_right_value_at_a_fine_and_at_a_coarse_sample_time(model, fmi, compiler):
    fmu, (end, right) = exported(model, fmi=fmi, compiler=compiler), RIGHT[model]
    for interface in INTERFACES:
        for samples in (1, 3, 200):
            trace = response(fmu, sample=end / samples, duration=end, interface=interface)
            assert {name: trace[name][-1] for name in right} == pytest.approx(right, abs=1e-4), (
                interface,
                samples,
            )


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("interface", INTERFACES)
def test_a_brake_holds_slips_and_holds_again(interface, compiler):
    trace = response(
        exported("Plants.Braked", compiler=compiler), sample=0.7, duration=7, interface=interface
    )
    t = trace.time
    assert_allclose(
        trace["speed"], np.where(t < 3, np.maximum(t - 1, 0) ** 2 / 2, np.maximum(5 - t, 0)), atol=1e-6
    )


@pytest.mark.parametrize("compiler", COMPILERS)
@pytest.mark.parametrize("interface", INTERFACES)
def test_an_ideal_diode_conducts_at_every_peak(interface, compiler):
    trace = response(
        exported("Plants.PeakHolder", compiler=compiler), sample=1, duration=3, interface=interface
    )
    fine = np.linspace(0, 3, 300_001)
    assert_allclose(trace["held"], np.maximum.accumulate(fine * np.sin(10 * fine))[::100_000], atol=1e-4)
