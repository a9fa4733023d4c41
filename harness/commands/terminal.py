"""Everything that the commands print. Users' text is never read as markup or as control codes."""

import sys
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import zip_longest
from os import environ
from typing import TYPE_CHECKING, TextIO

from plantloop.harness.judging.result import Result
from plantloop.harness.reports.summary import Cell, Section, compared, printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress, TaskID

_STYLES = {"pass": "green", "fail": "red", "error": "red", "": ""}


def _console(stream: TextIO) -> "Console | None":
    """None for a log, which has no colours and no width to fit, and so need not wait for Rich to load."""
    if not (stream.isatty() or environ.get("FORCE_COLOR")):
        return None
    from rich.console import Console

    return Console(file=stream, highlight=False, markup=False, emoji=False)


def _print(text: str, style: str, stream: TextIO) -> None:
    if console := _console(stream):
        console.print(printable(text), style=style, soft_wrap=True)
    else:
        print(printable(text), file=stream, flush=True)


def say(text: str, style: str = "") -> None:
    _print(text, style, sys.stdout)


def complain(text: str) -> None:
    _print(text, "red", sys.stderr)


def describe(name: str, cases: Sequence[str], description: str | None) -> None:
    say(name, "bold")
    if description:
        say(f"  {' '.join(description.split())}")
    if cases:
        say(f"  cases: {', '.join(cases)}", "dim")


def tabulate(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    _table(header, [[[Cell(text) for text in row] for row in rows]], is_flush_right=False)
    say("")


def _table(
    header: Sequence[str], groups: Sequence[Sequence[Sequence[Cell]]], *, is_flush_right: bool
) -> None:
    if not (console := _console(sys.stdout)):
        lines = [[cell.text for cell in row] for group in groups for row in (*group, [])]
        say(_aligned(header, lines[:-1], is_flush_right=is_flush_right))
        return
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, show_header=bool(header))
    for i, title in enumerate(header or ("", "")):
        table.add_column(
            Text(printable(title)), justify="right" if i and is_flush_right else "left", overflow="fold"
        )
    for group in groups:
        for row in group:
            table.add_row(*(Text(printable(cell.text), _STYLES[cell.verdict]) for cell in row))
        table.add_section()
    console.print(table)


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]], *, is_flush_right: bool) -> str:
    def width(text: str) -> int:
        return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)

    table = [[" ".join(text.split()) for text in row] for row in (header, *rows)]
    widths = [max(map(width, column)) for column in zip_longest(*table, fillvalue="")]
    lines = []
    for row in table:
        gaps = [" " * (room - width(text)) for text, room in zip(row, widths, strict=False)]
        cells = (gaps[i] + text if i and is_flush_right else text + gaps[i] for i, text in enumerate(row))
        lines.append("   ".join(cells).rstrip())
    rule = ("─" if "utf" in (sys.stdout.encoding or "").lower() else "-") * (
        sum(widths) + 3 * len(widths) - 3
    )
    return "\n".join([lines[0], rule, *lines[1:]] if header else lines[1:])


class Bars:
    """A progress bar for each run under way. They show only on a terminal, and pulse until the plant is built."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        if console := _console(sys.stderr):
            from rich import progress

            name = progress.TextColumn("{task.description}", markup=False)
            columns = (
                name,
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
            )
            self._progress = progress.Progress(
                *columns, console=console, transient=True, redirect_stdout=False
            )

    def update(self, name: str, share: float | None) -> None:
        if not self._progress:
            return
        if share is None:
            self._tasks[name] = self._progress.add_task(printable(name), total=None)
        elif share < 1:
            self._progress.update(self._tasks[name], total=1.0, completed=share)
        elif name in self._tasks:
            self._progress.remove_task(self._tasks.pop(name))

    def count(self, name: str, done: int, total: int | None) -> None:
        """For a bar that stands for many runs."""
        if self._progress:
            self._progress.update(
                self._tasks[name],
                description=f"{name}: run {done}",
                total=total and max(total, done),
                completed=done,
            )

    def shown(self) -> AbstractContextManager[object]:
        return self._progress or nullcontext()


def _show_table(section: Section) -> None:
    groups = [[[Cell(row.label), *row.cells] for row in group] for group in section.table]
    _table([section.name, *section.columns], groups, is_flush_right=not section.is_prose)


def show(section: Section) -> None:
    _show_table(section)
    for remark in section.remarks:
        say(remark)
    say("")


def compare(results: Sequence[Result]) -> None:
    """The cases of one scenario side by side, and then what went wrong in them."""
    columns, table = compared(results)
    _show_table(Section(results[0].scenario, columns, table, None))
    for result in results:
        prefix = f"{result.case}: " if result.case else ""
        for warning in result.cautions:
            say(f"warning: {prefix}{warning}", "yellow")
        for problem in result.problems:
            if result.error is None:
                say(f"FAIL {prefix}{problem}", "red")
            else:
                complain(f"ERROR {prefix}{problem}")
    say("")


def announce(verdict: str, headline: str) -> None:
    say(headline, f"bold {_STYLES[verdict]}")
