"""Export Modelica to an FMU; load, step and linearise any FMU."""

from typing import TYPE_CHECKING

from plantloop.lazy import lazy_attributes

if TYPE_CHECKING:
    from plantloop.fmus.exporting import export
    from plantloop.fmus.model import FmuModel
    from plantloop.fmus.plant import FmuPlant
else:
    __getattr__ = lazy_attributes(__name__, __file__)

__all__ = ["FmuModel", "FmuPlant", "export"]
