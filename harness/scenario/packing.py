"""A case as bytes for another process, with any objects from Python that it holds."""

import pickle
import sys
import threading
from contextlib import ExitStack
from importlib import import_module

from plantloop.harness.engine.user_errors import is_users
from plantloop.harness.scenario.case import Case

_ONE_AT_A_TIME = threading.Lock()  # cloudpickle's list of modules is the whole process's


def packed(case: Case) -> bytes:
    """The user's classes and functions go into it whole, as they are now and not as their files have them."""
    if not case.has_python:
        return pickle.dumps((False, pickle.dumps(case)))
    import cloudpickle

    with _ONE_AT_A_TIME, ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            own = getattr(module, "__dict__", {})
            if (
                own.get("__name__") == name
                and name not in registered
                and is_users(name, str(own.get("__file__")))
            ):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        if casadi := sys.modules.get("casadi"):  # whose symbols, as in do-mpc, can be copied only together
            stack.enter_context(casadi.global_pickle_context())
        try:
            data = cloudpickle.dumps(case)
        except Exception as error:  # an object may refuse in any way
            raise case.where.error(
                f"an object in it cannot be copied to the run's own process: {error}. "
                "Give a function that makes it, or run it with in_process=True."
            ) from None
    return pickle.dumps((b"casadi" in data, data))


def unpacked(data: bytes) -> Case:
    has_casadi, inner = pickle.loads(data)
    with ExitStack() as stack:
        if has_casadi:
            stack.enter_context(import_module("casadi").global_unpickle_context())
        case: Case = pickle.loads(inner)
    return case
