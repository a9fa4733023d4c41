"""Finding `omc`, and running it on a project."""

import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from plantloop.errors import InputError, PlantError
from plantloop.fmus.exporter.project import Project

_log = logging.getLogger("plantloop")

HOW_TO_INSTALL = (
    "Install OpenModelica, for example with  conda install -c conda-forge omcompiler , "
    "and put its omc on the PATH or set OPENMODELICAHOME."
)
_MESSAGE = re.compile(
    r"^(?:\[(?P<file>.*?):(?P<line>\d+):\d+-\d+:\d+:\w+\] )?(?P<kind>Error|Warning|Notification): ",
    re.MULTILINE,
)
_WRAPPER = "Plantloop_Export"


def quoted(text: object) -> str:
    """As a string in Modelica."""
    return '"' + str(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def find() -> "Omc | None":
    home = os.environ.get("OPENMODELICAHOME")
    path = shutil.which("omc") or (home and shutil.which("omc", path=Path(home, "bin")))
    return Omc(Path(path).absolute()) if path else None


@dataclass(frozen=True)
class Omc:
    path: Path

    @cached_property
    def version(self) -> str:
        said = self._run(["--version"], None).strip().splitlines() or [""]
        if not (found := re.search(r"\d+\.\d+[\w.+~-]*", said[0])):
            raise PlantError(f"{self.path}: it does not answer as OpenModelica does: {said[0][:200]}")
        return found[0].removesuffix("-cmake")

    def _run(self, arguments: Sequence[str], folder: Path | None) -> str:
        # It compiles with the programs that lie beside it.
        environment = os.environ | {
            "PATH": os.pathsep.join((str(self.path.parent), os.environ.get("PATH", "")))
        }
        try:
            ended = subprocess.run(
                [self.path, *arguments],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
            )
        except OSError as error:
            raise PlantError(f"{self.path}: cannot run it: {error.strerror}") from None
        said = (ended.stdout + ended.stderr).decode(errors="replace")
        if ended.returncode:
            raise PlantError(f"{self.path} failed with status {ended.returncode}: {said.strip()[-500:]}")
        return said

    @contextmanager
    def session(
        self, project: Project, settings: Mapping[str, str], commands: Sequence[str]
    ) -> Iterator[Path]:
        """The folder in which it has loaded the project and run these commands, with the model's name for {model}."""
        with tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
            folder, model = Path(temporary), project.name
            # With no path and uses=false, it neither loads nor downloads a library that we have not chosen.
            steps = ["echo(false)", 'setModelicaPath(".")']
            steps += [
                f"loadFile({quoted(own.top.resolve())}, uses=false)" for own in reversed(project.libraries)
            ]
            if settings:  # under the model's own name, from which its noise blocks take their seeds
                name, changes = (
                    project.model.name,
                    ", ".join(f"{key} = {value}" for key, value in settings.items()),
                )
                wrapper = f"package {_WRAPPER} model {name} extends .{model}({changes}); end {name}; end {_WRAPPER};"
                steps.append(f"loadString({quoted(wrapper)})")
                model = f"{_WRAPPER}.{name}"
            steps += [command.replace("{model}", model) for command in commands]
            # A failure is a message, not an exit status, and the next step may clear it.
            script = "".join(
                f'{step};\nsaid := getErrorString();\nwriteFile("messages", said, append=true);\n'
                for step in steps
            )
            (folder / "script.mos").write_text(script, encoding="utf-8")
            said = self._run(["-n=1", "--locale=C", "script.mos"], folder)
            if not (folder / "messages").is_file():
                raise PlantError(f"{self.path} did not run its script: {said.strip()[-500:]}")
            _relay(project, (folder / "messages").read_text(encoding="utf-8", errors="replace"))
            yield folder


def _relay(project: Project, text: str) -> None:
    """The first error is raised, with our path of its file. Warnings are logged."""
    starts = list(_MESSAGE.finditer(text))
    messages = []
    for start, end in zip(starts, [*(found.start() for found in starts[1:]), len(text)], strict=False):
        said = " ".join(text[start.end() : end].replace(f"{_WRAPPER}.", "").split())
        messages.append((start["kind"], _place(project, start["file"], start["line"]), said))
    if errors := [(place, said) for kind, place, said in messages if kind == "Error"]:
        place, said = next((error for error in errors if error[0]), errors[0])
        raise InputError(f"{place or project.model.place}: OpenModelica says: {said[:1000]}")
    for place, said in dict.fromkeys((place, said) for kind, place, said in messages if kind == "Warning"):
        _log.warning("%s: OpenModelica warns: %s", place or project.model.place, said)


def _place(project: Project, file: str | None, line: str) -> str:
    for library in project.libraries if file else ():
        if file and Path(file).is_relative_to(root := library.path.resolve()):
            return f"{library.path / Path(file).relative_to(root)}:{line}"
    return ""
