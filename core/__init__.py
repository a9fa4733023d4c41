"""Plantloop's contracts: what a plant and a controller are, and the data that passes between them."""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.contracts import Controller, Linearizable, Plant, Variable
    from plantloop.cyclic import CyclicPlant
    from plantloop.errors import ControllerError, InputError, PlantError, PlantloopError
    from plantloop.linear import LinearModel
    from plantloop.recipe import Reading, Recipe, Step
    from plantloop.trace import Trace
    from plantloop.trimming import trim
else:
    __getattr__ = lazy_attributes(__name__, __file__)

__version__ = "0.1.0"

__all__ = [
    "Controller",
    "ControllerError",
    "CyclicPlant",
    "InputError",
    "LinearModel",
    "Linearizable",
    "Plant",
    "PlantError",
    "PlantloopError",
    "Reading",
    "Recipe",
    "Step",
    "Trace",
    "Variable",
    "trim",
]
