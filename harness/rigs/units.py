"""Whether a rig counts in the units of the plant that a scenario was written for."""

import logging
import os
import pickle
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from plantloop.contracts import Variable
from plantloop.errors import PlantloopError, listed
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.packing import unpacked
from plantloop.harness.scenario.simulated_plant import simulated

_log = logging.getLogger("plantloop")
_SPELLINGS = {
    "degC": ("°C", "celsius", "Celsius", "degreesC", "deg_C", "degc"),
    "degF": ("°F", "fahrenheit", "Fahrenheit", "degreesF", "deg_F", "degf"),
    "K": ("kelvin", "Kelvin"),
    "%": ("percent", "pct"),
    "1": ("-",),
    "deg": ("°", "degree", "degrees"),
    "l": ("L", "litre", "liter"),
    "ml": ("mL",),
    "s": ("sec",),
    "h": ("hr",),
    "W": ("watt", "Watt"),
    "V": ("volt", "Volt"),
    "SLPM": ("slpm", "slm", "SLM"),
}
_USUAL = {other: usual for usual, others in _SPELLINGS.items() for other in others}


def spelling(unit: str) -> str:
    """One for all the ways to write a unit, such as m3/s, m^3/s and m³/s. Prefixes keep their case."""
    plain = unicodedata.normalize("NFKC", unit).strip().replace("μ", "u").replace("^", "").replace("**", "")
    plain = re.sub(r"\s*/\s*", "/", re.sub(r"(deg|degrees|°) +(?=[CF]\b)", r"\1", plain))
    return "".join(_USUAL.get(part, part) for part in re.split(r"([./()])", re.sub(r"[ *·⋅]+", ".", plain)))


def units_in(source: PlantSource, names: Sequence[str]) -> dict[str, str]:
    """Of those signals that the plant has."""
    found = ((name, source.variable(name)) for name in names)
    return {name: variable.unit for name, variable in found if variable}


def compare(case: Case, plant: Mapping[str, str], rig: str, wired: Sequence[Variable]) -> None:
    pairs = {v.name: (plant[v.name], v.unit) for v in wired if v.name in plant}
    pairs = {name: units for name, units in pairs.items() if spelling(units[0]) != spelling(units[1])}
    if wrong := [
        f"{name} is in {own} here, but in {other}" for name, (own, other) in pairs.items() if own and other
    ]:
        raise case.where.at("plant" if case.spec.plant else "plants").error(
            f'{"; ".join(wrong)} on the rig "{rig}". Give the rig file a calibration and a unit that match the plant'
        )
    if unsure := [name for name, units in pairs.items() if spelling("".join(units)) != "1"]:
        _log.warning(
            "only one of the plant and the rig gives a unit, so none was compared, for: %s", listed(unsure)
        )


def main(pipe: int) -> None:
    """It answers with the units of a case's plant, or with why it cannot. A run on a Pi then need not load FMPy."""
    packed, sys.path[:], names = pickle.load(sys.stdin.buffer)
    _log.addHandler(logging.NullHandler())
    answer: dict[str, str] | str
    try:
        case = unpacked(packed)
        with counting_in(case.clock.unit), ExitStack() as cleanup:
            answer = units_in(simulated(case, cleanup), names)
    except (PlantloopError, ImportError) as error:
        answer = str(error)
    with os.fdopen(pipe, "wb") as answers:
        pickle.dump(answer, answers)
