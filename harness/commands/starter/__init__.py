"""`plantloop init`: a first test project for a plant."""

import json
import os
import re
import tempfile
from pathlib import Path

from plantloop import __version__
from plantloop.errors import InputError
from plantloop.files import write_text
from plantloop.harness.commands.starter.probing import first_loop
from plantloop.harness.formats.document import Where, scalar
from plantloop.harness.plants.fmu import FmuSource, PlantSpec
from plantloop.harness.scenario.schema import scenario_schema
from plantloop.templates import templates_of


def create(spec: PlantSpec, folder: Path, *, measure: str | None, drive: str | None) -> list[Path]:
    """Write the project, and return its files. If any exists with other contents, nothing is written."""
    source = FmuSource(spec, Path(), Where(""))
    name = re.sub(r"\W+", "_", source.fmu.description.modelName.rpartition(".")[2], flags=re.ASCII)
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).strip("_").lower() or "plant"
    environment = templates_of(__package__, yaml=_yaml, python=json.dumps)
    with tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
        controller = Path(temporary, "controller.py")
        write_text(controller, environment.get_template("controller.py.jinja").render())
        loop = first_loop(spec, source, measure, drive, controller)
    values = {"name": name, "plant": _plant_keys(spec, folder), "loop": loop, "version": __version__}
    templates = {
        f"{name}.yaml": "scenario.yaml",
        f"test_{name}.py": "test.py",
        ".github/workflows/plantloop.yml": "workflow.yml",
    } | ({"controller.py": "controller.py"} if loop.drive else {})
    texts = {
        folder / file: environment.get_template(f"{template}.jinja").render(values)
        for file, template in templates.items()
    }
    texts[folder / "scenario.schema.json"] = scenario_schema()
    for path, text in texts.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(
                f"{path}: it exists already, so nothing was written. Choose another folder with --dir."
            )
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def _plant_keys(spec: PlantSpec, folder: Path) -> dict[str, object]:
    def relative(path: str) -> str:
        return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()

    paths = {"fmu": spec.fmu, "modelica": spec.modelica}
    keys: dict[str, object] = {key: relative(path) for key, path in paths.items() if path}
    keys |= {"model": spec.model, "libraries": [relative(library) for library in spec.libraries]}
    return {key: value for key, value in keys.items() if value}


def _yaml(value: object) -> str:
    """Without quotes where none are needed."""
    if isinstance(value, float):
        return short if float(short := f"{value:.12g}") == value else repr(float(value))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(r"[\w./][\w./-]*", value) and scalar(value) == value:
        return value
    return json.dumps(value, ensure_ascii=False)
