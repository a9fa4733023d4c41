"""The arguments and options that several commands share, so that each is spelt one way."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from plantloop.errors import InputError
from plantloop.harness.commands.terminal import complain
from plantloop.harness.scenario.overrides import assignment


def option(usage: str, text: str, **limits: Any) -> Any:
    """`usage` is as in "--out -o DIR": the flags, if not the parameter's own name, and what the value is called."""
    flags = [word for word in usage.split() if word.startswith("-")]
    return typer.Option(*flags, metavar=" ".join(usage.split()[len(flags) :]) or None, help=text, **limits)


Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario.")]
OneCase = Annotated[str | None, option("NAME", "The case, if there are several.")]
Plant = Annotated[
    str,
    typer.Argument(
        help="An FMU, Modelica, an SSP, a linear model's file, file.py:name, a shipped model's name, "
        "or a plant's keys in braces."
    ),
]
Model = Annotated[str | None, option("NAME", "The model, if the file holds several.")]
Libraries = Annotated[list[str] | None, option("--library -L DIR", "A Modelica library that the model uses.")]
Cases = Annotated[list[str] | None, option("--case NAME", "Run only this case.")]
Overrides = Annotated[
    list[str] | None,
    option("--set KEY.PATH=VALUE", "Replace a value in every case, or under cases.NAME in one."),
]
Strict = Annotated[bool, option("--strict", "Let a doubt fail a scenario in format 1 too.")]
Rig = Annotated[
    str | None,
    option("FILE|virtual", "Put a rig in the plant's place. virtual:FILE emulates that file's boards."),
]
Speed = Annotated[float | None, option("X", "Keep to the wall clock, X times faster than real time.")]
Time = Annotated[str | None, option("COLUMN", "Of a log: its column of times, by name or number, or none.")]
TimeUnit = Annotated[str | None, option("UNIT", "Of a log: what its times count, such as ms, d or 10ms.")]
TimeFormat = Annotated[str | None, option("FORMAT", "Of a log: how timestamps are written, such as %M:%S.")]
Decimal = Annotated[str | None, option(".|,", "Of a log: its decimal mark, if that is open.")]
Table = Annotated[str | None, option("NAME", "Of a log: the table, if it has several.")]
RowTime = Annotated[
    str | None, option("TIME", "Of a log with no column of times: the time between its rows.")
]
Columns = Annotated[
    list[str] | None, option("--column NAME=COLUMN", "Of a log: the column that holds a signal.")
]


def changes_in(overrides: Iterable[str] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for text in overrides or ():
        path, value = assignment(text, "--set")
        if not text.partition("=")[2].strip():  # as from a shell variable that is not set
            if re.search(r"(^|\.)(signals|baseline|parameters)\.[^.]+$|\]$", path):
                raise InputError(f"--set {path} has no value. To remove it, write {path}=null")
            complain(f"warning: --set {path} has no value, which removes it")
        changes.pop(path, None)  # so that it comes after what was set in between
        changes[path] = value
    return changes


def numbers_in(assignments: list[str] | None, flag: str) -> dict[str, float]:
    values = dict(assignment(text, flag) for text in assignments or ())
    if wrong := [
        name
        for name, value in values.items()
        if not (isinstance(value, int | float) and math.isfinite(value))
    ]:
        raise InputError(f"{flag} {wrong[0]} takes a number")
    return values
