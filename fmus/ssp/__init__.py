"""Reading SSP 1.0, the Modelica Association's format for a system of connected FMUs."""
