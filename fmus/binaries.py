"""Which library in an FMU is for this machine, and why it will not load."""

import fnmatch
import platform
import re
import shutil
import sys
from pathlib import Path, PurePosixPath
from typing import NoReturn

from plantloop.errors import PlantError, listed
from plantloop.fmus.archive import Fmu, import_fmpy

_HEADER = 20  # bytes of an ELF file, up to its CPU
_ELF_CPUS = {3: "x86", 40: "32-bit ARM", 62: "x86_64", 183: "aarch64", 243: "RISC-V"}


def library_of(fmu: Fmu, identifier: str, folder: Path) -> Path:
    """Among its files, which are unpacked in the folder. One that is compiled from its sources is put there."""
    if not (built := _built(fmu, identifier)):
        return folder / (_shipped(fmu, identifier) or _refuse(fmu, identifier))
    library = folder / "binaries" / import_fmpy().platform_tuple / f"compiled{built.suffix}"
    library.parent.mkdir(parents=True, exist_ok=True)
    return Path(shutil.copyfile(built, library))


def prepare(fmu: Fmu) -> None:
    """Compile it now if it needs that, so that no time limit counts the wait."""
    for record in fmu.interfaces.values():
        _built(fmu, record.modelIdentifier)


def _built(fmu: Fmu, identifier: str) -> Path | None:
    """FMI 2 has one folder for all 64-bit Linux, so the binary in it may be for another CPU."""
    if not has_sources(fmu):
        return None
    if (shipped := _shipped(fmu, identifier)) and not _other_cpu(fmu.start_of(str(shipped), _HEADER)):
        return None
    from plantloop.fmus.source_build import compiled

    try:
        return compiled(fmu, identifier)
    except PlantError as error:
        raise PlantError(
            f"{fmu.name}: it has no binary for this platform ({import_fmpy().platform_tuple}), "
            f"and compiling its sources failed: {error}"
        ) from None


def _shipped(fmu: Fmu, identifier: str) -> PurePosixPath | None:
    fmpy = import_fmpy()
    for folder in (fmpy.platform_tuple, fmpy.platform):
        library = PurePosixPath("binaries", folder, identifier + fmpy.sharedLibraryExtension)
        if str(library) in fmu.files:
            return library
    for folder in (fmpy.platform_tuple, fmpy.platform):
        # Some FMUs name their one library after their file, and not as their description says.
        if len(found := fnmatch.filter(fmu.files, f"binaries/{folder}/*{fmpy.sharedLibraryExtension}")) == 1:
            return PurePosixPath(found[0])
    return None


def _refuse(fmu: Fmu, identifier: str) -> NoReturn:
    fmpy, others = import_fmpy(), platforms(fmu)
    if {fmpy.platform, fmpy.platform_tuple} & set(others):
        library = f"binaries/{fmpy.platform}/{identifier}{fmpy.sharedLibraryExtension}"
        raise PlantError(f"{fmu.name}: it lacks {library}, the library that its description names")
    held = f"only for {listed(others)}" if others else "nor for any other"
    raise PlantError(
        f"{fmu.name}: it has no binary for this platform ({fmpy.platform_tuple}), {held}. "
        "Export it for this platform, or with its C sources."
    )


def _other_cpu(header: bytes) -> str | None:
    cpu = _ELF_CPUS.get(int.from_bytes(header[18:20], "little")) if header.startswith(b"\x7fELF") else None
    is_ours = cpu == platform.machine() or (cpu == _ELF_CPUS[40] and sys.maxsize < 2**32)
    return None if is_ours else cpu


def has_sources(fmu: Fmu) -> bool:
    return any(name.startswith("sources/") and name.endswith(".c") for name in fmu.files)


def platforms(fmu: Fmu) -> list[str]:
    return sorted({found[1] for name in fmu.files if (found := re.fullmatch(r"binaries/([^/]+)/.+", name))})


def why_not_loaded(library: Path, error: str) -> str:
    """The loader reports a binary for another CPU, and a missing dependency, as "no such file"."""
    with library.open("rb") as file:
        cpu = _other_cpu(file.read(_HEADER))
    if cpu:
        return (
            f"its binary is for {cpu}, but this machine is {platform.machine()}. Export it for this platform."
        )
    missing = re.search(r"([^\s/]+): cannot open shared object file", error)
    if missing and missing[1] != library.name:
        return f"it needs the system library {missing[1]}, which is not installed here"
    reason = error.rpartition(f"{library}. ")[2].replace(str(library), library.name)
    return f"its binary cannot be loaded: {reason}"
