"""An FMU file: what it says of itself, and its contents unpacked for loading."""

import hashlib
import io
import math
import re
import sys
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, Self
from xml.etree.ElementTree import iterparse

from plantloop.errors import InputError, unknown
from plantloop.fmus import zips
from plantloop.fmus.notes import Note, note_of
from plantloop.fmus.variables import FmuVariable, Place, places_of, scalars_of

Interface = Literal["co-simulation", "model-exchange"]
Preference = Literal["auto", "prefer-co-simulation"]

MOST_SCALARS = 2_000_000


class Fmu:
    """An FMI 2 or FMI 3 archive. Opening it runs none of its code. `name` is what messages call it.

    If it `works_apart`, each of its instances gets a working folder of its own.
    """

    def __init__(
        self, path: str | PathLike[str], *, name: str | None = None, works_apart: bool = False
    ) -> None:
        self.works_apart = works_apart
        self.path = Path(path).absolute()
        self.name = name or str(path)
        self._description = self._read_description()
        if not self._description.fmiVersion.startswith(("2.", "3.")):
            raise InputError(
                f"{self.name}: it is an FMI {self._description.fmiVersion} FMU. Export it as FMI 2 or 3."
            )
        self.version = int(self._description.fmiVersion[0])
        self.variables = self._read_variables()

    def __repr__(self) -> str:
        return f"<Fmu {self.name}: FMI {self.version}, {' and '.join(self.interfaces)}>"

    @property
    def description(self) -> Any:
        """FMPy's reading of modelDescription.xml."""
        return self._description

    @cached_property
    def sha256(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @property
    def interfaces(self) -> dict[Interface, Any]:
        """FMPy's record of each interface on offer, the preferred one first."""
        offered: dict[Interface, Any] = {
            "co-simulation": self._description.coSimulation,
            "model-exchange": self._description.modelExchange,
        }
        return {interface: found for interface, found in offered.items() if found is not None}

    def interface_for(self, wish: Interface | Preference) -> Interface:
        """Both preferences are for co-simulation, but "auto" avoids one that takes plain Euler steps."""
        if wish != "auto" and wish != "prefer-co-simulation":
            return wish
        if wish == "auto" and "model-exchange" in self.interfaces and self._steps_by_euler:
            return "model-exchange"
        return next(iter(self.interfaces), "co-simulation")

    def is_coarse(self, interface: Interface) -> bool:
        """Whether this interface is known to move its states by one Euler step for each call."""
        return interface == "co-simulation" and bool(self._description.derivatives) and self._steps_by_euler

    @cached_property
    def _steps_by_euler(self) -> bool:
        """OpenModelica's FMUs do, unless a file of flags among their resources names a better solver."""
        if not self.is_from("OpenModelica"):
            return False
        with self._opened() as archive, suppress(*zips.BROKEN):
            for name in archive.namelist():
                if re.fullmatch(r"resources.[^/]*_flags\.json", name):
                    with archive.open(name) as flags:
                        return not re.search(rb'"s"\s*:\s*"(cvode|ida)"', flags.read(2**16))
        return True

    def is_from(self, tool: str) -> bool:
        """Ours name their front end too, but have none of its habits."""
        return tool in (self._description.generationTool or "") and not self.is_ours

    @cached_property
    def note(self) -> Note | None:
        """How Plantloop built it, if it did."""
        return note_of(self.path)

    @property
    def is_ours(self) -> bool:
        """Whether Plantloop exported it, so that its states can be set between co-simulation steps."""
        return (self._description.generationTool or "").startswith("Plantloop ")

    def is_stand_in(self, name: str) -> bool:
        """Whether it is a state of ours that stands for different variables at different times."""
        return self.is_ours and name.startswith(("_state[", "der(_state["))

    def having(self, causality: str) -> list[FmuVariable]:
        """The numbers among its variables. An input is there once, however many names it has."""
        if causality == "input":
            return list(self._inputs.values())
        return [v for v in self.variables.values() if v.causality == causality and v.is_number]

    @cached_property
    def _inputs(self) -> dict[Place, FmuVariable]:
        inputs: dict[Place, FmuVariable] = {}
        for variable in self.variables.values():
            if variable.causality == "input" and variable.is_number:
                inputs.setdefault(variable.place, variable)
        return inputs

    @property
    def input_aliases(self) -> dict[str, str]:
        """The other names of its inputs. An output that only shows an input stays an output."""
        return {
            name: found.name
            for name, variable in self.variables.items()
            if (found := self._inputs.get(variable.place))
            and found.name != name
            and variable.causality != "output"
            and variable.variability != "constant"
        }

    @property
    def read_aliases(self) -> dict[str, str]:
        """The same for what is not an input. Two outputs of FMI 2 stay two, since they may be two sensors."""
        numbers = [v for v in self.variables.values() if v.is_number and v.place not in self._inputs]
        first = {v.place: v.name for v in (*reversed(numbers), *reversed(self.having("output")))}
        return {
            v.name: first[v.place]
            for v in numbers
            if v.name != first[v.place] and (v.causality != "output" or self.version > 2)
        }

    def tuning(self, names: Iterable[str], values: Mapping[FmuVariable, float | str]) -> Self:
        """The same FMU, with the tunable parameters among these names as further inputs that start at `values`.

        An array of FMI 3 is set whole, so all its elements become inputs.
        """
        named = (self.to_set(self.variables[name]) for name in names if name in self.variables)
        if not (tuned := {variable.place[:2] for variable in named if variable.is_tunable}):
            return self
        changed = copy(self)
        changed._inputs = dict(self._inputs)
        for variable in self._settable.values():
            if variable.place[:2] in tuned:
                start = float(values.get(variable, variable.signal.start))
                changed._inputs.setdefault(variable.place, replace(variable, start=start))
        return changed

    def under_names(self, names: Iterable[str]) -> Self:
        """The same FMU, with each input listed under the first of these names that it has."""
        aliases = self.input_aliases
        chosen = {aliases.get(name, name): name for name in reversed(list(names))}
        renamed = copy(self)
        renamed._inputs = {
            place: replace(v, name=chosen.get(v.name, v.name)) for place, v in self._inputs.items()
        }
        renamed.variables = self.variables | {v.name: v for v in renamed._inputs.values() if not v.is_tunable}
        return renamed

    def to_set(self, variable: FmuVariable) -> FmuVariable:
        """Of this variable and its aliases, the one that takes a value. Failing any, the variable itself."""
        return (
            variable if variable.variability == "constant" else self._settable.get(variable.place, variable)
        )

    @cached_property
    def _settable(self) -> dict[Place, FmuVariable]:
        return {
            v.place: v
            for v in reversed(self.variables.values())
            if v.causality == "input" or (v.takes_a_start and v.variability != "constant")
        }

    def named(self, name: str) -> list[FmuVariable]:
        """The scalar of this name, or the elements of the array."""
        if name in self.variables:
            return [self.variables[name]]
        return [
            v for key, v in self.variables.items() if key.endswith("]") and key.rpartition("[")[0] == name
        ]

    def number(self, name: str) -> FmuVariable:
        """The variable of this name, which must be one that a signal can carry."""
        if name not in self.variables or not self.variables[name].is_number:
            numbers = (key for key, variable in self.variables.items() if variable.is_number)
            raise InputError(f"{self.name}: " + unknown("numeric variable", name, numbers))
        return self.variables[name]

    @cached_property
    def dynamics(self) -> list[tuple[FmuVariable, FmuVariable]]:
        """Each continuous state with its derivative, in the order of the state vector."""
        pairs = [(found.variable.derivative, found.variable) for found in self._description.derivatives]
        if any(state is None for state, _ in pairs):
            return []
        return [
            pair for state, rate in pairs for pair in zip(scalars_of(state), scalars_of(rate), strict=True)
        ]

    @property
    def shows_states(self) -> bool:
        """Whether its states can be set and their derivatives read, as linearising needs."""
        if "model-exchange" in self.interfaces:
            return len(self.dynamics) >= len(self._description.derivatives)
        return bool(self.dynamics) and all(self.to_set(state).takes_a_start for state, _ in self.dynamics)

    @property
    def why_not_linear(self) -> str:
        """Why it cannot be linearised, or nothing. Ours lack directional derivatives only for a delay."""
        exchange = self.interfaces.get("model-exchange")
        if self.is_ours and exchange and not exchange.providesDirectionalDerivative:
            return "it has a delay, whose past no states can hold"
        return "" if self.shows_states else "it does not expose its states"

    def passing_to(self, name: str) -> list[str]:
        """The inputs that this variable follows at once: all, unless the FMU says otherwise."""
        variable = self.variables[name]
        is_state = any(state.place == variable.place for state, _ in self.dynamics)
        if variable.place in self._inputs and variable.variability != "constant":
            return [self._inputs[variable.place].name]
        if is_state or variable.variability in ("constant", "fixed", "tunable"):
            return []
        needs = self._dependencies.get(variable.place)
        return [found.name for place, found in self._inputs.items() if needs is None or place in needs]

    @cached_property
    def _dependencies(self) -> dict[Place, set[Place]]:
        """Of those outputs that declare theirs."""
        declared: dict[Place, set[Place]] = {}
        for output in self._description.outputs:
            if output.dependencies is not None:
                needs = {place for need in output.dependencies for place in places_of(need)}
                declared |= dict.fromkeys(places_of(output.variable), needs)
        return declared

    def _opened(self) -> zipfile.ZipFile:
        return zips.opened(self.path, self.name, "an FMU")

    def _read_description(self) -> Any:
        read_model_description = import_fmpy().read_model_description
        with self._opened() as archive:
            zips.check_entries(archive, self.name)
            if "modelDescription.xml" not in archive.namelist():
                raise InputError(
                    f"{self.name}: it is not an FMU: there is no modelDescription.xml at its top"
                )
            if archive.getinfo("modelDescription.xml").file_size > zips.MOST_DESCRIPTION_BYTES:
                limit = zips.MOST_DESCRIPTION_BYTES // 2**20
                raise InputError(f"{self.name}: modelDescription.xml is beyond the limit of {limit} MiB")
            try:
                with self.path.open("rb") as file:
                    description = read_model_description(file, validate=False)
                with archive.open("modelDescription.xml") as file:
                    _add_fmi3_derivatives(description, file)
                return description
            except Exception as error:  # FMPy raises whatever the flaw in the file leads to
                raise InputError(f"{self.name}: modelDescription.xml cannot be read: {error}") from None

    def _read_variables(self) -> dict[str, FmuVariable]:
        variables: dict[str, FmuVariable] = {}
        for found in self._description.modelVariables:
            if len(variables) + math.prod(found.shape or ()) > MOST_SCALARS:
                raise InputError(f"{self.name}: it has more variables than the limit of {MOST_SCALARS}")
            try:
                variables |= {variable.name: variable for variable in scalars_of(found)}
            except (TypeError, ValueError) as error:
                place = f"modelDescription.xml:{found.sourceline}"
                raise InputError(
                    f'{self.name}: {place}: the variable "{found.name}" cannot be read: {error}'
                ) from None
        return variables

    @cached_property
    def files(self) -> list[str]:
        with self._opened() as archive:
            return [name.replace("\\", "/") for name in archive.namelist()]

    def start_of(self, file: str, size: int) -> bytes:
        """The first bytes of one of its `files`, or none if it is damaged."""
        position = self.files.index(file)
        with (
            self._opened() as archive,
            suppress(*zips.BROKEN),
            archive.open(archive.infolist()[position]) as entry,
        ):
            return entry.read(size)
        return b""

    def unpack(self, folder: Path, *, sources: bool = False) -> None:
        """Write the binaries and resources, or else the sources. Links in the archive become plain files."""
        with self._opened() as archive:
            for entry in archive.infolist():
                entry.filename = entry.filename.replace("\\", "/")
                top = PurePosixPath(entry.filename).parts[:1]
                if (top == ("sources",)) == sources and top != ("documentation",):
                    try:
                        unpacked = Path(archive.extract(entry, folder))
                    except (OSError, *zips.BROKEN) as error:
                        raise InputError(f'{self.name}: cannot unpack "{entry.filename}": {error}') from None
                    unpacked.chmod(0o700)


def import_fmpy() -> Any:
    """Without the notice that it prints on ARM Linux, where it lacks a helper that we can do without."""
    if "fmpy" in sys.modules:
        return import_module("fmpy")
    with redirect_stdout(io.StringIO()):
        return import_module("fmpy")


def _add_fmi3_derivatives(description: Any, xml: IO[bytes]) -> None:
    """FMPy looks for this ability only under its FMI 2 name."""
    records = {"ModelExchange": description.modelExchange, "CoSimulation": description.coSimulation}
    for _, element in iterparse(xml, events=["start"]):
        if element.tag == "ModelVariables":
            return
        if element.tag in records and element.get("providesDirectionalDerivatives") in ("true", "1"):
            records[element.tag].providesDirectionalDerivative = True
