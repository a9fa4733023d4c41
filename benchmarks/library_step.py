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
MODEL = """
model Drive "A geared motor with dry friction, switched on and off"
  extends Plants.Motor(supply(volts=if on then volts else 0));
  Parts.Shafts.Brake brake(limit=0.5);
  Boolean on(start=false, fixed=true);
equation
  connect(load.b, brake.flange);
  when sample(0.105, 1) then
    on = not pre(on);
  end when;
end Drive;
"""


def loosest(speeds: Callable[[float], np.ndarray], right: np.ndarray) -> float:
    return next(tolerance for tolerance in TOLERANCES if np.abs(speeds(tolerance) - right).max() <= ACCURACY)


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

    def ours(tolerance: float) -> np.ndarray:
        with FmuPlant(our_fmu, tolerance=tolerance) as plant:
            return simulate(plant, sample=SAMPLE, duration=STEPS * SAMPLE)["speed"]

    def theirs(tolerance: float) -> np.ndarray:
        times = {"stop_time": STEPS * SAMPLE, "output_interval": SAMPLE, "record_events": False}
        result = fmpy.simulate_fmu(
            folder, validate=False, model_description=description, relative_tolerance=tolerance, **times
        )
        return np.interp(SAMPLE * np.arange(STEPS + 1), result["time"], result["speed"])

    def timed(speeds: Callable[[float], np.ndarray], tolerance: float) -> float:
        began = perf_counter()
        speeds(tolerance)
        return (perf_counter() - began) / STEPS

    right = ours(1e-11)
    contenders = {side.__name__: partial(timed, side, loosest(side, right)) for side in (ours, theirs)}
    seconds = race(contenders, 1 if is_brief else 7)
    peer = "OpenModelica's FMU under FMPy's CVode"
    yield Row("One step of a library plant with events", seconds["ours"], peer, seconds["theirs"], 10)
