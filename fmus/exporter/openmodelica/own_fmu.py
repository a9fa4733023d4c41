"""The FMU that omc builds by itself, for a model that our back end refuses."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from plantloop.errors import PlantError
from plantloop.fmus.exporter.openmodelica.program import Omc, quoted
from plantloop.fmus.exporter.project import Project


def build(omc: Omc, project: Project, settings: Mapping[str, str], name: str, output: Path) -> None:
    """Model Exchange only: its co-simulation takes one Euler step for each call, and is then wrong with no error."""
    compiler = next(filter(shutil.which, ("gcc", "clang", "cc")), None)
    commands = [
        *([f"setCompiler({quoted(compiler)})"] if compiler else []),
        f'buildModelFMU({{model}}, version="2.0", fmuType="me", fileNamePrefix={quoted(name)})',
    ]
    with omc.session(project, settings, commands) as folder:
        if not (built := next(folder.glob("*.fmu"), None)):
            raise PlantError(
                f"{project.model.place}: OpenModelica has built no FMU of {project.name}, and gives no reason"
            )
        shutil.copyfile(built, output)
