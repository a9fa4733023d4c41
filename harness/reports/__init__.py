"""The files that a suite of runs leaves in its output folder. It may use every package up to `studies`."""

import glob
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from plantloop.errors import InputError
from plantloop.files import write_text
from plantloop.harness.judging.result import Result

_FILES = ("junit.xml", "summary.md", "report.html")


def withdraw(folder: Path, files: Sequence[str] = _FILES) -> None:
    """Before a suite: fail now if nothing can be written, and leave no older verdict to be taken for its own."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in files:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write it: {error.strerror}") from None


def write_all(results: Sequence[Result], folder: Path) -> None:
    """A folder for each run, and then junit.xml, summary.md and report.html."""
    from plantloop.harness.reports import (
        junit,
        markdown,
        page,
    )  # with Jinja, which a run without --out spares

    for result, name in zip(results, folder_names(results), strict=True):
        result.write(folder / name)
        if result.is_bad_input and result.case is None:  # so we do not know its cases, and none of them ran
            for older in folder.glob(f"{glob.escape(name)}.*/result.json"):
                if f'"scenario": {json.dumps(result.scenario)},' in older.read_text(
                    encoding="utf-8", errors="replace"
                ):
                    replace(result, case=older.parent.name.removeprefix(f"{name}.")).write(older.parent)
    write_text(folder / "junit.xml", junit.render(results))
    write_text(folder / "summary.md", markdown.render(results))
    write_text(folder / "report.html", page.render(results))


def folder_names(results: Sequence[Result]) -> list[str]:
    """<file stem> or <file stem>.<case>, with the file's folder in front where two stems are alike."""
    stems = Counter(Path(scenario).stem.casefold() for scenario in {result.scenario for result in results})
    names: list[str] = []
    taken: Counter[str] = Counter([*_FILES, "", ".", ".."])
    for result in results:
        path = Path(result.scenario)
        stem = path.stem if stems[path.stem.casefold()] == 1 else f"{path.absolute().parent.name}-{path.stem}"
        name = f"{stem}.{result.case}" if result.case else stem
        taken[name.casefold()] += 1
        names.append(name if taken[name.casefold()] == 1 else f"{name}-{taken[name.casefold()]}")
    return names
