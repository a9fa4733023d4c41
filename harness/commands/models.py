"""Commands for designing a controller: export, linearize and trim."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from plantloop import fmus, trimming
from plantloop.contracts import Linearizable
from plantloop.errors import InputError, PlantError, listed
from plantloop.fmus.archive import Fmu
from plantloop.fmus.notes import THROUGH_OMC, note_of
from plantloop.harness.commands import FAILED, named_plant
from plantloop.harness.commands.options import Libraries, Model, Plant, changes_in, numbers_in, option
from plantloop.harness.commands.terminal import say, tabulate
from plantloop.harness.formats.linear_files import as_json, linearize_at, write_model
from plantloop.harness.formats.tables.options import sample_in
from plantloop.modelica import LIBRARY

Parameters = Annotated[list[str] | None, option("--set NAME=VALUE", "The value of a parameter.")]


def export(
    source: Annotated[
        str, typer.Argument(help="A Modelica file or package, or the name of a shipped model.")
    ],
    output: Annotated[Path | None, option("--out -o FILE.fmu", "The FMU to write.")] = None,
    model: Model = None,
    libraries: Libraries = None,
    parameters: Parameters = None,
    fmi: Annotated[int, option("2|3", "The FMI version.")] = 2,
    target: Annotated[str | None, option("PLATFORM", "Such as aarch64-linux.")] = None,
    compiler: Annotated[
        str, option("auto|builtin|openmodelica", "The front end that reads the Modelica.")
    ] = "auto",
    check: Annotated[
        bool, option("--check", "Build with both front ends, and compare a run of each.")
    ] = False,
    duration: Annotated[
        str | None, option("TIME", "Of that run. By default, the model's experiment or 1 s.")
    ] = None,
) -> None:
    """Export a Modelica model as an FMU, for both Co-Simulation and Model Exchange."""
    plant = named_plant.keys_of(source, model)
    if "fmu" in plant:
        raise InputError(f"{source}: it is an FMU already")
    if plant.keys() - {"modelica", "model"}:
        raise InputError(f"{source}: only Modelica can be exported. A scenario runs this plant as it is.")
    if output is None and not check:
        raise InputError("name the FMU to write, with --out FILE.fmu")
    if output and output.suffix.lower() != ".fmu":
        raise InputError(f"{output}: the name of an FMU ends in .fmu")
    if duration and not check:
        raise InputError("--duration is that of the run that --check makes, so it needs --check")
    build = partial(
        fmus.export,
        plant.get("modelica"),
        model=plant.get("model"),
        libraries=[*(libraries or ()), LIBRARY],
        parameters=_settings(parameters),
    )
    if check:
        length = sample_in(duration, "--duration") if duration else None
        one, other = build(compiler="builtin"), build(compiler="openmodelica")
        _check(Fmu(one, name="The built-in front end's FMU"), Fmu(other, name="OpenModelica's FMU"), length)
    if output:
        note = note_of(build(output, fmi=fmi, target=target, compiler=cast("Any", compiler)))
        say(f"Wrote {output}" + (f", with {note.front_end}" if note and note.route == THROUGH_OMC else ""))


def _check(built_in: Fmu, other: Fmu, duration: float | None) -> None:
    from plantloop.fmus.comparing import TOLERANCE, compare

    found = compare(built_in, other, duration)
    if found.agrees:
        extent = f"{found.compared} variables until t = {found.end:.4g} s"
        say(f"Both front ends agree on {extent}, within {found.difference:.1g}.")
        return
    if found.unmatched:
        say(f"The front ends differ: only one has the inputs or outputs {listed(found.unmatched)}.")
    elif found.difference <= TOLERANCE:
        raise PlantError(
            f"both runs failed after t = {found.end:.4g} s, so give a shorter --duration. {found.stopped}"
        )
    else:
        sides = "{:.9g} with the built-in one, and {:.9g} with OpenModelica".format(*found.values)
        say(f"The front ends differ: at t = {found.time:.6g} s, {found.worst} is {sides}.")
    raise typer.Exit(FAILED)


def linearize(
    plant: Plant,
    output: Annotated[
        Path | None, option("--out -o FILE", "A .json or .mat file. By default, print JSON.")
    ] = None,
    model: Model = None,
    libraries: Libraries = None,
    parameters: Parameters = None,
    point: Annotated[
        list[str] | None, option("--at NAME=VALUE", "A state or input, if not as at the start.")
    ] = None,
    inputs: Annotated[list[str] | None, option("--input NAME", "Keep only these inputs.")] = None,
    outputs: Annotated[
        list[str] | None, option("--measure NAME", "Use these variables as the outputs.")
    ] = None,
    linked: Annotated[bool, option("--linked", "Keep only the states that link inputs to outputs.")] = False,
    sample: Annotated[str | None, option("TIME", "Discretise with a zero-order hold.")] = None,
) -> None:
    """Write a plant's A, B, C and D matrices, with the names of its states, inputs and outputs."""
    period = None if sample is None else sample_in(sample)
    at = numbers_in(point, "--at")
    keys = named_plant.keys_of(plant, model, libraries, _settings(parameters))
    with _equations(keys, period, outputs, inputs=[*(inputs or ()), *at]) as equations:
        linear = linearize_at(equations, 0.0, at)
    linear = linear.select(inputs or linear.inputs, linear.outputs)
    linear = linear.linked() if linked else linear
    linear = linear.discretize(period) if period else linear
    if output is None:
        print(as_json(linear), end="")
    else:
        write_model(linear, output)
        say(
            f"Wrote {output}: {len(linear.states)} states, {len(linear.inputs)} inputs, {len(linear.outputs)} outputs"
        )


def trim(
    plant: Plant,
    targets: Annotated[
        list[str] | None, option("--hold NAME=VALUE", "A variable, and the value that it must have.")
    ] = None,
    free: Annotated[list[str] | None, option("--free NAME", "An input that may move to get there.")] = None,
    point: Annotated[
        list[str] | None,
        option("--at NAME=VALUE", "An input's value, or a first guess, if not as at the start."),
    ] = None,
    output: Annotated[
        Path | None, option("--out -o FILE", "Write the linear model there, as .json or .mat.")
    ] = None,
    model: Model = None,
    libraries: Libraries = None,
    parameters: Parameters = None,
    sample: Annotated[str | None, option("TIME", "Make the model discrete, with a zero-order hold.")] = None,
) -> None:
    """Find the steady state at which a plant has given outputs."""
    held, at = numbers_in(targets, "--hold"), numbers_in(point, "--at")
    period = None if sample is None else sample_in(sample)
    keys = named_plant.keys_of(plant, model, libraries, _settings(parameters))
    with _equations(keys, period, None, list(held), [*(free or ()), *at]) as equations:
        found = trimming.trim(equations, held, free or (), at)
        sides = {
            "input": (equations.inputs, found.u0),
            "output": (equations.outputs, found.y0),
            "state": (equations.states, found.x0),
        }
    for title, (variables, values) in sides.items():
        rows = [
            (variable.name, f"{value:.9g}", variable.unit)
            for variable, value in zip(variables, values, strict=True)
        ]
        tabulate([title, "value", "unit"], rows)
    if output:
        write_model(found.discretize(period) if period else found, output)
        say(f"Wrote {output}")


def _settings(parameters: list[str] | None) -> dict[str, Any]:
    """A scenario's path to a parameter does as well as its name."""
    return {name.removeprefix("plant.parameters."): value for name, value in changes_in(parameters).items()}


@contextmanager
def _equations(
    keys: dict[str, Any],
    sample: float | None,
    outputs: list[str] | None,
    also: Sequence[str] = (),
    inputs: Sequence[str] = (),
) -> Iterator[Linearizable]:
    with named_plant.opened(keys, sample) as plant:
        source = plant.under_names(inputs)
        names = outputs or [variable.name for variable in source.outputs]
        with source.model(
            [*names, *(name for name in also if name not in names)], 0.0, {}, sample
        ) as equations:
            yield equations
