"""A plant that is an FMU, or a Modelica model that becomes one."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Self

from plantloop.contracts import Variable
from plantloop.equations import Equations
from plantloop.errors import PlantError
from plantloop.fmus import FmuModel, FmuPlant, binaries
from plantloop.fmus.archive import Fmu
from plantloop.fmus.native import calls
from plantloop.fmus.parameters import Setting, resolve
from plantloop.harness.engine.context import Experiment, PlantSource, Site
from plantloop.harness.formats.document import path_from
from plantloop.harness.plants.keys import FmuKeys
from plantloop.keeping import kept
from plantloop.modelica import LIBRARY

_log = logging.getLogger("plantloop")
_DESCRIBED = (
    "fmu",
    "states",
    "inputs",
    "outputs",
    "others",
    "input_aliases",
    "read_aliases",
    "hashes",
    "coarse",
    "routes",
)


class FmuSource(PlantSource):
    """An FMU that is exported or compiled if need be, and whose parameters are checked, but that is not loaded yet.

    An `fmu` that is open already takes the place of the one that the keys name.
    """

    def __init__(self, spec: FmuKeys, site: Site, fmu: Fmu | None = None) -> None:
        folder, where = site.folder, site.where
        self._spec, self._where, self.step = spec, where, spec.step
        self._parameters: dict[str, Setting] = dict(spec.parameters)
        with where.at("fmu" if spec.fmu else "modelica" if spec.modelica else "model").blaming():
            if spec.fmu:
                self.fmu = (
                    _prepared(fmu) if fmu else kept((folder, spec.fmu), partial(_opened, folder, spec.fmu))
                )
            else:
                from plantloop.fmus.exporting import export_for

                source = path_from(folder, spec.modelica) if spec.modelica else None
                libraries = [*(path_from(folder, library) for library in spec.libraries), LIBRARY]
                self.fmu, self._parameters, self._build = export_for(
                    source, spec.model, libraries, spec.parameters, spec.compiler
                )
        for name, value in self._parameters.items():
            with where.at("parameters", name).blaming():
                resolve(self.fmu, {name: value})
        with where.at("parameters").blaming():
            self._values = resolve(self.fmu, self._parameters)  # two may be names of one variable
        self._interface = self.fmu.interface_for(spec.interface or "auto")
        if self._interface == "model-exchange":
            calls.library(with_solver=True)  # now, so that no time limit counts the wait for the compiler
        self.name, self.experiment = self.fmu.description.modelName, self._experiment()
        self._describe(self.fmu)

    def _experiment(self) -> Experiment:
        start, stop, step = (
            _number(getattr(self.fmu.description.defaultExperiment, key, None))
            for key in ("startTime", "stopTime", "stepSize")
        )
        # To a Modelica tool the step size is only how often to record. Other FMUs cannot stop between two steps.
        is_free = self._interface != "co-simulation" or any(
            map(self.fmu.is_from, ("Plantloop", "Dymola", "Modelica"))
        )
        return Experiment(start, max(stop - start, 0.0), 0.0 if is_free else max(step, 0.0))

    def under_names(self, names: Sequence[str]) -> Self:
        """A tunable parameter among them becomes an input."""
        renamed = copy(self)
        tuned = self.fmu.tuning(names, self._values)
        rename = partial(tuned.under_names, names)
        renamed._describe(kept((tuned, *names), rename) if tuned is self.fmu else rename())
        return renamed

    def variable(self, name: str) -> Variable | None:
        found = self.fmu.variables.get(name)
        return found.signal if found and found.is_number else None

    def is_whole(self, name: str) -> bool:
        return self.fmu.variables[name].is_whole

    def passing_to(self, name: str) -> list[str]:
        return self.fmu.passing_to(name)

    def _describe(self, fmu: Fmu) -> None:
        def described() -> dict[str, object]:
            self._read(fmu)
            return {name: getattr(self, name) for name in _DESCRIBED}

        vars(self).update(kept((fmu, self._interface, "described"), described))

    def _read(self, fmu: Fmu) -> None:
        self.states = [state.signal for state, _ in fmu.dynamics]
        self.fmu, file, hidden = fmu, Path(fmu.name).name, ("input", "output", "independent")
        self.inputs, self.outputs = (
            [variable.signal for variable in fmu.having(side)] for side in hidden[:2]
        )
        others = (name for name, v in fmu.variables.items() if v.is_number and v.causality not in hidden)
        tuned = {variable.name for variable in self.inputs}
        self.others = [name for name in others if not fmu.is_stand_in(name) and name not in tuned]
        self.input_aliases, self.read_aliases = fmu.input_aliases, fmu.read_aliases
        self.hashes, self.coarse = {file: fmu.sha256}, [file] if fmu.is_coarse(self._interface) else []
        self.routes = {file: fmu.note.route} if fmu.note else {}

    @property
    def identity(self) -> tuple[object, ...]:
        """All that decides how it behaves."""
        spec = self._spec
        return self.fmu.sha256, sorted(self._parameters.items()), self._interface, spec.step, spec.tolerance

    def plant(self, outputs: Sequence[str]) -> FmuPlant:
        spec = self._spec
        if not spec.fmu and self.fmu.note and self.fmu.note.caution:
            _log.warning("%s: %s", self.fmu.name, self.fmu.note.caution)
        with self._where.blaming():
            return FmuPlant(
                self.fmu,
                parameters=self._parameters,
                interface=self._interface,
                outputs=outputs,
                step=spec.step,
                tolerance=spec.tolerance,
            )

    def model(
        self, outputs: Sequence[str], time: float, inputs: dict[str, float], sample: float | None
    ) -> FmuModel:
        fmu = self.fmu.under_names(inputs)
        values = [inputs.get(variable.name, variable.signal.start) for variable in fmu.having("input")]
        return FmuModel(fmu, parameters=self._parameters, outputs=outputs, time=time, inputs=values)

    def equations(self, outputs: Sequence[str], time: float, inputs: dict[str, float]) -> Equations:
        if self._spec.fmu:
            return super().equations(outputs, time, inputs)
        from plantloop.fmus.symbolic import equations_of

        return equations_of(
            self._build, self.fmu.under_names(inputs), self._parameters, outputs, time, inputs
        )


def _opened(folder: Path, written: str) -> Fmu:
    return _prepared(Fmu(path_from(folder, written), works_apart=True))


def _prepared(fmu: Fmu) -> Fmu:
    with suppress(PlantError):  # loading it will say why
        binaries.prepare(fmu)
    return fmu


def _number(text: str | None) -> float:
    try:
        return value if math.isfinite(value := float(text or 0)) else 0.0
    except ValueError:
        return 0.0
