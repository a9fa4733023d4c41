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
from plantloop.files import write_text

HERE = Path(__file__).parent
# A function that is not declared would be called with the wrong types. Firmware may have a main of its own.
_FLAGS = ("-Werror=implicit-function-declaration", "-Dmain=plantloop_unused_main")
_SANITIZED = (
    *("-O1", "-g", "-fno-omit-frame-pointer"),
    *("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"),
)
# The parameters that the step and the reset may have.
_SIGNATURES = (
    ("double time, const double *measured, double *commands", "double, double *, double *"),
    ("double sample", "void"),
)
_MISFIT = "plantloop_cannot_call_this"
_MARKER = re.compile(r'^# (\d+) "((?:[^"\\\n]|\\.)*)"(.*)', re.MULTILINE)


class Sources:
    """A build is cached under what the preprocessor makes of the files, so a changed header is never missed."""

    def __init__(
        self,
        files: Sequence[Path],
        includes: Sequence[Path],
        defines: Mapping[str, str],
        functions: tuple[str, str | None],
    ) -> None:
        self._functions = functions  # the step and the reset
        self._target = toolchain.target_named(None)
        self._files = [
            word
            for file in files
            if file.suffix.lower() not in (".h", ".hpp")
            # From Windows, PI.C is C, which the compiler would take for C++.
            for word in (
                ("-xc", _as_argument(file), "-xnone") if file.suffix == ".C" else [_as_argument(file)]
            )
        ]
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

    def uses(self, macro: str) -> bool:
        """Whether its value, or its being defined, changes anything."""
        flags = [flag for flag in self._flags if not flag.startswith(f"-D{macro}=")]
        try:
            others = ([*flags, f"-D{macro}=0"], [*flags, f"-D{macro}=987654321"], flags)
            return any(
                _code(self._run(*other, "-O2", "-E", *self._files)) != _code(self._text) for other in others
            )
        except InputError:  # such as an #error that asks for it
            return True

    def defines(self, function: str) -> bool:
        return any(self._definitions(function))

    def _check_signatures(self, folder: Path) -> None:
        """C would call a function of other types without a word, and it would get garbage. So the compiler is asked."""
        for name, allowed in zip(self._functions, _SIGNATURES, strict=True):
            for source, place, written in self._definitions(name) if name else ():
                is_cpp = Path(source).suffix.lower() in toolchain.CPP
                check = (_cpp_check if is_cpp else _c_check)(str(name), written, allowed)
                write_text(probe := folder / ("check.cpp" if is_cpp else "check.c"), check)
                try:
                    self._run(
                        *self._flags, "-include", source, "-c", str(probe), "-o", str(folder / "check.o")
                    )
                except InputError as error:
                    if _MISFIT in str(error) and f"{probe.name}:" in str(error):
                        raise InputError(
                            f"{place}: Plantloop calls void {name}({allowed[0]}), but this takes "
                            f"({' '.join(written.split())}). Name a small function of that form, which calls this one."
                        ) from None

    def _definitions(self, name: str) -> Iterator[tuple[str, str, str]]:
        """Of each function of this name that is not static: the source that has it, its place, and its parameters."""
        text = self._text
        for found in re.finditer(rf"(?<![\w:.>]){name}\s*\(([^(){{}};]*)\)\s*\{{", text):
            start = max(text.rfind(mark, 0, found.start()) for mark in ";}{")
            markers = list(_MARKER.finditer(text, 0, found.start()))
            sources = [marker[2] for marker in markers if marker[2] in self._files]
            if sources and not re.search(r"\bstatic\b", text[start + 1 : found.start()]):
                line = int(markers[-1][1]) + text.count("\n", markers[-1].end(), found.start()) - 1
                yield sources[-1], f"{markers[-1][2].removeprefix('./')}:{line}", found[1]

    def library(self) -> Path:
        return self._built(
            self._target.suffix, "-O2", "-shared", *self._files, *toolchain.self_contained(self._files)
        )

    def program(self) -> Path:
        """It answers a line for each sample, and ends at the first fault that a sanitiser finds."""
        step, reset = self._functions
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
                self._check_signatures(Path(folder))
                self._run(*self._flags, *arguments, "-o", made := str(Path(folder, f"controller{suffix}")))
                shutil.copy(made, output)

        parts = [
            *self._command,
            self._target.name,
            *self._flags,
            *arguments,
            *map(str, self._functions),
            self._text,
            (HERE / "sanitized.c").read_text(),
        ]
        return cached(f"controllers/{digest(parts)}{suffix}", build)


def _code(preprocessed: str) -> list[str]:
    return _MARKER.sub("", preprocessed).split()


def _c_check(name: str, written: str, allowed: Sequence[str]) -> str:
    fits = " || ".join(
        f"__builtin_types_compatible_p(void({written or 'void'}), void({one}))" for one in allowed
    )
    return f'_Static_assert({fits},\n"{_MISFIT}");\n'


def _cpp_check(name: str, written: str, allowed: Sequence[str]) -> str:
    """What was written may be a method, so this looks at the function itself, if there is one."""
    fitting = "".join(f"template <class R> void plantloop_check(R (*)({one})) {{}}\n" for one in allowed)
    rest = f'template <class T> void plantloop_check(T) {{ static_assert(!sizeof(T), "{_MISFIT}"); }}\n'
    return f"{fitting}{rest}void plantloop_use() {{ plantloop_check(::{name}); }}\n"


def _as_argument(path: Path) -> str:
    """So that the compiler takes it for no option, and for no file of options."""
    return f"./{path}" if str(path).startswith(("-", "@")) else str(path)
