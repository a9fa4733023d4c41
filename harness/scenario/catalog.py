"""Finding scenario files: by path, in folders, and among those that ship with Plantloop."""

import os
import re
from collections.abc import Iterator
from difflib import get_close_matches
from os import PathLike
from pathlib import Path

from plantloop import scenarios
from plantloop.errors import InputError, unknown
from plantloop.files import read_start

SHIPPED = Path(scenarios.__file__).parent
SUFFIXES = (".yaml", ".yml")
OF_A_STUDY = "# Written by a Plantloop study."
_KEYS = "plants?|sample|duration|signals|controllers|faults|requirements|baseline|cases"
_TELLING_KEY = re.compile(rf"""(?:^|[{{,])[ \t]*["']?({_KEYS})["']?[ \t]*:""", re.MULTILINE)
_MAIN_KEYS = (
    "plant",
    "sample",
    "duration",
    "signals",
    "controllers",
    "faults",
    "requirements",
    "baseline",
    "cases",
)
_TOP_KEY = re.compile(r"""^["']?([\w -]{1,40}?)["']?[ \t]*:""", re.MULTILINE)
_OUR_ENTRIES = re.compile(
    r"""\b(fmu|modelica|ssp)["']?[ \t]*:.*\.(fmu|mo|ss[pd])\b|\bdrive["']?[ \t]*:[\s\S]{0,300}\bmeasure\b"""
    r"""|\bmeasure["']?[ \t]*:[\s\S]{0,300}\bdrive\b|[-{,][ \t]*["']?signal["']?[ \t]*:"""
)
_OUR_FORMAT = re.compile(r"""^\{?[ \t]*["']?format["']?[ \t]*:[ \t]*["']?([12])\b""", re.MULTILINE)
_MOST_LOOKS = 10  # at files that one of unknown kind includes
_SKIPPED_FOLDERS = ("node_modules", "site-packages", "__pycache__")


def shipped() -> dict[str, Path]:
    return {name_of(path): path for path in sorted(SHIPPED.glob("*/*.yaml"))}


def name_of(path: Path) -> str:
    return f"{path.parent.name}/{path.stem}" if path.parent.parent == SHIPPED else str(path)


def locate(scenario: str | PathLike[str]) -> Path:
    path, known = Path(scenario), shipped()
    if os.path.isfile(path) or (path.suffix and not os.path.isdir(path)):  # noqa: PTH112, PTH113
        return path
    if path.as_posix() in known:
        return known[path.as_posix()]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path}: it is a folder, not a scenario file")
    raise InputError(
        f"{path}: there is no such file, and " + unknown("shipped scenario", str(scenario), known)
    )


def expand(argument: str) -> list[Path]:
    """The scenario files that a word on the command line means. A plant's name means all its shipped ones."""
    folder = Path(argument)
    if os.path.isdir(folder):  # noqa: PTH112
        if found := in_folder(folder):
            return found
        raise InputError(
            f"{folder}: it holds no scenario file (.yaml or .yml, with plant, sample and duration)"
        )
    return [path for path in shipped().values() if path.parent.name == argument] or [locate(argument)]


def in_folder(folder: Path) -> list[Path]:
    return sorted(filter(is_scenario, (parent / name for parent, names in walk(folder) for name in names)))


def walk(folder: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder with the names of its files, but for hidden ones and those of installed packages."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name not in _SKIPPED_FOLDERS]
        yield Path(parent), [name for name in files if not name.startswith(".")]


def is_scenario(path: Path) -> bool:
    """Whether a file is meant as a scenario. It goes by the text, so that a broken one is still reported."""
    if path.suffix.lower() not in SUFFIXES:
        return False
    if (text := read_start(path)).startswith(OF_A_STUDY):
        return False
    keys = set(_TELLING_KEY.findall(text.lower()))
    if len(keys) >= 2 if keys & {"plant", "plants"} else "sample" in keys and len(keys) >= 3:
        return True
    return _is_meant_as_one(text, path.parent)


def _is_meant_as_one(text: str, folder: Path) -> bool:
    """Whether it has a wrong key where one of the main ones should be, or builds on a file of ours."""
    keys, version = _main_keys(text), _OUR_FORMAT.search(text)
    has_entries, exact = bool(_OUR_ENTRIES.search(text)), keys & set(_TOP_KEY.findall(text))
    if (len(keys) >= 3 and (has_entries or len(exact) >= 2)) or (has_entries and len(keys) >= 2):
        return True
    if keys and has_entries and re.search(r"\.(fmu|mo)\b", text):
        return True
    others = re.findall(r"(?<![\w./-])[\w./-]{1,200}\.ya?ml\b", text)[:_MOST_LOOKS]
    if version and version[1] == "2" and (others or "include" in text):
        return True
    starts = (read_start(folder / other) for other in others if re.search(r"^include\b", text, re.MULTILINE))
    return any(_main_keys(start) and _OUR_ENTRIES.search(start) for start in starts)


def _main_keys(text: str) -> set[str]:
    """Those that it has, or has nearly."""
    written = _TOP_KEY.findall(text) + re.findall(r'^[ \t]*\{?[ \t]*"(\w+)":', text, re.MULTILINE)
    return {near for key in set(written[:200]) for near in get_close_matches(key.lower(), _MAIN_KEYS, 1, 0.7)}
