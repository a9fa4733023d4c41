"""Modelica to FMU. Internal: use `plantloop.fmus.export`. docs/architecture.md walks through the stages."""
