"""Finding a C compiler, and building libraries with it."""

import _ctypes
import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from plantloop import keeping
from plantloop.cache import cached, digest
from plantloop.errors import InputError, PlantError, PlantloopError, unknown
from plantloop.files import write_text


@dataclass(frozen=True)
class Target:
    """`name` is FMI 3's for the platform. FMI 2 has no names for most CPUs; FMPy looks in `fmi2_folder`."""

    name: str
    fmi2_folder: str
    suffix: str
    zig: str


TARGETS = {
    target.name: target
    for target in (
        Target("x86_64-linux", "linux64", ".so", "x86_64-linux-gnu"),
        Target("aarch64-linux", "linux64", ".so", "aarch64-linux-gnu"),
        Target("x86_64-darwin", "darwin64", ".dylib", "x86_64-macos"),
        Target("aarch64-darwin", "darwin64", ".dylib", "aarch64-macos"),
        Target("x86_64-windows", "win64", ".dll", "x86_64-windows-gnu"),
    )
}
# For sources that we did not write. With no fused multiply-add, results do not depend on the CPU.
FOREIGN = ("-fPIC", "-ffp-contract=off", "-fno-sanitize=undefined")
CPP = (".cpp", ".cc", ".cxx")
_MOST_LINES = 30
_ZIG_ADVICE = 'run: pip install "plantloop[ziglang]"'


def host() -> str:
    cpu = platform.machine().lower()
    return f"{ {'amd64': 'x86_64', 'arm64': 'aarch64'}.get(cpu, cpu) }-{platform.system().lower()}"


def target_named(name: str | None, others: Sequence[str] = ()) -> Target:
    """`others` are more names that the caller takes."""
    if (name or host()) not in TARGETS:
        raise InputError(unknown("target", name or host(), [*TARGETS, *others]))
    return TARGETS[name or host()]


def compiler(target: Target) -> list[str]:
    """The command: $CC or the system's compiler for this machine, and Zig's for another or as a fallback."""
    is_native = target.name == host()
    if is_native and (chosen := shlex.split(os.environ.get("CC", ""))):
        if not shutil.which(chosen[0]):
            raise PlantError(
                f'CC names the C compiler "{chosen[0]}", which is not there. Correct or unset CC.'
            )
        return chosen
    if is_native and (found := next(filter(shutil.which, ("cc", "gcc", "clang")), None)):
        return [found]
    if is_native and not find_spec("ziglang"):
        raise PlantError(f"this needs a C compiler. Install gcc or clang, or {_ZIG_ADVICE}")
    return zig(target.zig, target.name)


def has_compiler() -> bool:
    try:
        return bool(compiler(target_named(None)))
    except PlantloopError:
        return False


def zig(triple: str, name: str) -> list[str]:
    if not find_spec("ziglang"):
        raise PlantError(f"building for {name} needs the Zig C compiler. To get it, {_ZIG_ADVICE}")
    return [sys.executable, "-m", "ziglang", "cc", "-target", triple]


def compile_file(command: Sequence[str], folder: Path, name: str, level: int | str, output: Path) -> None:
    # No fused multiply-add, so that results do not depend on the CPU.
    flags = [
        "-std=c99",
        f"-O{level}",
        "-g0",
        "-ffp-contract=off",
        "-fno-math-errno",
        "-fno-sanitize=undefined",
    ]
    run([*command, *flags, "-c", name, "-o", str(output)], folder)


def write_sources(sources: Mapping[str, str], folder: Path) -> list[str]:
    """Gives the names of those to compile."""
    for name, text in sources.items():
        write_text(folder / name, text)
    return [name for name in sources if name.endswith(".c")]


def library_of(sources: Mapping[str, str]) -> Path:
    """A library for this machine, from the cache. It holds the text of each source by its name."""
    target = target_named(None)
    name = _digest_of(sources, *compiler(target))
    return cached(f"libraries/{name}{target.suffix}", partial(_build, sources))


def own_library(*files: Path) -> Path | None:
    """One of ours that only makes things faster, or None if it cannot be had here.

    Its name does not depend on the compiler, so a machine that has none can be given it.
    """
    sources = {file.name: file.read_text(encoding="utf-8") for file in files}
    try:
        name = f"libraries/{_digest_of(sources)}/own{target_named(None).suffix}"
        return cached(name, partial(_build, sources))
    except PlantloopError:
        return None


def _digest_of(sources: Mapping[str, str], *command: str) -> str:
    texts = (text for pair in sources.items() for text in pair)
    return digest([*command, host(), Path(__file__).read_bytes(), *texts])


def _build(sources: Mapping[str, str], output: Path) -> None:
    target = target_named(None)
    command = [*compiler(target), "-fPIC"]
    with tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
        folder = Path(temporary)
        objects = {name: folder / f"{i}.o" for i, name in enumerate(write_sources(sources, folder))}
        for name, path in objects.items():
            compile_file(command, folder, name, 3, path)
        # A name such as `advance` must mean the library's own function, and not the C library's.
        own = ["-Wl,-Bsymbolic"] if sys.platform == "linux" else []
        link([*command, *own], list(objects.values()), library := folder / f"library{target.suffix}")
        shutil.copyfile(library, output)


def link(command: Sequence[str], objects: Sequence[Path], library: Path) -> None:
    run([*command, "-shared", "-s", "-o", library.name, *map(str, objects), "-lm"], library.parent)


def self_contained(sources: Sequence[str]) -> list[str]:
    """The last flags for linking a library of someone else's sources.

    A missing function is an error now, and a name such as `step` or `index` means theirs and not the C library's.
    """
    has_cpp = any(Path(name).suffix.lower() in CPP for name in sources)
    strict = ["-Wl,-Bsymbolic", "-Wl,-z,defs", "-ldl", "-lpthread"] if sys.platform == "linux" else []
    return [*strict, *["-lstdc++"] * has_cpp, "-lm"]


def loaded_afresh(library: Path, mode: int = ctypes.DEFAULT_MODE) -> ctypes.PyDLL:
    """A copy of its own, since the system would hand out the static memory of one that is loaded already.

    A call to it keeps Python's lock, which is quicker.
    """
    if keeping.process.is_shared and not is_loaded(library):
        return ctypes.PyDLL(str(library.absolute()), mode)
    with tempfile.TemporaryDirectory(prefix="plantloop-", ignore_cleanup_errors=True) as folder:
        copy = shutil.copyfile(library, Path(folder, f"{os.urandom(8).hex()}-{library.name}"))
        return ctypes.PyDLL(str(copy), mode)


def is_loaded(library: Path) -> bool:
    try:
        unload(ctypes.CDLL(str(library.absolute()), os.RTLD_NOLOAD))
    except OSError:
        return False
    return True


def unload(library: ctypes.CDLL) -> None:
    _ctypes.dlclose(library._handle)


def run(command: Sequence[str], folder: Path) -> str:
    """What the compiler prints. Of its complaints, the first are the ones that matter."""
    done = subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        lines = (done.stderr or done.stdout).strip().splitlines()
        first = next((i for i, line in enumerate(lines) if "error" in line), 0)
        output = "\n".join(line[:300] for line in lines[max(0, first - 10) :][:_MOST_LINES])
        raise PlantError(f"the C compiler ({command[0]}) failed with status {done.returncode}:\n{output}")
    return done.stdout
