"""Everything that the commands print. Users' text is never read as markup or as control codes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from plantloop.harness import loop
from plantloop.harness.comparison import compared
from plantloop.harness.result import Result

_STYLES = {"pass": "green", "fail": "red", "error": "red", "": ""}


def _plain(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text), style=style)


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = 200  # a log has no width to fit
    return console


def say(text: str, style: str = "") -> None:
    _console().print(_plain(text, style), soft_wrap=True)


def complain(text: str) -> None:
    _console(stderr=True).print(_plain(text, "red"), soft_wrap=True)


def describe(name: str, cases: Sequence[str], description: str | None) -> None:
    say(name, "bold")
    if description:
        say(f"  {' '.join(description.split())}")
    if cases:
        say(f"  cases: {', '.join(cases)}", "dim")


@contextmanager
def progress_bar(scenario: str, case: str | None) -> Iterator[loop.Progress]:
    """It shows only on a terminal, and pulses until the plant is built."""
    console = _console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(_plain(f"{scenario} {case or ''}").plain, total=None)
        yield lambda share: bar.update(task, total=1.0, completed=share)


def compare(results: Sequence[Result]) -> None:
    """The cases of one scenario side by side, and then what went wrong in them."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column(_plain(results[0].scenario), overflow="fold")
    for result in results:
        table.add_column(_plain(result.case or ""), justify="right", overflow="fold")
    for section in compared(results):
        for row in section:
            table.add_row(
                _plain(row.label), *(_plain(cell.text, _STYLES[cell.verdict]) for cell in row.cells)
            )
        table.add_section()
    _console().print(table)
    for result in results:
        prefix = f"{result.case}: " if result.case else ""
        for warning in result.warnings:
            say(f"warning: {prefix}{warning}", "yellow")
        for problem in result.problems:
            if result.error is None:
                say(f"FAIL {prefix}{problem}", "red")
            else:
                complain(f"ERROR {prefix}{problem}")
    say("")


def conclude(results: Sequence[Result]) -> None:
    counts = Counter[str](result.verdict for result in results)
    words = {"pass": "passed", "fail": "failed", "error": "could not run to the end"}
    tally = ", ".join(f"{counts[verdict]} {word}" for verdict, word in words.items() if counts[verdict])
    verdict = "error" if counts["error"] else "fail" if counts["fail"] else "pass"
    say(f"{verdict.upper()}: {tally}", f"bold {_STYLES[verdict]}")
