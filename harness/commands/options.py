"""The arguments and options that several commands share, so that each is spelt one way."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from plantloop.errors import InputError
from plantloop.harness.commands.terminal import complain
from plantloop.harness.scenario.overrides import assignment

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario.")]
OneCase = Annotated[str | None, typer.Option(metavar="NAME", help="The case, if there are several.")]
Plant = Annotated[str, typer.Argument(help="An FMU, a Modelica file or package, or a shipped model's name.")]
Model = Annotated[str | None, typer.Option(metavar="NAME", help="The model, if the file holds several.")]
Libraries = Annotated[
    list[str] | None,
    typer.Option("--library", "-L", metavar="DIR", help="A Modelica library that the model uses."),
]
Cases = Annotated[list[str] | None, typer.Option("--case", metavar="NAME", help="Run only this case.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY.PATH=VALUE", help="Replace a value in every case, or under cases.NAME in one."
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Let a doubt fail a scenario in format 1 too.")]
Rig = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|virtual",
        help="Put a rig in the plant's place. virtual:FILE emulates that file's boards.",
    ),
]
Speed = Annotated[
    float | None, typer.Option(metavar="X", help="Keep to the wall clock, X times faster than real time.")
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
