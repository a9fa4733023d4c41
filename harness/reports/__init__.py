"""The files that a suite of runs leaves in its output folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from plantloop.files import write_text
from plantloop.harness.reports import junit, markdown, page
from plantloop.harness.result import Result


def write_all(results: Sequence[Result], folder: Path) -> None:
    """A folder for each run, and then junit.xml, summary.md and report.html."""
    for result, name in zip(results, _folder_names(results), strict=True):
        result.write(folder / name)
    write_text(folder / "junit.xml", junit.render(results))
    write_text(folder / "summary.md", markdown.render(results))
    write_text(folder / "report.html", page.render(results))


def _folder_names(results: Sequence[Result]) -> list[str]:
    """<file stem> or <file stem>.<case>, with the file's folder in front where two stems are alike."""
    stems = Counter(Path(scenario).stem.casefold() for scenario in {result.scenario for result in results})
    names: list[str] = []
    taken: Counter[str] = Counter(["junit.xml", "summary.md", "report.html", "", ".", ".."])
    for result in results:
        path = Path(result.scenario)
        stem = path.stem if stems[path.stem.casefold()] == 1 else f"{path.absolute().parent.name}-{path.stem}"
        name = f"{stem}.{result.case}" if result.case else stem
        taken[name.casefold()] += 1
        names.append(name if taken[name.casefold()] == 1 else f"{name}-{taken[name.casefold()]}")
    return names
