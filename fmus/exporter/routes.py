"""The three routes from Modelica to an FMU, the choice among them, and their builds in the cache."""

import json
import re
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

from plantloop import __version__, toolchain
from plantloop.cache import cache_folder, cached, digest
from plantloop.errors import InputError
from plantloop.fmus.exporter.openmodelica import program
from plantloop.fmus.exporter.openmodelica.program import Omc
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.syntax import FlatModel, UnsupportedError
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.notes import BUILT_IN, OWN_FMU, THROUGH_OMC, Note, add_note, note_of


@dataclass(frozen=True)
class Build:
    """`settings` are the values of parameters, as Modelica expressions."""

    project: Project
    settings: Mapping[str, str]
    fmi: int
    target: toolchain.Target

    def by(self, compiler: str) -> Path:
        if compiler == "builtin":
            return self._built_in()
        if compiler == "auto" and self._is_cached(self._key()):
            return self._built_in()
        omc = program.find()
        if compiler == "openmodelica" and omc:
            return self._through(omc, compiler)
        if compiler == "openmodelica":
            raise InputError(
                f"the compiler openmodelica is asked for, but no omc is found. {program.HOW_TO_INSTALL}"
            )
        if omc and self._is_cached(self._key(omc.version, compiler)):
            return self._through(omc, compiler)
        try:
            return self._built_in()
        except UnsupportedError as refusal:
            if omc is None:
                advice = f"OpenModelica may be able to build it. {program.HOW_TO_INSTALL}"
                raise UnsupportedError(f"{str(refusal).rstrip('.')}. {advice}") from None
            return self._through(omc, compiler)
        except InputError:
            # The fault is most likely the model's, and then our message is the one that has a line for it.
            with suppress(InputError):
                if omc:
                    return self._through(omc, compiler)
            raise

    def flat(self, omc: Omc | None = None) -> FlatModel:
        """By the built-in front end, or by this one."""
        if omc:
            from plantloop.fmus.exporter.openmodelica import reading

            return reading.flatten(omc, self.project, self.settings)
        from plantloop.fmus.exporter.front import flattening

        return flattening.flatten(self.project, self.settings)

    def _built_in(self) -> Path:
        return self._cached(self._key(), partial(self._with_back_end, self.flat, Note(BUILT_IN)))

    def _through(self, omc: Omc, compiler: str) -> Path:
        def build(key: str, output: Path) -> None:
            try:
                self._with_back_end(partial(self.flat, omc), Note(THROUGH_OMC, omc.version), key, output)
            except UnsupportedError as refusal:
                from plantloop.fmus.exporter.openmodelica import own_fmu

                if self.fmi != 2 or self.target.name != toolchain.host():
                    limit = (
                        "OpenModelica could build the FMU itself, but only as FMI 2, and for this computer."
                    )
                    raise UnsupportedError(f"{str(refusal).rstrip('.')}. {limit}") from None
                own_fmu.build(omc, self.project, self.settings, self._name, output)
                reason = str(refusal).removeprefix(f"{self.project.model.place}: ")
                add_note(output, Note(OWN_FMU, omc.version, reason))

        return self._cached(self._key(omc.version, compiler), build)

    def _with_back_end(self, flatten: Callable[[], FlatModel], note: Note, key: str, output: Path) -> None:
        from plantloop.fmus.exporter import package

        files = TableFiles(self.project)
        package.build(flatten(), files, note.front_end, self.fmi, self.target, key, output)
        add_note(output, note._replace(tables=files.read))

    def _key(self, *route: str) -> str:
        settings = json.dumps(
            [self.project.name, sorted(self.settings.items()), self.fmi, self.target.name, route]
        )
        return digest([_exporter_digest(), settings, self.project.digest])

    @property
    def _name(self) -> str:
        return re.sub(r"\W", "_", self.project.model.name, flags=re.ASCII)

    def _is_cached(self, key: str) -> bool:
        return zipfile.is_zipfile(cache_folder() / f"fmus/{key}/{self._name}.fmu")

    def _cached(self, key: str, build: Callable[[str, Path], None]) -> Path:
        """Only a build shows which tables it reads. If they have changed since, their hashes lead to another."""
        path = cached(f"fmus/{key}/{self._name}.fmu", partial(build, key), zipfile.is_zipfile)
        files, read = TableFiles(self.project), (note_of(path) or Note("")).tables
        if (now := {name: files.hash_of(name) for name in read}) != read:
            key = digest([key, json.dumps(now)])
            path = cached(f"fmus/{key}/{self._name}.fmu", partial(build, key), zipfile.is_zipfile)
        return path


@cache
def _exporter_digest() -> str:
    folder = Path(__file__).parent
    paths = [Path(toolchain.__file__), *sorted([*folder.rglob("*.py"), *folder.glob("runtime/*")])]
    return digest([__version__, version("casadi"), *(path.read_bytes() for path in paths)])
