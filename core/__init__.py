"""Plantloop's contracts: what a plant and a controller are, and the data that passes between them."""

from plantloop.contracts import Controller, Linearizable, Plant, Variable
from plantloop.errors import ControllerError, InputError, PlantError, PlantloopError
from plantloop.linear import LinearModel
from plantloop.trace import Trace

__version__ = "0.1.0"

__all__ = [
    "Controller",
    "ControllerError",
    "InputError",
    "LinearModel",
    "Linearizable",
    "Plant",
    "PlantError",
    "PlantloopError",
    "Trace",
    "Variable",
]
