"""The note that the exporter leaves in an FMU, which says by which route it was built."""

import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from plantloop.fmus import zips

BUILT_IN, THROUGH_OMC, OWN_FMU = "builtin", "openmodelica", "openmodelica-fmu"
_ENTRY = "extra/plantloop/build.json"
_FORMAT = 1


class Note(NamedTuple):
    """`reason` is why our back end refused the model. `tables` has the hash of each file that was read into it."""

    route: str
    omc: str = ""
    reason: str = ""
    tables: Mapping[str, str] = {}

    @property
    def front_end(self) -> str:
        return f"OpenModelica {self.omc} as its front end" if self.omc else "its built-in front end"

    @property
    def caution(self) -> str:
        if self.route != OWN_FMU:
            return ""
        how = "as Model Exchange, which is far slower"
        return f"OpenModelica {self.omc} built the FMU itself, {how}, because {self.reason}"


def add_note(fmu: Path, note: Note) -> None:
    with zipfile.ZipFile(fmu, "a") as archive:
        undated = zipfile.ZipInfo(_ENTRY)  # so that equal builds are equal files
        undated.external_attr = 0o100644 << 16
        archive.writestr(undated, json.dumps({"format": _FORMAT, **note._asdict()}, indent=2))


def note_of(fmu: Path) -> Note | None:
    """None for an FMU of another tool."""
    broken = (OSError, LookupError, ValueError, TypeError, *zips.BROKEN)
    with suppress(*broken), zipfile.ZipFile(fmu) as archive, archive.open(_ENTRY) as entry:
        found = json.loads(entry.read(2**20))
        return Note(str(found["route"]), str(found["omc"]), str(found["reason"]), dict(found["tables"]))
    return None
