"""Commands for getting to know a plant: inspect and init."""

from pathlib import Path
from typing import Annotated

from plantloop.harness.commands import named_plant, terminal
from plantloop.harness.commands.options import Libraries, Model, Plant, option


def inspect(
    plant: Plant,
    model: Model = None,
    libraries: Libraries = None,
    everything: Annotated[bool, option("--all", "Also list the inner variables.")] = False,
) -> None:
    """Show a plant's variables, units and abilities, and whether it loads here."""
    from plantloop.harness.commands.showing import show

    with named_plant.opened(named_plant.keys_of(plant, model, libraries)) as source:
        show(source, everything=everything)


def init(
    plant: Plant,
    folder: Annotated[Path, option("--dir DIR", "Where to write the project.")] = Path(),
    model: Model = None,
    libraries: Libraries = None,
    measure: Annotated[str | None, option("NAME", "The variable to control.")] = None,
    drive: Annotated[str | None, option("NAME", "The input to control it with.")] = None,
) -> None:
    """Write a working test project for a plant: a scenario, a controller, a test and a GitHub Actions job."""
    from plantloop.harness.commands import starter

    keys = named_plant.keys_of(plant, model, libraries)
    for path in starter.create(keys, folder, measure=measure, drive=drive):
        terminal.say(f"Wrote {path}")
    terminal.say("Run the tests with: pytest" + ("" if folder == Path() else f" {folder}"))
