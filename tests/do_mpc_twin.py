"""do-mpc on the equations and the settings of a nonlinear MPC, with the same collocation. A benchmark uses it too."""

import warnings
from contextlib import ExitStack
from time import perf_counter

import casadi as ca
import numpy as np

from plantloop.harness import load, run
from plantloop.harness.scenario.loading import case_of
from plantloop.harness.scenario.simulated_plant import simulated

_OURS = {"controllers[0].type": "nonlinear-mpc", "baseline": None, "requirements": None}
PLANTS = {
    "the CSTR": (
        "cstr/conversion-ramp",
        None,
        {"controllers[0].move_limits": None, "controllers[0].limits": [285, 305]},
    ),
    "the flash drum": (
        "flash/level-steps",
        "sl-mpc",
        {"controllers[0].discretization": None, "signals.feed_pressure": 70},
    ),
}


def _twin(equations, law, sample):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its optional features
        import do_mpc

    model, p = do_mpc.model.Model("continuous", "SX"), len(law.measure)
    x = model.set_variable("_x", "x", (len(equations.states), 1))
    z = model.set_variable(
        "_z", "z", (len(equations.unknowns) + p, 1)
    )  # whose cost it takes at a sample's end
    u, r = model.set_variable("_u", "u", (len(law.drive), 1)), model.set_variable("_tvp", "r", (p, 1))
    others = model.set_variable("_tvp", "others", (len(equations.inputs), 1))
    inputs = [
        u[law.drive.index(name)] if name in law.drive else others[i]
        for i, name in enumerate(equations.inputs)
    ]
    rates, residuals, outputs = equations.function(0, x, z[p:, 0], ca.vertcat(*inputs))
    model.set_rhs("x", rates)
    model.set_alg("loops", ca.vertcat((z[:p] - outputs) / equations.output_sizes, residuals))
    model.set_expression("cost", ca.dot(ca.DM(np.broadcast_to(law.output_weights, p)), (z[:p] - r) ** 2))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=law.horizon, t_step=sample, collocation_deg=3, store_full_solution=False)
    mpc.settings.supress_ipopt_output()
    mpc.settings.nlpsol_opts["ipopt.bound_relax_factor"] = 0  # past the stops the valves have no slope
    mpc.set_objective(lterm=model.aux["cost"], mterm=ca.DM(0))
    mpc.set_rterm(u=np.broadcast_to(law.move_weights, len(law.drive)).copy())
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = np.ravel(law.limits)
    mpc.scaling["_x", "x"] = equations.state_sizes
    mpc.scaling["_z", "z"] = np.concatenate((equations.output_sizes, equations.unknown_sizes))
    known = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda time: known)
    mpc.setup()
    return mpc, known


def both(plant, samples):
    """For ours and then do-mpc, the commands and the seconds of each step, from the same states and last commands."""
    name, case_name, changes = PLANTS[plant]
    changes, cases = _OURS | changes, [case_name] if case_name else None
    case = case_of(load(name, changes, cases=cases), case_name)
    law, sample = case.spec.controllers[0], case.clock.sample
    with ExitStack() as cleanup:
        source = simulated(case, cleanup)
        equations, starts = source.equations(law.measure, 0, {}), {v.name: v.start for v in source.inputs}
    named = [target for target in law.setpoint if isinstance(target, str)]
    record = [*equations.states, *law.measure, *law.drive, *named, "mpc.compute_time", "mpc.status"]
    result = run(
        load(name, changes | {"duration": samples * sample, "record": record}, cases=cases), case_name
    )
    assert result.error is None, result.error
    trace = result.trace
    assert not trace["mpc.status"].any()
    states, ours = (
        np.column_stack([trace[name] for name in names]) for names in (equations.states, law.drive)
    )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its use of CasADi
        mpc, known = _twin(equations, law, sample)
        mpc.x0, mpc.u0 = states[0], np.array([starts[name] for name in law.drive])
        mpc.z0 = np.array([*(trace[name][0] for name in law.measure), *equations.unknowns])
        mpc.set_initial_guess()
        theirs, seconds = [], []
        for row, state in enumerate(states):
            known["_tvp", :, "r"] = np.array([trace[r][row] if r in named else r for r in law.setpoint])
            known["_tvp", :, "others"] = np.array([starts[name] for name in equations.inputs])
            began = perf_counter()
            theirs.append(mpc.make_step(state).ravel())
            seconds.append(perf_counter() - began)
            assert mpc.solver_stats["success"]
            mpc.u0 = ours[row]
    return (ours, trace["mpc.compute_time"]), (np.array(theirs), np.array(seconds))
