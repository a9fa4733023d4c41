"""Finding a C compiler, and building an FMU's library with it."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from plantloop.errors import InputError, PlantError, unknown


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
_ZIG_ADVICE = 'run: pip install "plantloop[ziglang]"'


def host() -> str:
    cpu = platform.machine().lower()
    return f"{ {'amd64': 'x86_64', 'arm64': 'aarch64'}.get(cpu, cpu) }-{platform.system().lower()}"


def target_named(name: str | None) -> Target:
    if (name or host()) not in TARGETS:
        raise InputError(unknown("target", name or host(), TARGETS))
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
    if find_spec("ziglang"):
        return [sys.executable, "-m", "ziglang", "cc", "-target", target.zig]
    if is_native:
        raise PlantError(f"exporting Modelica needs a C compiler. Install gcc or clang, or {_ZIG_ADVICE}")
    raise PlantError(f"building for {target.name} needs the Zig C compiler. To get it, {_ZIG_ADVICE}")


def compile_file(command: Sequence[str], folder: Path, name: str, level: int, output: Path) -> None:
    # No fused multiply-add, so that results do not depend on the CPU.
    flags = [
        "-std=c99",
        f"-O{level}",
        "-g0",
        "-fPIC",
        "-fvisibility=hidden",
        "-ffp-contract=off",
        "-fno-math-errno",
    ]
    _run([*command, *flags, "-fno-sanitize=undefined", "-I.", "-c", name, "-o", str(output)], folder)


def link(command: Sequence[str], objects: Sequence[Path], library: Path) -> None:
    _run([*command, "-shared", "-s", "-o", library.name, *map(str, objects), "-lm"], library.parent)


def _run(command: Sequence[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        output = (done.stderr or done.stdout).strip()[-2000:]
        raise PlantError(f"the C compiler ({command[0]}) failed with status {done.returncode}:\n{output}")
