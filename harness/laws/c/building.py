"""Compiling a user's C into the cache, as a library or as a program under the sanitisers."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from plantloop import toolchain
from plantloop.cache import cached, digest
from plantloop.errors import InputError, PlantError

HERE = Path(__file__).parent
# A function that is not declared would be called with the wrong types. Firmware may have a main of its own.
_FLAGS = ("-Werror=implicit-function-declaration", "-Dmain=plantloop_unused_main")
_SANITIZED = (
    *("-O1", "-g", "-fno-omit-frame-pointer"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"),
)
_SIGNATURES = ("double time, const double *measured, double *commands", "double sample")
_MARKER = re.compile(r'^# (\d+) "((?:[^"\\\n]|\\.)*)"(.*)', re.MULTILINE)
_NO_DOUBLE = re.compile(r"\b(float|u?int\w*|short|char|unsigned|bool|_Bool|long|struct)\b")


class Sources:
    """A build is cached under what the preprocessor makes of the files, so a changed header is never missed."""

    def __init__(self, files: Sequence[Path], includes: Sequence[Path], defines: Mapping[str, str]) -> None:
        self._target = toolchain.target_named(None)
        self._files = [_as_argument(file) for file in files if file.suffix.lower() not in (".h", ".hpp")]
        self._command = [*toolchain.compiler(self._target), *toolchain.FOREIGN]
        self._flags = [*_FLAGS, *(f"-I{_as_argument(folder)}" for folder in includes)]
        self._flags += [f"-D{name}={text}" for name, text in defines.items()]

    def _run(self, *arguments: str) -> str:
        try:
            return toolchain.run([*self._command, *arguments], Path())
        except PlantError as error:  # it is the user's input that is at fault
            raise InputError(str(error)) from None

    @cached_property
    def _text(self) -> str:
        if not self._files:
            raise InputError("it names only headers. Name the .c files.")
        return self._run(*self._flags, "-O2", "-E", *self._files)

    def headers(self) -> set[Path]:
        """All files that the compiler reads, but for the system's."""
        return {
            Path(name)
            for _, name, flags in _MARKER.findall(self._text)
            if "3" not in flags and name[:1] != "<"
        }

    def check_signatures(self, step: str, reset: str | None) -> None:
        """C would call a function of other types without a word, and it would get garbage."""
        for name, wanted in zip((step, reset), _SIGNATURES, strict=True):
            for place, written in self._definitions(name) if name else ():
                given = [] if written.strip() in ("", "void") else written.split(",")
                is_pointer = ["*" in one or "[" in one for one in given]
                has_shape = is_pointer == ["*" in one for one in wanted.split(",")] or (
                    name != step and not given
                )
                if not has_shape or _NO_DOUBLE.search(written):
                    raise InputError(
                        f"{place}: Plantloop calls void {name}({wanted}), but this takes "
                        f"({' '.join(written.split())}). Name a small function of that form, which calls this one."
                    )

    def _definitions(self, name: str) -> Iterator[tuple[str, str]]:
        """The place and the parameters of each function of this name that is not static."""
        text = self._text
        for found in re.finditer(rf"(?<![\w:.>]){name}\s*\(([^(){{}};]*)\)\s*\{{", text):
            start = max(text.rfind(mark, 0, found.start()) for mark in ";}{")
            markers = list(_MARKER.finditer(text, 0, found.start()))
            if (
                markers
                and text[start] != "{"
                and not re.search(r"\bstatic\b", text[start + 1 : found.start()])
            ):
                line = int(markers[-1][1]) + text.count("\n", markers[-1].end(), found.start()) - 1
                if not markers[-1][2].endswith((".cpp", ".cc", ".cxx", ".hpp")):  # where it may be a method
                    yield f"{markers[-1][2].removeprefix('./')}:{line}", found[1]

    def library(self) -> Path:
        return self._built(
            self._target.suffix, "-O2", "-shared", *self._files, *toolchain.self_contained(self._files)
        )

    def program(self, step: str, reset: str | None) -> Path:
        """It answers a line for each sample, and ends at the first fault that a sanitiser finds."""
        names = [f"-DPLANTLOOP_STEP={step}", *([f"-DPLANTLOOP_RESET={reset}"] if reset else [])]
        # With addresses that are too random, older sanitisers crash as they start.
        fixed = ["-no-pie"] if sys.platform == "linux" else []
        libraries = [flag for flag in toolchain.self_contained(self._files) if flag.startswith("-l")]
        return self._built(
            "", *_SANITIZED, *names, *fixed, str(HERE / "sanitized.c"), *self._files, *libraries
        )

    def _built(self, suffix: str, *arguments: str) -> Path:
        def build(output: Path) -> None:
            with tempfile.TemporaryDirectory(prefix="plantloop-") as folder:
                self._run(*self._flags, *arguments, "-o", made := str(Path(folder, f"controller{suffix}")))
                shutil.copy(made, output)

        parts = [
            *self._command,
            self._target.name,
            *self._flags,
            *arguments,
            self._text,
            (HERE / "sanitized.c").read_text(),
        ]
        return cached(f"controllers/{digest(parts)}{suffix}", build)


def _as_argument(path: Path) -> str:
    """So that the compiler takes it for no option, and for no file of options."""
    return f"./{path}" if str(path).startswith(("-", "@")) else str(path)
