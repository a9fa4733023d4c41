"""`plantloop init`: a first test project for a plant."""

import json
import os
import re
import tempfile
from pathlib import Path
from typing import Any

from plantloop import __version__
from plantloop.errors import InputError
from plantloop.files import write_text
from plantloop.harness.commands import named_plant
from plantloop.harness.commands.starter.probing import first_loop
from plantloop.harness.formats.document import scalar
from plantloop.harness.formats.document import texts as texts_in
from plantloop.harness.plants.keys import SOURCES
from plantloop.harness.scenario.including import PATH_KEYS
from plantloop.harness.scenario.schema import scenario_schema
from plantloop.templates import templates_of


def create(keys: dict[str, Any], folder: Path, *, measure: str | None, drive: str | None) -> list[Path]:
    """Write the project, and return its files. If any exists with other contents, nothing is written."""
    environment = templates_of(__package__, yaml=_yaml, python=json.dumps)
    with named_plant.opened(keys) as source, tempfile.TemporaryDirectory(prefix="plantloop-") as temporary:
        controller = Path(temporary, "controller.py")
        write_text(controller, environment.get_template("controller.py.jinja").render())
        loop = first_loop(keys, source, measure, drive, controller)
    name = re.sub(r"\W+", "_", source.name.rpartition(".")[2], flags=re.ASCII)
    name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).strip("_").lower() or "plant"
    name += "_loop" * any(Path(text).stem == name and text.endswith(".yaml") for text in texts_in(keys))
    values = {"name": name, "plant": _plant_keys(keys, folder), "loop": loop, "version": __version__}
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


def _plant_keys(keys: dict[str, Any], folder: Path) -> dict[str, object]:
    """With their paths starting from the folder."""

    def relative(key: str, value: object) -> object:
        if isinstance(value, list) and key == "libraries":
            return [relative(key, item) for item in value]
        if not isinstance(value, str) or key not in PATH_KEYS or (key == "python" and ".py:" not in value):
            return value
        return Path(os.path.relpath(Path(value).resolve(), folder.resolve())).as_posix()

    return {
        key: relative(key, keys[key])
        for key in sorted(keys, key=lambda key: key not in SOURCES or key == "model")
    }


def _yaml(value: object) -> str:
    """Without quotes where none are needed."""
    if isinstance(value, float):
        return short if float(short := f"{value:.12g}") == value else repr(float(value))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(r"[\w./][\w./-]*", value) and scalar(value) == value:
        return value
    return json.dumps(value, ensure_ascii=False)
