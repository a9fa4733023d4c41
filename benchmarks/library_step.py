"""A plant from a component library, with events and tied states, against the FMU that OpenModelica builds of it.

The peer runs as Model Exchange under FMPy's CVode, since its own co-simulation takes Euler steps.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import fmpy
import numpy as np
from timing import Row, race

from plantloop.fmus import FmuPlant, export
from plantloop.fmus.exporter.openmodelica import own_fmu, program
from plantloop.fmus.exporter.project import gather
from plantloop.harness import simulate

MODELS = Path(__file__).resolve().parent.parent / "tests/cases/modelica"
STEPS, SAMPLE, ACCURACY = 5000, 0.01, 1e-2  # rad/s, which is 1e-4 of the top speed
TOLERANCES = [10.0**-power for power in range(3, 11)]
TIGHT = 1e-11
MODEL = """
model Drive "A geared motor whose supply is switched on and off"
  extends Plants.Motor(supply(volts=if on then volts else 0));
  Boolean on(start=false, fixed=true);
equation
  when sample(0.105, 1) then
    on = not pre(on);
  end when;
end Drive;
"""


def loosest(speeds: Callable[[float], np.ndarray], right: np.ndarray) -> float:
    for tolerance in TOLERANCES:
        if np.abs(speeds(tolerance) - right).max() <= ACCURACY:
            return tolerance
    raise AssertionError("the two sides do not compute the same thing")


def rows(*, is_brief: bool) -> Iterator[Row]:
    if not (omc := program.find()):
        if os.environ.get("PLANTLOOP_NEEDS_OMC") or not is_brief:
            raise SystemExit(f"library_step needs omc. {program.HOW_TO_INSTALL}")
        return
    source, libraries = Path("Drive.mo"), [MODELS]
    source.write_text(MODEL)
    own_fmu.build(omc, gather(source, None, libraries), {}, "Drive", Path("peer.fmu"))
    our_fmu, folder = export(source, libraries=libraries), fmpy.extract("peer.fmu", Path("peer").absolute())
    description = fmpy.read_model_description(folder)

    plants = {tolerance: FmuPlant(our_fmu, tolerance=tolerance) for tolerance in (*TOLERANCES, TIGHT)}
    times = SAMPLE * np.arange(STEPS + 1)

    def volts(time: np.ndarray) -> np.ndarray:
        return 12 + np.sin(3 * time)

    stairs = np.rec.fromarrays(
        [np.repeat(times, 2)[1:], np.repeat(volts(times), 2)[:-1]], names=["time", "volts"]
    )

    def ours(is_driven: bool, tolerance: float) -> np.ndarray:
        signals = {"volts": volts} if is_driven else None
        return simulate(plants[tolerance], sample=SAMPLE, duration=times[-1], signals=signals)["speed"]

    def theirs(is_driven: bool, tolerance: float) -> np.ndarray:
        options = {
            "stop_time": times[-1],
            "output_interval": SAMPLE,
            "record_events": False,
            "validate": False,
        }
        options |= {"model_description": description, "input": stairs if is_driven else None}
        result = fmpy.simulate_fmu(folder, relative_tolerance=tolerance, **options)
        return np.interp(times, result["time"], result["speed"])

    def timed(speeds: Callable[[float], np.ndarray], tolerance: float) -> float:
        began = perf_counter()
        speeds(tolerance)
        return (perf_counter() - began) / STEPS

    peer = "OpenModelica's FMU under FMPy's CVode"
    works = {"One step of a library plant, with a new input": True, "The same, with its input held": False}
    for work, is_driven in works.items():
        sides, right = (
            {side.__name__: partial(side, is_driven) for side in (ours, theirs)},
            ours(is_driven, TIGHT),
        )
        contenders = {name: partial(timed, side, loosest(side, right)) for name, side in sides.items()}
        seconds = race(contenders, 1 if is_brief else 7)
        yield Row(work, seconds["ours"], peer, seconds["theirs"], 10)
    for plant in plants.values():
        plant.close()
