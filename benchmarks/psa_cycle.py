"""One cycle of each PSA plant: its co-simulation FMU against other solvers of the same equations.

Each meets a change of flow from the cyclic steady state, at the loosest of a ladder of tolerances that keeps
the purity near that of a tight solution.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from time import perf_counter

import casadi as ca
import fmpy
import numpy as np
import yaml
from equations import Equations
from exchange import cvode_on
from timing import Row, race

from plantloop import CyclicPlant, Recipe, Step, steady, toolchain
from plantloop.fmus import FmuPlant, export
from plantloop.fmus.archive import Fmu
from plantloop.modelica import LIBRARY, RECIPES

TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6)

# From a tolerance to the seconds for a cycle, and the purity after each.
Solver = Callable[[float], tuple[float, list[float]]]


class Trial:
    """The input `flow` takes each of `flows` for a cycle. The purity may miss by `error` points."""

    def __init__(self, name: str, flow: str, flows: list[float], error: float) -> None:
        self.model, self.flow, self.flows, self.error = f"GasSeparation.Plants.{name}", flow, flows, error
        self.fmu = Fmu(export(model=self.model, libraries=[LIBRARY]))
        steps = yaml.safe_load(RECIPES[self.model].read_text())["steps"]
        self.recipe = Recipe([Step(s["name"], s["duration"], dict.fromkeys(s["open"], 1.0)) for s in steps])
        self.inputs = [*self.recipe.valves, flow]
        self.steps = [
            (s.duration, [s.valves.get(v, 0.0) for v in self.recipe.valves]) for s in self.recipe.steps
        ]
        with FmuPlant(self.fmu) as plant:
            cyclic = CyclicPlant(plant, self.recipe)
            cyclic.reset(0, inputs := [variable.start for variable in cyclic.inputs])
            self.start = steady.search(cyclic, inputs).states
            self.nominals = np.array([state.nominal for state in plant.states])

    def timed(self, cycle: Callable[[float], float]) -> tuple[float, list[float]]:
        began = perf_counter()
        purities = [cycle(flow) for flow in self.flows]
        return (perf_counter() - began) / len(self.flows), purities


def ours(trial: Trial, tolerance: float) -> tuple[float, list[float]]:
    with FmuPlant(trial.fmu, tolerance=tolerance) as plant:
        cyclic = CyclicPlant(plant, trial.recipe)
        inputs = {variable.name: variable.start for variable in cyclic.inputs}
        cyclic.reset(0, list(inputs.values()))
        plant.move_to(trial.start.tolist())
        return trial.timed(lambda flow: cyclic.cycle(list((inputs | {trial.flow: flow}).values()))[0])


def model_exchange(trial: Trial, tolerance: float) -> tuple[float, list[float]]:
    fmu, start = trial.fmu, trial.start
    with tempfile.TemporaryDirectory() as folder:
        instance = fmpy.instantiate_fmu(fmpy.extract(str(fmu.path), folder), fmu.description, "ModelExchange")
        instance.setupExperiment(startTime=0)
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        instance.enterContinuousTimeMode()
        instance.setContinuousStates(np.ctypeslib.as_ctypes(start.copy()), len(start))

        solver = cvode_on(instance, len(start), maxStep=10, relativeTolerance=tolerance, maxNumSteps=100_000)
        references, time = [fmu.variables[name].reference for name in trial.inputs], 0.0

        def cycle(flow: float) -> float:
            nonlocal time
            for duration, valves in trial.steps:
                instance.setReal(references, [*valves, flow])
                solver.reset(time)
                time = solver.step(time, time + duration)[-1]
                instance.setTime(time)
            return instance.getReal([fmu.variables["purity"].reference])[0]

        result = trial.timed(cycle)
        instance.terminate()
        instance.freeInstance()
        return result


def ordinary_equations(trial: Trial) -> tuple[dict[str, ca.SX], ca.Function]:
    """With the parameters folded in and the states scaled, and the purity as a function of those.

    cvodes takes no algebraic equations. The multisite isotherm's, exp(z) + ... = 1, is nearly linear in its
    logarithm, so three of Newton's steps stand in for it.
    """
    equations, nominals = Equations(trial.model, trial.fmu), trial.nominals
    x, z = ca.SX.sym("x", len(nominals)), ca.SX.sym("z", len(equations.torn))
    u, duration = ca.SX.sym("u", len(trial.inputs)), ca.SX.sym("duration")
    names = [*equations.states, *equations.torn, *trial.inputs]
    unknowns = dict(zip(names, ca.vertsplit(ca.vertcat(x * nominals, z, u)), strict=True))
    rates, residuals, purity = equations.in_terms_of(unknowns, ["purity"])
    if equations.torn:
        logarithms = ca.log(1 + residuals)
        newton, solved = z - logarithms / ca.diag(ca.jacobian(logarithms, z)), ca.SX.zeros(z.shape)
        for _ in range(3):
            solved = ca.substitute(newton, z, solved)
        rates = ca.substitute(rates, z, solved)
    problem = {"x": x, "p": ca.vertcat(u, duration), "ode": ca.cse(duration * rates / nominals)}
    return problem, ca.Function("read", [x], [purity])


def compiled(problem: dict[str, ca.SX]) -> str:
    """A library of the functions that cvodes calls, with the exact sparse Jacobian among them."""
    code, model = ca.CodeGenerator("equations.c"), ca.integrator("step", "cvodes", problem, 0, 1)
    for name in ("daeF", "jacF"):
        code.add(model.get_function(name))
    return str(toolchain.library_of({"equations.c": code.dump()}))


def cvodes(
    trial: Trial, problem: dict[str, ca.SX], read: ca.Function, library: str, tolerance: float
) -> tuple[float, list[float]]:
    options = {"reltol": tolerance, "abstol": 0.01 * tolerance, "max_num_steps": 10_000}
    options["cache"] = {name: ca.external(name, library) for name in ("daeF", "jacF")}
    step, states = ca.integrator("step", "cvodes", problem, 0, 1, options), trial.start / trial.nominals
    assert step.get_function("daeF").class_name().endswith("External")

    def cycle(flow: float) -> float:
        nonlocal states
        for length, valves in trial.steps:
            states = step(x0=states, p=[*valves, flow, length])["xf"]
        return float(read(states))

    return trial.timed(cycle)


def calibrated(solver: Solver, truth: list[float], most: float) -> Callable[[], float]:
    for tolerance in TOLERANCES:
        with suppress(RuntimeError):
            if np.abs(np.subtract(solver(tolerance)[1], truth)).max() < most:
                return lambda tolerance=tolerance: solver(tolerance)[0]
    raise AssertionError(f"{solver} is never within {most} points")


def compared(trial: Trial, rounds: int, *, with_fmpy: bool) -> dict[str, float]:
    problem, read = ordinary_equations(trial)
    solvers = {
        "ours": partial(ours, trial),
        "cvodes": partial(cvodes, trial, problem, read, compiled(problem)),
    }
    solvers |= {"fmpy": partial(model_exchange, trial)} if with_fmpy else {}
    truth = solvers["cvodes"](1e-8)[1]
    return race({name: calibrated(solver, truth, trial.error) for name, solver in solvers.items()}, rounds)


def rows(*, is_brief: bool) -> Iterator[Row]:
    rounds, flows = (1, [2.0] * 10) if is_brief else (5, [2.0] * 40 + [1.0] * 10)
    seconds = compared(Trial("RapidPsa", "product_flow", flows, 0.01), rounds, with_fmpy=True)
    yield Row("One rapid PSA cycle", seconds["ours"], "CasADi's `cvodes`, compiled", seconds["cvodes"], 2, 4)
    yield Row("The same", seconds["ours"], "Its Model Exchange under FMPy's CVode", seconds["fmpy"], 10, 30)
    seconds = compared(
        Trial("HydrogenPsa", "feed_flow", [2.049] * (len(flows) // 5), 1e-5), rounds, with_fmpy=False
    )
    yield Row("One hydrogen PSA cycle", seconds["ours"], "CasADi's `cvodes`, compiled", seconds["cvodes"], 1)
