"""From a flat model to an FMU archive: every stage of the back end, in order."""

import tempfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from plantloop import toolchain
from plantloop.cache import cached, digest
from plantloop.fmus import source_build
from plantloop.fmus.exporter import codegen, description
from plantloop.fmus.exporter.problems import pose
from plantloop.fmus.exporter.syntax import FlatModel
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.watching import watching

RUNTIME = Path(__file__).parent / "runtime"
_SOLVERS = ("integrator.c", "sampler.c")
_FLAGS = ("-fPIC", "-fvisibility=hidden", "-I.")
# Generated code is long and straight: optimising it takes long, and pays only for what runs at every step.
_OPTIMISATION = {"jacobian.c": 1, "running.c": 1, "event.c": 0, "initial.c": 0, "model.c": 0}


def build(
    flat: FlatModel,
    files: TableFiles,
    front_end: str,
    fmi: int,
    target: toolchain.Target,
    key: str,
    output: Path,
) -> None:
    """`front_end` says what flattened the model."""
    problems, token = pose(flat, files), token_of(key)
    watched = watching(problems)
    describe = partial(
        description.model_description, problems, watched.indicator_count, front_end, fmi, token
    )
    write_archive(
        flat.name, describe, codegen.sources(problems, watched, token), "integrator.c", fmi, target, output
    )


def token_of(key: str) -> str:
    return f"{{{key[:8]}-{key[8:12]}-{key[12:16]}-{key[16:20]}-{key[20:]}}}"


def write_archive(
    model: str,
    describe: Callable[[Sequence[str]], bytes],
    sources: Mapping[str, str],
    solver: str,
    fmi: int,
    target: toolchain.Target,
    output: Path,
) -> None:
    """The sources, on the runtime with one of its solvers. `describe` is told the names of all that is compiled."""
    command, name = toolchain.compiler(target), description.identifier(model)
    left_out = {f"fmi{5 - fmi}.c", *_SOLVERS} - {solver}
    runtime = {
        path.name: path.read_bytes() for path in sorted(RUNTIME.iterdir()) if path.name not in left_out
    }
    generated = {file: text.encode() for file, text in sources.items()}
    c_files = [file for file in generated | runtime if file.endswith(".c")]

    entries = {"modelDescription.xml": describe(c_files)}
    entries |= {f"sources/{file}": data for file, data in (runtime | generated).items()}
    if fmi == 3:
        entries["sources/buildDescription.xml"] = description.build_description(model, c_files)
    library = name + target.suffix
    binary = _compiled(command, runtime, generated, library)
    entries[f"binaries/{target.fmi2_folder if fmi == 2 else target.name}/{library}"] = binary
    with zipfile.ZipFile(output, "w") as archive:
        for entry, data in entries.items():
            undated = zipfile.ZipInfo(entry)  # so that equal builds are equal files
            undated.external_attr = 0o100644 << 16
            archive.writestr(undated, data, zipfile.ZIP_DEFLATED)


def _compiled(
    command: list[str], runtime: dict[str, bytes], generated: dict[str, bytes], library: str
) -> bytes:
    headers = source_build.headers()
    # The runtime is the same for every model, so its objects are built once.
    key = digest(
        [*command, toolchain.host(), Path(toolchain.__file__).read_bytes(), *(runtime | headers).values()]
    )
    with tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
        folder = Path(temporary)
        for file, data in (headers | runtime | generated).items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(data)

        def object_of(file: str) -> Path:
            compile_to = partial(
                toolchain.compile_file, [*command, *_FLAGS], folder, file, _OPTIMISATION.get(file, 3)
            )
            if file in runtime:
                return cached(f"runtime/{key}-{file}.o", compile_to)
            compile_to(folder / f"{file}.o")
            return folder / f"{file}.o"

        with ThreadPoolExecutor() as pool:
            objects = list(pool.map(object_of, [file for file in generated | runtime if file.endswith(".c")]))
        toolchain.link(command, objects, folder / library)
        return (folder / library).read_bytes()
