"""Model Exchange in Plantloop, at its default tolerance of 1e-8, against FMPy's CVode at its own of 1e-5.

Each side is timed from the FMU's file to its recorded result.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import fmpy
import numpy as np
from fmpy.sundials import CVodeSolver
from timing import Row, race

from plantloop.controllers import Pid
from plantloop.fmus import FmuPlant, export
from plantloop.harness import Wiring, simulate

SMALL = """model Tanks input Real u; Real h(start=1, fixed=true); output Real y(start=1, fixed=true);
equation 5*der(h) = u - sqrt(h); 3*der(y) = sqrt(h) - sqrt(y); end Tanks;"""
# E. Schäfer's HIRES, one of the usual tests for stiff solvers.
STIFF = """model Hires output Real y[8](start={1, 0, 0, 0, 0, 0, 0, 0.0057}, each fixed=true);
equation
  der(y[1]) = -1.71*y[1] + 0.43*y[2] + 8.32*y[3] + 0.0007;
  der(y[2]) = 1.71*y[1] - 8.75*y[2];
  der(y[3]) = -10.03*y[3] + 0.43*y[4] + 0.035*y[5];
  der(y[4]) = 8.32*y[2] + 1.71*y[3] - 1.12*y[4];
  der(y[5]) = -1.745*y[5] + 0.43*y[6] + 0.43*y[7];
  der(y[6]) = -280*y[6]*y[8] + 0.69*y[4] + 1.71*y[5] - 0.43*y[6] + 0.69*y[7];
  der(y[7]) = 280*y[6]*y[8] - 1.81*y[7];
  der(y[8]) = -280*y[6]*y[8] + 1.81*y[7];
end Hires;"""
SAMPLES, SAMPLE, K, TI = 7000, 0.05, 1.0, 10.0


class NoInput:
    def apply(self, *arguments: object, **keywords: object) -> None: ...


def cvode_on(instance, states: int, **options: float) -> CVodeSolver:
    return CVodeSolver(
        nx=states,
        nz=0,
        get_x=instance.getContinuousStates,
        set_x=instance.setContinuousStates,
        get_dx=instance.getDerivatives,
        get_z=instance.getEventIndicators,
        get_nominals=instance.getNominalsOfContinuousStates,
        set_time=instance.setTime,
        input=NoInput(),
        startTime=0.0,
        **options,
    )


def target(time):
    return 1.5 + 0.3 * np.sin(0.1 * time)


def our_loop() -> np.ndarray:
    with FmuPlant("Tanks.fmu", interface="model-exchange") as plant:
        law = Wiring(Pid(sample=SAMPLE, k=K, ti=TI, initial=1.0), ["y", "r"], ["u"])
        return simulate(plant, [law], sample=SAMPLE, duration=SAMPLES * SAMPLE, signals={"r": target})["y"]


def their_loop() -> np.ndarray:
    description = fmpy.read_model_description("Tanks.fmu", validate=False)
    references = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(
        fmpy.extract("Tanks.fmu", Path("tanks").absolute()), description, "ModelExchange"
    )
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.enterContinuousTimeMode()
    solver, levels, integral = cvode_on(fmu, 2, maxStep=SAMPLE), [], 1.0
    for k, r in enumerate(target(SAMPLE * np.arange(SAMPLES + 1)).tolist()):
        levels.append(y := fmu.getReal(references["y"])[0])
        fmu.setReal(references["u"], [K * (r - y) + integral])
        integral += K * SAMPLE / TI * (r - y)
        solver.reset(k * SAMPLE)
        fmu.setTime(solver.step(k * SAMPLE, (k + 1) * SAMPLE)[-1])
        fmu.completedIntegratorStep()
    fmu.terminate()
    fmu.freeInstance()
    return np.array(levels)


def our_run() -> np.ndarray:
    with FmuPlant("Hires.fmu", interface="model-exchange") as plant:
        return simulate(plant, sample=SAMPLE, duration=SAMPLES * SAMPLE)["y[6]"]


def their_run() -> np.ndarray:
    options = {"stop_time": SAMPLES * SAMPLE, "output_interval": SAMPLE, "validate": False}
    result = fmpy.simulate_fmu("Hires.fmu", fmi_type="ModelExchange", **options)
    return np.interp(SAMPLE * np.arange(SAMPLES + 1), result["time"], result["y[6]"])


def timed(work: Callable[[], np.ndarray]) -> float:
    began = perf_counter()
    work()
    return (perf_counter() - began) / SAMPLES


def rows(*, is_brief: bool) -> Iterator[Row]:
    for name, text in {"Tanks": SMALL, "Hires": STIFF}.items():
        Path(f"{name}.mo").write_text(text)
        export(f"{name}.mo", f"{name}.fmu")
    for work, ours, peer, theirs, targets in (
        ("A Model Exchange sample, in closed loop", our_loop, "FMPy's CVode", their_loop, (3, 10)),
        ("One of a stiff FMU whose inputs stay", our_run, "`fmpy.simulate_fmu`", their_run, (1, 3)),
    ):
        np.testing.assert_allclose(ours(), theirs(), atol=5e-3)
        seconds = race({"ours": partial(timed, ours), "theirs": partial(timed, theirs)}, 1 if is_brief else 9)
        yield Row(work, seconds["ours"], peer, seconds["theirs"], *targets)
