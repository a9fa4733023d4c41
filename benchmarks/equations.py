"""The very equations that the exporter compiles, as CasADi expressions for a peer."""

from collections.abc import Mapping, Sequence

import casadi as ca

from plantloop.fmus import FmuPlant
from plantloop.fmus.archive import Fmu
from plantloop.fmus.exporter.front.flattening import flatten
from plantloop.fmus.exporter.problems import pose
from plantloop.fmus.exporter.project import gather
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.variables import Role
from plantloop.modelica import LIBRARY


class Equations:
    """`values` has every variable at the start."""

    def __init__(self, model: str, fmu: Fmu) -> None:
        project = gather(None, model, [LIBRARY])
        self._problems = problems = pose(flatten(project, {}), TableFiles(project))
        scalars = problems.dae.scalars
        self._symbols = {scalar.name: scalar.symbol for scalar in scalars}
        self.states = [scalars[i].name for i in problems.having(Role.STATE)]
        self.torn = [scalars[i].name for i in problems.running.torn]
        with FmuPlant(fmu, outputs=list(self._symbols)) as plant:
            plant.reset(0, [variable.start for variable in plant.inputs])
            self.values = dict(zip(self._symbols, plant.read(), strict=True))

    def in_terms_of(self, unknowns: Mapping[str, ca.SX], outputs: Sequence[str]) -> list[ca.SX]:
        """The rates, the loops' residuals and the outputs, with all other variables folded in as numbers."""
        scalars, system, symbols = self._problems.dae.scalars, self._problems.running, self._symbols
        rates = [scalars[i].symbol for i in self._problems.derivatives]
        parts = [
            ca.vertcat(ca.SX(0, 1), *part) for part in (rates, system.residuals, map(symbols.get, outputs))
        ]
        wanted = system.put_in(parts, scalars)
        values = self.values | dict(unknowns)
        return ca.substitute(wanted, [ca.vertcat(*symbols.values())], [ca.vertcat(*values.values())])
