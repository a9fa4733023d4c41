"""A case's own plant: a single one, coupled ones, or a cyclic one. Each kind is imported when a case has it."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack

from plantloop.harness.engine.context import PlantSource, Site
from plantloop.harness.plants import source_of
from plantloop.harness.scenario.case import Case

_log = logging.getLogger("plantloop")


def simulated(case: Case, cleanup: ExitStack) -> PlantSource:
    spec = case.spec
    site = Site(case.folder, case.where, cleanup, case.clock.sample)
    if not spec.plant:
        from plantloop.harness.plants.coupled import coupled_source

        return _named(coupled_source(spec.plants, spec.connections, case.clock, site), case)
    site = site._replace(where=case.where.at("plant"))
    if case.is_cyclic and (spec.plant.transfer or spec.plant.matrices):
        if spec.cycle:
            raise case.where.at("cycle").error(
                f"a plant with {spec.plant.kind} counts cycles itself, so it has no recipe"
            )
    elif case.is_cyclic:
        return _cyclic(case, source_of(spec.plant, site._replace(sample=None)))
    return _named(source_of(spec.plant, site), case)


def _cyclic(case: Case, source: PlantSource) -> PlantSource:
    from plantloop.harness.plants.cyclic import CyclicSource
    from plantloop.harness.plants.recipe import recipe_of

    inputs, outputs = ([variable.name for variable in side] for side in (source.inputs, source.outputs))
    inputs += source.input_aliases
    cycle, recipe, where = recipe_of(
        case.spec.cycle, case.folder, case.where, case.clock, source.name, inputs, [*outputs, *source.others]
    )
    with where.blaming():
        return CyclicSource(_named(source, case, recipe.valves), cycle, recipe)


def _named(source: PlantSource, case: Case, valves: Sequence[str] = ()) -> PlantSource:
    """An input with aliases is listed as the case calls it, so that all that takes an input's name takes that.

    A tunable parameter that the case drives becomes an input.
    """
    spec = case.spec
    names = [
        *valves,
        *spec.connections,
        *spec.signals,
        *(name for law in spec.controllers for name in law.drive),
        *(name for law in spec.controllers for name in getattr(law, "disturbances", ())),
        *(fault.signal for fault in spec.faults),
    ]
    for name in case.untuned:
        is_inner = name in names and name in source.others and name not in source.input_aliases
        if is_inner and any(variable.name == name for variable in source.under_names([name]).inputs):
            names = [other for other in names if other != name]
            _log.warning(
                '"%s" does not set the tunable parameter of that name, as it would with  format: 2', name
            )
    return source.under_names(names)
