"""The values of the MPC's template: its models with their estimators, and its solver."""

from typing import Any

import numpy as np

from plantloop.controllers import ExplicitMpc, LinearMpc, MultiModelMpc
from plantloop.controllers.embedded import osqp_code
from plantloop.controllers.embedded.options import EmbeddedSolver, Law, Options
from plantloop.controllers.estimation.observers import Observer
from plantloop.controllers.mpc import cdal, partition
from plantloop.controllers.mpc.law import Mpc, Prediction
from plantloop.controllers.mpc.settings import Tuning
from plantloop.controllers.units import Units, growth_of
from plantloop.errors import InputError
from plantloop.linear import Floats, LinearModel

# The tolerance in each precision, and the most iterations.
_DEFAULTS = {
    "cdal": ({"double": cdal.TOLERANCE, "single": 1e-4}, cdal.MOST_SWEEPS),
    "osqp": ({"double": 1e-8, "single": 1e-5}, 200_000),
}
_NEAR = {"double": partition.TOLERANCE, "single": 1e-5}


def mpc_law(mpc: LinearMpc | MultiModelMpc, options: Options, prefix: str) -> Law:
    for feature, is_used in (("preview", mpc.preview), ("deadline", mpc.settings.deadline)):
        if is_used:
            raise InputError(
                f"generated code has no {feature}" + ". Cap its iterations" * (feature == "deadline")
            )
    tuning, bank = mpc.tuning, [(mpc.prediction(model), observer) for model, observer in mpc.bank()]
    if not all(len(prediction.model.a) for prediction, _ in bank):
        raise InputError("generated code needs a model with a state between its inputs and its outputs")
    models = [_model(mpc, *pair) for pair in bank]
    m, p = len(mpc.driven), len(tuning.output_weights)
    values: dict[str, Any] = {
        "tuning": tuning,
        "signals": cdal.signals_of(tuning),
        "models": models,
        "filters": {model["filter"] for model in models},
        "guesses": any("to_rest" in model["tables"] for model in models),
        "size": max(model["size"] for model in models),
        "m": m,
        "p": p,
        "disturbed": len(mpc.disturbed),
        "delay": mpc.delay,
        "initial": mpc.first_inputs[[*mpc.driven, *mpc.disturbed]],
        "boundaries": [],
        "partition": None,
    }
    bounds, files = [], dict[str, str]()
    if isinstance(mpc, MultiModelMpc):
        values |= {key: getattr(mpc, key) for key in ("boundaries", "hysteresis", "schedule")}
    if isinstance(mpc, ExplicitMpc):
        laws = [region.law for region in mpc.partition.regions]
        values |= {"partition": mpc.partition, "laws": laws, "near": _NEAR[options.precision]}
        bounds.append(f"at most {len(mpc.partition.faces)} faces of {len(laws)} regions")
        if mpc.fallback == "clip":
            return Law("mpc", values | {"solver": None}, f"{bounds[0]}, and as many again outside them")

    solver: EmbeddedSolver = options.solver or ("osqp" if mpc.settings.solver == "osqp" else "cdal")
    tolerances, most = _DEFAULTS[solver]
    own = (tuning.tolerance, tuning.iterations) if solver == mpc.settings.solver else (None, None)
    tolerance = options.tolerance or own[0] or tolerances[options.precision]
    most = options.iterations or own[1] or most
    values |= {"solver": solver, "tolerance": tolerance, "iterations": most}
    if solver == "cdal":
        values["memory"] = max(cdal.memory_for(len(model["kept"]), m, p, tuning.horizon) for model in models)
        for model, (prediction, _) in zip(models, bank, strict=True):
            tables, model["signals"] = _for_cdal(tuning, prediction.model)
            model["tables"] |= tables
        bounds.append(f"at most {most} sweeps of CDAL")
    else:
        for i, (model, (prediction, _)) in enumerate(zip(models, bank, strict=True), 1):
            code = osqp_code.generate(
                tuning, prediction.model, f"{prefix}_{i}_", options.precision, tolerance, most
            )
            model["tables"] |= code.tables
            values["osqp"] = code
            files |= code.files
        bounds.append(f"at most {most} iterations of OSQP")
    return Law("mpc", values, ", and outside them ".join(bounds), solver, files)


def _for_cdal(tuning: Tuning, model: LinearModel) -> tuple[dict[str, Floats], Floats]:
    """The tables and the signals, in units that are powers of two, so that they add no round-off."""
    x, u, y = units = Units(*(np.ldexp(1.0, np.frexp(sizes)[1]) for sizes in tuning.units(model)))
    tables = {"state_units": x, "input_units": u, "output_units": y}
    tables |= {f"scaled_{key}": matrix for key, matrix in zip("abcd", units.matrices(model), strict=True)}
    tables |= {"nominal": tuning.nominal_inputs / u, "growth": np.array([growth_of(model)])}
    return tables, cdal.signals_of(tuning) * np.concatenate((y, u, u))[:, None] ** [2, -1, -1, -2]


def _model(mpc: Mpc, prediction: Prediction, observer: Observer) -> dict[str, Any]:
    """The inputs that the MPC neither drives nor measures stay as they start, so they become constants."""
    whole, kept, found = prediction.whole, prediction.model, observer.augmented(prediction.whole)
    n, size, used = len(whole.a), len(found.a), [*mpc.driven, *mpc.disturbed]
    others = mpc.first_inputs - whole.u0
    others[used] = 0
    tables: dict[str, Floats] = {
        "u0": whole.u0[used],
        "y0": whole.y0 + whole.d @ others,
        "drift": np.pad(whole.drift + whole.b @ others, (0, size - n)),
        "change": found.a - np.eye(size),
        "b": np.pad(whole.b[:, used], ((0, size - n), (0, 0))),
        "c": found.c,
        "d": whole.d[:, used],
    }
    tables |= found.tables | ({"kept_a": kept.a, "kept_c": kept.c} if isinstance(mpc, ExplicitMpc) else {})
    return {
        "states": n,
        "size": size,
        "kept": np.arange(n)[prediction.kept],
        "filter": found.kind,
        "tables": tables,
    }
