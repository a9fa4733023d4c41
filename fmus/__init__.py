"""Export Modelica to an FMU; load, step and linearise any FMU."""

from plantloop.fmus.archive import Fmu
from plantloop.fmus.coupled import CoupledPlant
from plantloop.fmus.exporting import export
from plantloop.fmus.model import FmuModel
from plantloop.fmus.plant import FmuPlant

__all__ = ["CoupledPlant", "Fmu", "FmuModel", "FmuPlant", "export"]
