"""A scenario's `plant`, from its keys to something that can be stepped or linearised."""

import logging
from collections.abc import Iterable, Sequence
from copy import copy
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from plantloop.errors import InputError
from plantloop.fmus import FmuModel, FmuPlant
from plantloop.fmus.archive import Fmu
from plantloop.fmus.parameters import Setting, resolve
from plantloop.harness.engine.context import PlantSource
from plantloop.harness.formats.document import Where, path_from
from plantloop.harness.formats.spec import Names, Positive, Seconds, Spec, Text, number, refusal
from plantloop.modelica import LIBRARY

_log = logging.getLogger("plantloop")


def _setting(value: Any) -> Any:
    if isinstance(value, list):
        return [_setting(item) for item in value]
    if not isinstance(value, str | bool):
        number(value)
    return value


class PlantSpec(Spec):
    """An FMU, a Modelica file, or a model in a Modelica library."""

    fmu: Text | None = None
    """The path of an FMI 2 or FMI 3 FMU."""
    modelica: Text | None = None
    """The path of a Modelica file or package."""
    model: Text | None = None
    """The model's full name, such as GasSeparation.Plants.FlashDrum."""
    libraries: Names = []
    """Folders of Modelica libraries that the model uses."""
    compiler: Literal["auto", "builtin", "openmodelica"] = "auto"
    """The front end that reads the Modelica. With auto it is the built-in one, or OpenModelica if that refuses."""
    parameters: dict[str, Annotated[Any, PlainValidator(_setting, json_schema_input_type=Any)]] = {}
    """Values of the plant's parameters, and start values of its states."""
    interface: Literal["auto", "co-simulation", "model-exchange", "prefer-co-simulation"] | None = None
    """Which of the FMU's interfaces to use. With auto it is co-simulation, unless that takes plain Euler steps."""
    step: Seconds | None = None
    """The longest step that the plant takes at once. By default it is the sample time."""
    tolerance: Positive | None = None
    """The relative tolerance of the plant's solver."""

    @model_validator(mode="after")
    def _names_one_plant(self) -> Self:
        if self.fmu and (self.modelica or self.model or self.libraries):
            raise refusal(
                "an FMU is built already, so modelica, model and libraries do not go with it", "fmu"
            )
        if self.fmu and self.compiler != "auto":
            raise refusal("an FMU is built already, so it needs no compiler", "compiler")
        if not (self.fmu or self.modelica or self.model):
            raise refusal("a plant needs one of the keys fmu, modelica and model")
        return self

    @classmethod
    def named(cls, plant: str, **keys: Any) -> Self:
        """The plant that a word on the command line means: a file by its ending, or else a model's name."""
        is_modelica = plant.lower().endswith(".mo") or Path(plant, "package.mo").is_file()
        kind = "fmu" if plant.lower().endswith(".fmu") else "modelica" if is_modelica else "model"
        if kind == "model" and (Path(plant).exists() or not plant.replace(".", "_").isidentifier()):
            raise InputError(
                f"{plant}: it is not a Modelica file (.mo) or package, an FMU (.fmu), or a model's name"
            )
        return cls.model_construct(
            None, **({key: value for key, value in keys.items() if value} | {kind: plant})
        )


class FmuSource(PlantSource):
    """An FMU that is exported if need be, and whose parameters are checked, but that is not loaded yet."""

    def __init__(self, spec: PlantSpec, folder: Path, where: Where) -> None:
        self._spec, self._where = spec, where
        self._parameters: dict[str, Setting] = dict(spec.parameters)
        with where.at("fmu" if spec.fmu else "modelica" if spec.modelica else "model").blaming():
            if spec.fmu:
                self.fmu = Fmu(path_from(folder, spec.fmu), works_apart=True)
            else:
                from plantloop.fmus.exporting import export_for

                source = path_from(folder, spec.modelica) if spec.modelica else None
                libraries = [*(path_from(folder, library) for library in spec.libraries), LIBRARY]
                self.fmu, self._parameters = export_for(
                    source, spec.model, libraries, spec.parameters, spec.compiler
                )
        for name, value in self._parameters.items():
            with where.at("parameters", name).blaming():
                resolve(self.fmu, {name: value})
        with where.at("parameters").blaming():
            resolve(self.fmu, self._parameters)  # two may be names of one variable
        self._interface = self.fmu.interface_for(spec.interface or "auto")
        self._describe(self.fmu)

    def under_names(self, names: Iterable[str]) -> Self:
        """The same source, with each input listed under the first of these names that it has."""
        renamed = copy(self)
        renamed._describe(self.fmu.under_names(names))
        return renamed

    def _describe(self, fmu: Fmu) -> None:
        self.fmu, file, hidden = fmu, Path(fmu.name).name, ("input", "output", "independent")
        self.inputs, self.outputs = (
            [variable.signal for variable in fmu.having(side)] for side in hidden[:2]
        )
        others = (name for name, v in fmu.variables.items() if v.is_number and v.causality not in hidden)
        self.others = [name for name in others if not fmu.is_stand_in(name)]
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

    def model(self, outputs: Sequence[str] | None, time: float, inputs: dict[str, float]) -> FmuModel:
        """`inputs` are the values at the start of those that do not keep their own."""
        fmu = self.fmu.under_names(inputs)
        values = [inputs.get(variable.name, variable.signal.start) for variable in fmu.having("input")]
        return FmuModel(fmu, parameters=self._parameters, outputs=outputs, time=time, inputs=values)
