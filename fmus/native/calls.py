"""An instance's functions as calls.h takes them, and the libraries that call them."""

import ctypes
from enum import IntEnum
from pathlib import Path
from typing import Any

from plantloop.errors import PlantError
from plantloop.fmus.instance import Instance
from plantloop.native import address_of, own_library

_HERE = Path(__file__).parent
_STEPPING = [_HERE / "calls.h", _HERE / "stepping.c"]
_SOLVER = [
    *(_HERE / name for name in ("solver.h", "exchange.c", "rosenbrock.c", "jacobian.c", "crossings.c")),
    *(_HERE.parent / "exporter/runtime" / name for name in ("rodas5p.h", "sparse.h", "sparse.c")),
]
_FUNCTIONS = {  # by their names in FMI 2
    "do_step": "DoStep",
    "set_time": "SetTime",
    "set_states": "SetContinuousStates",
    "get_states": "GetContinuousStates",
    "get_nominals": "GetNominalsOfContinuousStates",
    "get_derivatives": "GetDerivatives",
    "get_indicators": "GetEventIndicators",
    "enter_event": "EnterEventMode",
    "update": "NewDiscreteStates",
    "enter_continuous": "EnterContinuousTimeMode",
    "complete_step": "CompletedIntegratorStep",
}


class Ending(IntEnum):
    FINE = 0
    DECLINED = 1
    IN_READING = 2
    IN_SETTING = 3
    IN_A_STEP = 4
    IN_EVALUATING = 5
    IN_SETTING_STATES = 6
    IN_AN_EVENT = 7
    STOPPED = 8
    UNSETTLED = 9
    CHATTERS = 10
    STUCK = 11
    BLOWN = 12
    OUT_OF_MEMORY = 13


_DOING = {
    Ending.IN_READING: "reading its variables",
    Ending.IN_SETTING: "setting its variables",
    Ending.IN_A_STEP: "a step",
    Ending.IN_EVALUATING: "evaluating its equations",
    Ending.IN_SETTING_STATES: "setting its states",
    Ending.IN_AN_EVENT: "an event",
}


class BatchInC(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("move", "references", "buffer", "slots", "positions")),
        *((name, ctypes.c_size_t) for name in ("reference_count", "buffer_size", "count")),
        *((name, ctypes.c_int) for name in ("type", "is_boolean")),
    )


class Calls(ctypes.Structure):
    _fields_ = (
        ("component", ctypes.c_void_p),
        *((name, ctypes.c_int) for name in ("version", "status", "wants_to_stop", "folder", "home")),
        *((name, ctypes.c_int) for name in ("input_count", "input_batch_count", "output_batch_count")),
        *((name, ctypes.c_void_p) for name in ("inputs", "outputs", "held", *_FUNCTIONS, "step", "solver")),
        *((name, ctypes.c_double) for name in ("time", "stop", "usual_step", "reached")),
    )


def calls_of(instance: Instance) -> Calls:
    is_stepped = instance.interface == "co-simulation"
    own = {
        field: address_of(instance.function(name))
        for field, name in _FUNCTIONS.items()
        if (field == "do_step") == is_stepped
    }
    return Calls(ctypes.addressof(instance.handle), instance.fmu.version, folder=-1, home=-1, **own)


def failure(instance: Instance, calls: Calls, ending: int) -> PlantError:
    """Of an ending that an FMU's status has caused."""
    return instance.failed(_DOING[Ending(ending)], calls.status)


def sources(*, with_solver: bool) -> list[Path]:
    return _STEPPING + _SOLVER * with_solver


def library(*, with_solver: bool) -> Any:
    """None on a machine that cannot build it."""
    return own_library(*sources(with_solver=with_solver))
