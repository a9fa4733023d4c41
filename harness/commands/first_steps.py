"""Commands for getting to know a plant: inspect and init."""

from pathlib import Path
from typing import Annotated

from plantloop.errors import PlantError, listed
from plantloop.fmus import inspection
from plantloop.fmus.messages import sentences
from plantloop.harness.commands import terminal
from plantloop.harness.commands.options import Libraries, Model, Plant, option
from plantloop.harness.formats.document import Where
from plantloop.harness.plants.fmu import FmuSource, PlantSpec

_GROUPS = {"input": "inputs", "output": "outputs", "parameter": "parameters", "structuralParameter": "sizes"}


def inspect(
    plant: Plant,
    model: Model = None,
    libraries: Libraries = None,
    everything: Annotated[bool, option("--all", "Also list the inner variables.")] = False,
) -> None:
    """Show an FMU's variables, units and abilities, and whether it loads here."""
    fmu = FmuSource(PlantSpec.named(plant, model=model, libraries=libraries), Path(), Where("")).fmu
    refusal = inspection.why_it_will_not_load(fmu)
    terminal.tabulate([], [*inspection.facts(fmu).items(), ("loads here", "no" if refusal else "yes")])
    others: dict[str, list[str]] = {}
    aliases = fmu.input_aliases | fmu.read_aliases
    for alias, name in aliases.items():
        others.setdefault(name, []).append(alias)
    repeats = {
        a for a, name in aliases.items() if fmu.variables[a].causality == fmu.variables[name].causality
    }
    groups = {
        title: [v for v in fmu.variables.values() if v.causality == key and v.name not in repeats]
        for key, title in _GROUPS.items()
    }
    groups["states"] = [state for state, _ in fmu.dynamics]
    if everything:
        shown = {variable.name for group in groups.values() for variable in group}
        groups["others"] = [variable for variable in fmu.variables.values() if variable.name not in shown]
    for title, variables in groups.items():
        rows = [
            (
                v.name,
                v.type,
                v.unit,
                f"{v.start:.10g}" if isinstance(v.start, float) else v.start or "",
                sentences(
                    v.description, f"Also called {listed(others[v.name], 3)}" if v.name in others else ""
                ),
            )
            for v in variables
        ]
        if rows:
            terminal.tabulate([title, "type", "unit", "start", "description"], rows)
    if refusal:
        raise PlantError(refusal)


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

    spec = PlantSpec.named(plant, model=model, libraries=libraries)
    for path in starter.create(spec, folder, measure=measure, drive=drive):
        terminal.say(f"Wrote {path}")
    terminal.say("Run the tests with: pytest" + ("" if folder == Path() else f" {folder}"))
