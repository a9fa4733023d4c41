"""The plant that a word on the command line means."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from plantloop.errors import InputError
from plantloop.harness.engine.context import PlantSource, Site
from plantloop.harness.formats import document
from plantloop.harness.formats.document import Where
from plantloop.harness.formats.model_files import read_model
from plantloop.harness.formats.spec import validate
from plantloop.harness.formats.transfer_files import Transfers
from plantloop.harness.plants import source_of
from plantloop.harness.plants.keys import PlantSpec
from plantloop.harness.scenario import catalog

_ENDINGS = {".fmu": "fmu", ".mo": "modelica", ".ssp": "ssp", ".ssd": "ssp"}
_MARKS = {"package.mo": "modelica", "SystemStructure.ssd": "ssp"}
_MODEL_FILES = (".json", ".mat", *catalog.SUFFIXES)


def keys_of(
    word: str,
    model: str | None = None,
    libraries: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """As they would stand under `plant` in a scenario in the working folder."""
    keys = document.parse(word, "the plant")[0] if word.lstrip().startswith("{") else {_kind_of(word): word}
    if "fmu" not in keys:
        keys = {key: value for key, value in (("model", model), ("libraries", libraries)) if value} | keys
    if parameters:
        keys["parameters"] = (own if isinstance(own := keys.get("parameters"), dict) else {}) | dict(
            parameters
        )
    return dict(keys)


def _kind_of(word: str) -> str:
    path = Path(word)
    if kind := _ENDINGS.get(path.suffix.lower()):
        return kind
    if kind := next((kind for mark, kind in _MARKS.items() if os.path.isfile(path / mark)), None):  # noqa: PTH113
        return kind
    if catalog.is_scenario(path) or word in catalog.shipped():
        raise InputError(f"{word}: it is a scenario. Name its plant instead.")
    if path.suffix.lower() in _MODEL_FILES:
        return "transfer" if isinstance(read_model(path), Transfers) else "matrices"
    if re.fullmatch(r"(.+\.py|[\w.]+):\w+", word):
        return "python"
    if path.suffix == ".py":
        raise InputError(f"{word}: name the plant in it too, as in {word}:Plant")
    if os.path.exists(word) or not word.replace(".", "_").isidentifier():  # noqa: PTH110
        raise InputError(
            f"{word}: it is not a Modelica file (.mo) or package, an FMU (.fmu), an SSP (.ssp or .ssd), "
            "a linear model (.json, .yaml or .mat), file.py:name, or a model's name"
        )
    return "model"


@contextmanager
def opened(keys: Mapping[str, Any], sample: float | None = None) -> Iterator[PlantSource]:
    spec = validate(PlantSpec, dict(keys), Where("the plant"))
    with ExitStack() as cleanup:
        yield source_of(spec, Site(Path(), Where(""), cleanup, sample))
