"""The `plantloop` command."""

import io
import sys
from typing import Annotated, Any

import typer

from plantloop import __version__
from plantloop.errors import InputError, PlantloopError
from plantloop.harness.commands import BAD_INPUT, FAILED_TO_RUN
from plantloop.lazy import LazyTable
from plantloop.processes import settle_imports

_COMMANDS = LazyTable[Any](
    "plantloop.harness.commands",
    {
        "run": "scenarios:run",
        "accept": "scenarios:accept",
        "audit": "audit:audit",
        "list": "scenarios:list_scenarios",
        "init": "first_steps:init",
        "inspect": "first_steps:inspect",
        "export": "models:export",
        "linearize": "models:linearize",
        "trim": "models:trim",
        "identify": "identify:identify",
        "sweep": "studies:sweep",
        "optimize": "studies:optimize",
        "calibrate": "studies:calibrate",
        "regions": "controllers:regions",
        "codegen": "controllers:codegen",
        "schema": "scenarios:schema",
        "rig": "rig:app",
    },
)


def _app(asked: str) -> typer.Typer:
    """With only the command that is asked for, if it is one, so that the others are not imported."""
    app = typer.Typer(
        help="Closed-loop tests for controllers, against Modelica models and FMUs.",
        epilog="Exit status: 0 all passed; 1 a requirement, baseline or doubt failed; 2 bad input; 3 a run broke down.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in [asked] if asked in _COMMANDS else _COMMANDS:
        if isinstance(command := _COMMANDS[name], typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"plantloop {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None: ...


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app = _app("".join(sys.argv[1:2]))
    settle_imports()
    try:
        app(prog_name="plantloop")
    except PlantloopError as error:
        from plantloop.harness.commands.terminal import complain

        complain(str(error))
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED_TO_RUN)
