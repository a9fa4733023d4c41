"""Compiling another tool's FMU from its C sources, for a machine that it has no binary for."""

import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from plantloop import toolchain
from plantloop.cache import cached, digest
from plantloop.errors import PlantError
from plantloop.fmus import zips
from plantloop.fmus.archive import Fmu, import_fmpy

FMI_HEADERS = Path(import_fmpy().__file__).parent / "c-code"
# Newer compilers refuse what these sources were written with. The functions keep their plain names.
_FLAGS = ("-O2", "-fcommon", "-w", "-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI3_OVERRIDE_FUNCTION_PREFIX")
_LENIENT = ("-Wno-error=incompatible-pointer-types", "-Wno-error=int-conversion")
# OpenModelica says these only in its makefiles.
_OPENMODELICA = ("-DOMC_MINIMAL_RUNTIME=1", "-DOMC_FMI_RUNTIME=1", "-DCMINPACK_NO_DLL", "-Iinclude")


def headers() -> dict[str, bytes]:
    """FMI's own, as FMPy ships them."""
    return {path.name: path.read_bytes() for path in sorted(FMI_HEADERS.glob("fmi[23]*.h"))}


def compiled(fmu: Fmu, identifier: str) -> Path:
    """Its library in the cache."""
    target = toolchain.target_named(None)
    command = toolchain.compiler(target)

    def build(output: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
            folder = Path(temporary, "sources")
            fmu.unpack(folder.parent, sources=True)
            for name, text in headers().items():  # an FMU's own copies would put a prefix before each name
                for path in {folder / name, *folder.rglob(name)}:
                    path.write_bytes(text)
            jobs = list(_jobs(fmu, identifier))
            objects = [str(folder.parent / f"{i}.o") for i in range(len(jobs))]

            def compile_one(job: list[str], made: str) -> None:
                toolchain.run([*command, *toolchain.FOREIGN, *_FLAGS, *_LENIENT, *job, "-o", made], folder)

            with ThreadPoolExecutor(4) as pool:
                list(pool.map(compile_one, jobs, objects))
            library = folder.parent / f"library{target.suffix}"
            linking = toolchain.self_contained([job[-1] for job in jobs])
            toolchain.run([*command, "-shared", "-o", str(library), *objects, *linking], folder)
            shutil.copyfile(library, output)

    key = digest([fmu.sha256, identifier, target.name, *command, Path(__file__).read_bytes()])
    return cached(f"libraries/{key}{target.suffix}", build)


def _jobs(fmu: Fmu, identifier: str) -> Iterator[list[str]]:
    """The compiler's arguments for each source, which is the last of them."""
    usual = ["-I.", *(_OPENMODELICA if fmu.is_from("OpenModelica") else ())]
    for group in _groups(fmu, identifier):
        flags = [f"-I./{_inside(folder)}" for folder in group.includeDirectories]
        flags += [
            f"-D{found.name}" + (f"={found.value}" if found.value is not None else "")
            for found in group.preprocessorDefinitions
            if not found.optional
        ]
        names = dict.fromkeys(f"./{_inside(name)}" for name in group.sourceFiles)
        yield from ([*usual, *flags, "-c", name] for name in names if not name.endswith(".h"))


def _groups(fmu: Fmu, identifier: str) -> list[Any]:
    """FMPy's sets of source files. With no list of them, all.c has the rest in it, if there is one."""
    listed = fmu.description.buildConfigurations
    for configuration in sorted(listed, key=lambda found: found.modelIdentifier != identifier):
        if any(group.sourceFiles for group in configuration.sourceFileSets):
            return list(configuration.sourceFileSets)
    files = [name.removeprefix("sources/") for name in fmu.files if name.startswith("sources/")]
    names = ["all.c"] if "all.c" in files else [name for name in files if name.endswith(".c")]
    return [import_fmpy().model_description.SourceFileSet(sourceFiles=names)]


def _inside(name: str | None) -> str:
    if not name or zips.points_outside(name):
        raise PlantError(f'its list of sources has "{name or ""}", which is not within its folder sources')
    return name.replace("\\", "/").removeprefix("./")
