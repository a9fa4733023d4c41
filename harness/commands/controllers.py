"""Commands that work on a scenario's controllers: codegen and regions."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import numpy as np

from plantloop import toolchain
from plantloop.controllers import ExplicitMpc
from plantloop.errors import InputError, unknown
from plantloop.files import replacing, write_text
from plantloop.harness.commands.options import OneCase, Overrides, Source, changes_in, numbers_in, option
from plantloop.harness.commands.terminal import say, tabulate
from plantloop.harness.formats.document import path_from
from plantloop.harness.formats.partition_files import write_partition
from plantloop.harness.formats.time_unit import counting_in
from plantloop.harness.laws.explicit_mpc import ExplicitMpcSpec
from plantloop.harness.reports import slices
from plantloop.harness.running.assembly import Assembly
from plantloop.harness.scenario.case import Case
from plantloop.harness.scenario.loading import case_of, load
from plantloop.harness.scenario.simulated_plant import simulated

Named = Annotated[str | None, option("--controller NAME", "The controller, if the case has several.")]


def codegen(
    scenario: Source,
    output: Annotated[Path, option("--out -o DIR|FILE.fmu", "A folder for the sources, or an FMU.")],
    case: OneCase = None,
    overrides: Overrides = None,
    precision: Annotated[str | None, option("double|single", "Sets codegen.precision.")] = None,
    solver: Annotated[str | None, option("cdal|osqp", "Sets codegen.solver.")] = None,
    target: Annotated[
        str | None, option("PLATFORM", "To measure on, or pack for: cortex-m4, aarch64-linux, ...")
    ] = None,
    fmi: Annotated[int, option("2|3", "The FMI version of an FMU.", min=2, max=3)] = 2,
) -> None:
    """Write a case's controllers as C99, or as an FMU."""
    from plantloop.controllers.embedded import footprint, saving
    from plantloop.controllers.embedded.unit import ENTRY
    from plantloop.harness.running.compiling import unit_of

    flags = {"codegen.precision": precision, "codegen.solver": solver}
    chosen = _case(
        scenario, case, changes_in(overrides) | {key: value for key, value in flags.items() if value}
    )
    assembly = _assembled(chosen)
    unit, _ = unit_of(chosen, assembly.stages, assembly.variables)
    if output.suffix.lower() == ".fmu":
        from plantloop.fmus.exporter.sampled import Sampled, pack

        sides = ([signal.variable for signal in side] for side in (unit.inputs, unit.outputs))
        sources, platform = unit.files | {ENTRY: unit.entry}, toolchain.target_named(target)
        with replacing(output) as draft:
            pack(
                Sampled(unit.name, sources, next(sides), next(sides), chosen.clock.sample, unit.is_reentrant),
                fmi,
                platform,
                draft,
            )
        say(f"Wrote {output}")
        return
    rows = [(name, law.bound) for name, law in unit.laws.items()]
    if target or toolchain.has_compiler():
        sizes = footprint.footprint(unit, target)
        rows += [
            (key, f"{size} bytes")
            for key, size in zip(("code", "constants", "RAM"), sizes or (), strict=False)
        ]
    saving.save(unit, output)
    tabulate([unit.name, f"{chosen.spec.codegen.precision} precision, on {target or toolchain.host()}"], rows)
    say(f"Wrote {len(unit.files)} files to {output}. Include {unit.name}.h")


def regions(
    scenario: Source,
    output: Annotated[Path | None, option("--out -o FILE.json", "Write the regions here.")] = None,
    plot: Annotated[Path | None, option("FILE.html", "Draw a slice of them here.")] = None,
    x: Annotated[str | None, option("-x NAME", "By default, the first output.")] = None,
    y: Annotated[str | None, option("-y NAME", "By default, the first command.")] = None,
    point: Annotated[
        list[str] | None, option("--at NAME=VALUE", "Another parameter, if not in the middle of its range.")
    ] = None,
    case: OneCase = None,
    controller: Named = None,
    overrides: Overrides = None,
) -> None:
    """Solve an explicit MPC for its critical regions, to store them or to draw a slice."""
    if output and output.suffix.lower() != ".json":
        raise InputError(f"{output}: regions are written to a .json file")
    if plot and plot.suffix.lower() != ".html":
        raise InputError(f"{plot}: a slice is drawn in an .html file")
    changes = changes_in(overrides)
    chosen = _case(scenario, case, changes)
    specs = chosen.spec.controllers
    for i, spec in enumerate(specs):  # an earlier file may be stale, or not there yet
        if not (isinstance(spec, ExplicitMpcSpec) and spec.regions):
            continue
        if output or not os.path.isfile(path_from(chosen.folder, spec.regions)):  # noqa: PTH113
            changes[f"controllers[{i}].regions"] = None
    stages = _assembled(_case(scenario, case, changes)).stages
    found = {stage.name: stage.controller for stage in stages if isinstance(stage.controller, ExplicitMpc)}
    if controller and controller not in found:
        raise chosen.where.error("it has " + unknown("explicit MPC", controller, found))
    if not controller and len(found) != 1:
        raise chosen.where.error(
            f"choose one with --controller: {', '.join(found)}"
            if found
            else "it has no explicit-mpc controller"
        )
    mpc = found[controller or next(iter(found))]
    partition, count = mpc.partition, len(mpc.tuning.output_weights)
    say(f"{len(partition.regions)} regions in {', '.join(partition.parameters)}")
    if output:
        write_partition(partition, output)
        say(f"Wrote {output}")
    if plot:
        names, at = list(partition.parameters), partition.domain.mean(axis=0)
        axes = [_position(x or names[0], names, "-x"), _position(y or names[2 * count], names, "-y")]
        if axes[0] == axes[1]:
            raise InputError(f'-x and -y are both "{names[axes[0]]}"')
        for name, value in numbers_in(point, "--at").items():
            low, high = partition.domain[:, (i := _position(name, names, "--at"))]
            if not low <= value <= high:
                raise InputError(f"--at {name}: {value:g} is outside its domain of {low:g} to {high:g}")
            if i in axes:
                raise InputError(f"--at {name}: it is along an axis, so it takes every value")
            at[i] = value
        write_text(plot, slices.render(partition, axes, np.array(at), names[2 * count :][: len(mpc.driven)]))
        say(f"Wrote {plot}")


def _position(name: str, names: Sequence[str], flag: str) -> int:
    if name not in names:
        raise InputError(f"{flag}: " + unknown("parameter", name, names))
    return names.index(name)


def _case(scenario: str, name: str | None, changes: dict[str, object]) -> Case:
    return case_of(load(scenario, changes, cases=[name] if name else None), name)


def _assembled(case: Case) -> Assembly:
    with counting_in(case.clock.unit), ExitStack() as cleanup:
        return Assembly(case, simulated(case, cleanup), cleanup)
