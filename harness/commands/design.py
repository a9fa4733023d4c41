"""Commands for designing a controller: export and linearize."""

from pathlib import Path
from typing import Annotated

import typer

from plantloop import fmus
from plantloop.errors import InputError
from plantloop.harness import catalog
from plantloop.harness.document import Where
from plantloop.harness.linear_files import as_json, linearize_at, write_model
from plantloop.harness.overrides import assignment
from plantloop.harness.plants import FmuSource, PlantSpec
from plantloop.harness.terminal import say
from plantloop.modelica import LIBRARY

Plant = Annotated[str, typer.Argument(help="An FMU, a Modelica file or package, or a shipped model's name.")]
Model = Annotated[str | None, typer.Option(metavar="NAME", help="The model, if the file holds several.")]
Libraries = Annotated[
    list[str] | None,
    typer.Option("--library", "-L", metavar="DIR", help="A Modelica library that the model uses."),
]
Parameters = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="The value of a parameter.")
]


def export(
    source: Annotated[
        str, typer.Argument(help="A Modelica file or package, or the name of a shipped model.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.fmu", help="The FMU to write.")],
    model: Model = None,
    libraries: Libraries = None,
    parameters: Parameters = None,
    fmi: Annotated[int, typer.Option(metavar="2|3", help="The FMI version.")] = 2,
    target: Annotated[str | None, typer.Option(metavar="PLATFORM", help="Such as aarch64-linux.")] = None,
) -> None:
    """Export a Modelica model as an FMU, for both Co-Simulation and Model Exchange."""
    plant = PlantSpec.named(source, model=model)
    if plant.fmu:
        raise InputError(f"{source}: it is an FMU already")
    if output.suffix.lower() != ".fmu":
        raise InputError(f"{output}: the name of an FMU ends in .fmu")
    fmus.export(
        plant.modelica,
        output,
        model=plant.model,
        libraries=[*(libraries or ()), LIBRARY],
        parameters=dict(assignment(text, "--set") for text in parameters or ()),
        fmi=fmi,
        target=target,
    )
    say(f"Wrote {output}")


def linearize(
    plant: Plant,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .json or .mat file. By default, print JSON."),
    ] = None,
    model: Model = None,
    libraries: Libraries = None,
    parameters: Parameters = None,
    point: Annotated[
        list[str] | None,
        typer.Option("--at", metavar="NAME=VALUE", help="A state or input, if not as at the start."),
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="NAME", help="Keep only these inputs.")
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--measure", metavar="NAME", help="Use these variables as the outputs."),
    ] = None,
    linked: Annotated[
        bool, typer.Option("--linked", help="Keep only the states that link inputs to outputs.")
    ] = False,
    sample: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Discretise with a zero-order hold.")
    ] = None,
) -> None:
    """Write a plant's A, B, C and D matrices, with the names of its states, inputs and outputs."""
    if plant.lower().endswith(catalog.SUFFIXES) or plant in catalog.shipped():
        raise InputError(f"{plant}: it is a scenario. Name its plant instead.")
    if sample is not None and not 0 < sample < float("inf"):
        raise InputError(f"--sample must be positive, not {sample:g}")
    settings = dict(assignment(text, "--set") for text in parameters or ())
    values = dict(assignment(text, "--at") for text in point or ())
    if wrong := [name for name, value in values.items() if not isinstance(value, int | float)]:
        raise InputError(f"--at {wrong[0]} takes a number")
    spec = PlantSpec.named(plant, model=model, libraries=libraries, parameters=settings)
    with FmuSource(spec, Path(), Where("")).model(outputs, 0.0, {}) as equations:
        linear = linearize_at(equations, 0.0, values)
    linear = linear.select(inputs or linear.inputs, linear.outputs)
    linear = linear.linked() if linked else linear
    linear = linear.discretize(sample) if sample else linear
    if output is None:
        print(as_json(linear), end="")
    else:
        write_model(linear, output)
        say(
            f"Wrote {output}: {len(linear.states)} states, {len(linear.inputs)} inputs, {len(linear.outputs)} outputs"
        )
