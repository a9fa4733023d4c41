"""The keys of a scenario's `plant`."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from plantloop.harness.engine.user_code import Reference
from plantloop.harness.formats.linear_files import Matrices
from plantloop.harness.formats.spec import (
    Names,
    Number,
    Positive,
    Seconds,
    Spec,
    Text,
    number,
    refusal,
    shown,
    text,
)
from plantloop.harness.formats.transfer_files import Transfers, TransferTable

_MODELICA = ("modelica", "model", "libraries", "compiler")
# For each kind that is no FMU, the keys that go with it besides parameters and step.
_TAKES = {
    "transfer": ("units",),
    "matrices": ("units",),
    "python": ("units", "tolerance"),
    "ssp": ("interface", "tolerance"),
}
SOURCES = ("fmu", "modelica", "model", *_TAKES)


def _setting(value: Any) -> Any:
    if isinstance(value, list):
        return [_setting(item) for item in value]
    if not isinstance(value, str | bool):
        number(value)
    return value


class FmuKeys(Spec):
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

    _SOURCES: ClassVar[tuple[str, ...]] = SOURCES[:3]

    @model_validator(mode="after")
    def _names_one_plant(self) -> Self:
        if self.fmu and (self.modelica or self.model or self.libraries):
            raise refusal(
                "an FMU is built already, so modelica, model and libraries do not go with it", "fmu"
            )
        if self.fmu and self.compiler != "auto":
            raise refusal("an FMU is built already, so it needs no compiler", "compiler")
        if all(getattr(self, key) is None for key in self._SOURCES):
            *others, last = self._SOURCES
            raise refusal(f"a plant needs one of the keys {', '.join(others)} and {last}")
        return self


def _transfer(value: Any) -> str | Transfers:
    if isinstance(value, str) and value:
        return value
    if not isinstance(value, dict) or not value:
        raise refusal(
            f"expected a file, or {{OUTPUT: {{INPUT: {{gain: 2, time_constants: [10]}}}}}}, not {shown(value)}"
        )
    if "transfers" in value:
        return Transfers.model_validate(value)
    for level in (value, *value.values()):
        if isinstance(level, dict) and not isinstance(level.get("gain", level.get("num", {})), dict):
            raise refusal("name the output and then the input first, as in {y: {u: {gain: 2}}}")
    return Transfers.model_construct(transfers=TransferTable.model_validate(value).root)


def _matrices(value: Any) -> str | Matrices:
    return value if isinstance(value, str) and value else Matrices.model_validate(value)


class PlantSpec(FmuKeys):
    """An FMU, a Modelica model, transfer functions, matrices, a user's Python, or a system of FMUs."""

    transfer: (
        Annotated[
            str | Transfers, PlainValidator(_transfer, json_schema_input_type=str | TransferTable | Transfers)
        ]
        | None
    ) = None
    """A transfer function for each output and then each input, or the path of a file that has them."""
    matrices: (
        Annotated[str | Matrices, PlainValidator(_matrices, json_schema_input_type=str | Matrices)] | None
    ) = None
    """A, B, C and D, or the path of a file from `plantloop linearize` or `plantloop identify`."""
    python: Reference | None = None
    """ "file.py:name" of a class that keeps the Plant contract, or of a python-control system."""
    ssp: Text | None = None
    """The path of an SSP 1.0 archive, or of an unpacked .ssd file."""
    units: dict[str, Text] = {}
    """For transfer, matrices and python: the units of inputs and outputs, by name."""

    _SOURCES: ClassVar[tuple[str, ...]] = SOURCES

    @property
    def kind(self) -> str:
        """The key that says what it is. A Modelica model counts as the FMU that it becomes."""
        return next((key for key in _TAKES if getattr(self, key) is not None), "fmu")

    @model_validator(mode="after")
    def _has_only_keys_of_its_kind(self) -> Self:
        kind = self.kind
        taken = (kind, "parameters", "step", *_TAKES.get(kind, (*_MODELICA, "interface", "tolerance")))
        for key, field in type(self).model_fields.items():
            is_given = getattr(self, key) is not None and (
                field.default is None or getattr(self, key) != field.default
            )
            if is_given and key not in taken:
                cause = f"a plant is of one kind, and this one has {kind} too" if key in SOURCES else ""
                raise refusal(
                    cause or f"it does not go with {'an FMU or Modelica' if kind == 'fmu' else kind}", key
                )
        return self


class ConnectionSpec(Spec):
    source: Text = Field(alias="from")
    """The signal that the input gets."""
    delayed: bool = False
    """Take the source's value of the step before, which cuts an algebraic loop."""
    factor: Number = 1.0
    """The input gets factor·source + offset."""
    offset: Number = 0.0


def _connection(value: Any) -> ConnectionSpec:
    if isinstance(value, dict):
        return ConnectionSpec.model_validate(value)
    return ConnectionSpec.model_construct(source=text(value))


AnyConnection = Annotated[
    ConnectionSpec, PlainValidator(_connection, json_schema_input_type=str | ConnectionSpec)
]
