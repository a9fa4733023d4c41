"""The GasSeparation Modelica library. `LIBRARY` is its folder, for use in any Modelica tool."""

from pathlib import Path

LIBRARY = Path(__file__).parent / "GasSeparation"

__all__ = ["LIBRARY"]
