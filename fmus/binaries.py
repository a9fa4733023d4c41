"""Which library in an FMU is for this machine, and why it will not load."""

import fnmatch
import platform
import re
from pathlib import Path, PurePosixPath

from plantloop.errors import PlantError, listed
from plantloop.fmus.archive import Fmu

_ELF_CPUS = {3: "x86", 40: "32-bit ARM", 62: "x86_64", 183: "aarch64", 243: "RISC-V"}


def library_in(fmu: Fmu, identifier: str) -> PurePosixPath:
    import fmpy

    for folder in (fmpy.platform_tuple, fmpy.platform):
        library = PurePosixPath("binaries", folder, identifier + fmpy.sharedLibraryExtension)
        if str(library) in fmu.files:
            return library
    for folder in (fmpy.platform_tuple, fmpy.platform):
        # Some FMUs name their one library after their file, and not as their description says.
        if len(found := fnmatch.filter(fmu.files, f"binaries/{folder}/*{fmpy.sharedLibraryExtension}")) == 1:
            return PurePosixPath(found[0])
    others = platforms(fmu)
    if {fmpy.platform, fmpy.platform_tuple} & set(others):
        raise PlantError(f"{fmu.name}: it lacks {library}, the library that its description names")
    advice = (
        "Build one from its sources with: fmpy compile"
        if has_sources(fmu)
        else "Export it for this platform."
    )
    held = f"only for {listed(others)}" if others else "nor for any other"
    raise PlantError(
        f"{fmu.name}: it has no binary for this platform ({fmpy.platform_tuple}), {held}. {advice}"
    )


def has_sources(fmu: Fmu) -> bool:
    return any(name.startswith("sources/") and name.endswith(".c") for name in fmu.files)


def platforms(fmu: Fmu) -> list[str]:
    return sorted({found[1] for name in fmu.files if (found := re.fullmatch(r"binaries/([^/]+)/.+", name))})


def why_not_loaded(library: Path, error: str) -> str:
    """The loader reports a binary for another CPU, and a missing dependency, as "no such file"."""
    with library.open("rb") as file:
        header = file.read(20)
    cpu = _ELF_CPUS.get(int.from_bytes(header[18:20], "little")) if header.startswith(b"\x7fELF") else None
    if cpu and cpu != platform.machine():
        return (
            f"its binary is for {cpu}, but this machine is {platform.machine()}. Export it for this platform."
        )
    missing = re.search(r"([^\s/]+): cannot open shared object file", error)
    if missing and missing[1] != library.name:
        return f"it needs the system library {missing[1]}, which is not installed here"
    reason = error.rpartition(f"{library}. ")[2].replace(str(library), library.name)
    return f"its binary cannot be loaded: {reason}"
