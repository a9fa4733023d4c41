"""Which controllers can be written as C, and the values of their templates. A new one is a line in `_WRITERS`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plantloop.controllers import ExplicitMpc, LinearMpc, Lqr, MultiModelMpc, Pfc, Pid
from plantloop.controllers.embedded.mpc import mpc_law
from plantloop.controllers.embedded.options import Law, Options


def _constants(controller: object) -> dict[str, Any]:
    """A template has the names of the controller's own attributes, so that the two read alike."""
    return {key.lstrip("_"): value for key, value in vars(controller).items()}


def _pid(pid: Pid, options: Options, prefix: str) -> Law:
    own = _constants(pid)
    table = own["schedule"].rows if own["schedule"] else []
    return Law("pid", own | {"has_derivative": bool(own["derivative_gain"]) or any(row[2] for row in table)})


def _pfc(pfc: Pfc, options: Options, prefix: str) -> Law:
    own = _constants(pfc)
    return Law("pfc", own | {"change": own["held"].a - np.eye(len(own["free"]))})


def _lqr(lqr: Lqr, options: Options, prefix: str) -> Law:
    own = _constants(lqr)
    first = own["designs"][0].model
    (q, n), origin = first.c.shape, first.x0
    designs = [
        {"x0": model.x0 - origin, "u0": model.u0, "y0": model.y0, "drift": model.drift}
        | {"change": model.a - np.eye(n), "b": model.b, "c": model.c, "d": model.d, "gain": gain}
        | {"integral_gain": own["sample"] * integral_gain, "observer_gain": observer_gain, "target": target}
        for model, gain, integral_gain, observer_gain, target in own["designs"]
    ]
    start = None if own["first_states"] is None else own["first_states"] - origin
    return Law("lqr", own | {"designs": designs, "start": start, "n": n, "m": len(first.u0), "q": q})


_WRITERS: dict[type, Callable[[Any, Options, str], Law]] = {
    Pid: _pid,
    Pfc: _pfc,
    Lqr: _lqr,
    LinearMpc: mpc_law,
    MultiModelMpc: mpc_law,
    ExplicitMpc: mpc_law,
}


def is_supported(controller: object) -> bool:
    """By its very class, since an heir has another law."""
    return type(controller) in _WRITERS


def law_of(controller: object, options: Options, prefix: str) -> Law:
    return _WRITERS[type(controller)](controller, options, prefix)
