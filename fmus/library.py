"""An FMU unpacked, and its library loaded by FMPy. Each instance has its own, since many keep state in globals."""

import ctypes
import shutil
import tempfile
import weakref
from contextlib import chdir
from pathlib import Path
from typing import Any

from plantloop import keeping
from plantloop.errors import PlantError
from plantloop.fmus import binaries
from plantloop.fmus.archive import Fmu, Interface
from plantloop.native import address_of
from plantloop.stateless import is_stateless

# OpenModelica's libraries leak a thread key at each load, and crash after about 1,020. So they stay loaded.
_never_unloaded: dict[tuple[str, Interface], list[Any]] = {}


class Library:
    """It is unpacked under `folder`. Once it is loaded, `api` is FMPy's wrapper."""

    def __init__(self, fmu: Fmu, interface: Interface) -> None:
        self._fmu, self._interface = fmu, interface
        self.folder = Path(tempfile.mkdtemp(prefix="plantloop-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.api: Any = None
        self._functions: dict[str, Any] = {}
        try:
            fmu.unpack(self.folder / "fmu")
            self._path = binaries.library_of(
                fmu, fmu.interfaces[interface].modelIdentifier, self.folder / "fmu"
            )
        except BaseException:
            self.remove()
            raise
        self.is_stateless = keeping.kept(
            ("stateless", fmu.sha256, interface), lambda: is_stateless(self._path)
        )

    def function(self, name: str) -> Any:
        if name not in self._functions:
            self._functions[name] = self.api.dll[name]
        return self._functions[name]

    def load(self) -> None:
        from fmpy import fmi2, fmi3

        fmu, folder = self._fmu, str(self.folder / "fmu")
        if self.api:
            return
        if fmu.is_from("OpenModelica") and (loaded := _never_unloaded.get((fmu.sha256, self._interface))):
            self.api = loaded.pop()
            self.api.unzipDirectory = folder
            return
        kind = "Slave" if self._interface == "co-simulation" else "Model"
        wrapper = getattr(fmi2 if fmu.version == 2 else fmi3, f"FMU{fmu.version}{kind}")
        try:
            with chdir("."):  # FMPy changes folder to load, and stays there if that fails
                self.api = wrapper(
                    guid=fmu.description.guid,
                    modelIdentifier=self._path.stem,  # by which alone FMPy finds a library of FMI 3
                    unzipDirectory=folder,
                    libraryPath=str(self._path),
                )
        except Exception as error:  # FMPy raises a bare Exception
            raise PlantError(f"{fmu.name}: {binaries.why_not_loaded(self._path, str(error))}") from None

    def unload(self) -> bool:
        """Whether it is kept for the next run instead, with its files."""
        if keeping.process.is_shared:
            _spares(self._fmu, self._interface).append(self)
            return True
        if self._fmu.is_from("OpenModelica"):
            _never_unloaded.setdefault((self._fmu.sha256, self._interface), []).append(self.api)
        else:
            self.api.freeLibrary()
        return False

    @property
    def has_globals(self) -> bool:
        """Ours keep all in the instance, unless they say that there can be only one."""
        return (
            not self._fmu.is_ours or self._fmu.interfaces[self._interface].canBeInstantiatedOnlyOncePerProcess
        )

    def start_afresh(self) -> None:
        """Let the system load it anew. It nearly always does so at the same place, where FMPy's wrapper still fits."""
        from plantloop import toolchain

        name = f"fmi{self._fmu.version}FreeInstance"
        before = address_of(self.function(name))
        self.api.freeLibrary()
        if toolchain.is_loaded(self._path):
            raise keeping.NeedsOwnProcess  # since it has asked to stay
        again = ctypes.CDLL(str(self._path))
        if address_of(again[name]) == before:
            self.api.dll._handle = again._handle
        else:
            toolchain.unload(again)
            self.api, self._functions = None, {}


def _spares(fmu: Fmu, interface: Interface) -> list[Library]:
    return keeping.kept(("spares", fmu.sha256, interface), list)


def library_for(fmu: Fmu, interface: Interface) -> Library:
    """In a process that several runs share, one that an earlier run has used, if it is as good as new."""
    if not keeping.process.is_shared:
        return Library(fmu, interface)
    library = spares.pop() if (spares := _spares(fmu, interface)) else Library(fmu, interface)
    if library.has_globals:
        keeping.admit(is_stateless=library.is_stateless)
        if library.api:
            library.start_afresh()
    return library
